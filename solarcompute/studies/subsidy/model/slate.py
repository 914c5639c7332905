"""The policies of a job or a what-if, ready for the estimated model or for any replication's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from solarcompute.arrays import IntArray
from solarcompute.framework.impacts import Effect, Flows, Impacts, Ledger
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.solving import solve_addition
from solarcompute.studies.subsidy.model.enactment import Enactment, enact
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.flows import BILL_SHIFT, adoption_flows, flows, tells_bill_shift
from solarcompute.studies.subsidy.model.limits import check_reform
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.places import named_states
from solarcompute.studies.subsidy.model.search import Optimum
from solarcompute.studies.subsidy.model.totals import Case
from solarcompute.studies.subsidy.settings import AnyPolicy, Reform, SubsidyPolicy


def solved_usd_per_w(model: SubsidyModel, policy: SubsidyPolicy, panel_watts: float) -> float:
    """The addition that reaches the policy's `solve_for`. Its trials ask households alone."""
    market = model.market
    demand = model.in_world(enact(market, policy, panel_watts).world).demand

    def flows_under(trial: SubsidyPolicy) -> Flows:
        return adoption_flows(market, demand.adopt(enact(market, trial, panel_watts).schedule))

    return solve_addition(policy, flows_under, adoption_flows(market, model.baseline.adoption), Ledger(market.states))


@dataclass(frozen=True)
class Slate:
    market: Market  # today's
    panel_watts: float
    terms: dict[str, Enactment | Reform]  # by policy, in the order of the tables
    named: dict[str, IntArray]  # each one's named states

    @classmethod
    def of(cls, market: Market, policies: Sequence[AnyPolicy], panel_watts: float) -> "Slate":
        """Raises `PolicyError` for one that does not fit the market."""
        terms: dict[str, Enactment | Reform] = {}
        for policy in policies:
            if isinstance(policy, Reform):
                check_reform(market, policy)
                terms[policy.name] = policy
            else:
                terms[policy.name] = enact(market, policy, panel_watts)
        return cls(market, panel_watts, terms, {policy.name: named_states(market, policy) for policy in policies})

    @property
    def reforms(self) -> list[Reform]:
        return [terms for terms in self.terms.values() if isinstance(terms, Reform)]

    def cases(self, model: SubsidyModel, optima: Mapping[str, Optimum]) -> dict[str, Case]:
        """The baseline's, and then each policy's."""
        cases = {BASELINE: Case(model, model.baseline)}
        for name, terms in self.terms.items():
            if isinstance(terms, Reform):
                cases[name] = Case(model.under(terms), optima[name].outcome)
            else:
                changed = model.in_world(terms.world)
                cases[name] = Case(changed, changed.evaluate(terms.schedule))
        return cases

    def impacts(self, cases: Mapping[str, Case], solved_usd_per_w: Mapping[str, float]) -> Impacts:
        baseline = flows(cases[BASELINE], self.panel_watts)
        effects = {}
        for name, named in self.named.items():
            own = flows(cases[name], self.panel_watts)
            if not tells_bill_shift(cases[name].market):
                del own[BILL_SHIFT]
            effects[name] = Effect(baseline, own, named, solved_usd_per_w.get(name))
        return Impacts(Ledger(self.market.states), effects)
