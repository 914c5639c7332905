"""What the user must be told about the solved equilibria."""

from collections.abc import Iterator

from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import some_of
from solarcompute.report import Frames
from solarcompute.report.numbers import dollars

_ROUGH_RESIDUAL, _NOISY, _POOR_FIT = 0.2, 0.1, 1.5


def equilibrium_warnings(tables: Frames) -> Iterator[Caveat]:
    if "equilibria" not in tables:
        return
    equilibria = tables["equilibria"]
    for name in equilibria.query("own_sample")["policy"]:
        yield caution(
            "solver_error",
            f"'{name}' takes firms beyond the baseline's states, so it is solved on its own. Its difference from the "
            "baseline has approximation error that the simulation error leaves out.",
        )
    for name in equilibria.query("contrary_beliefs")["policy"]:
        yield caution(
            "contrary_beliefs",
            f"Under '{name}', the demand that firms expect moves against the policy, because the refitted "
            "autoregression extrapolates a trend. The effect of innovation may have the wrong sign. Set "
            "simulation.beliefs to shifted.",
        )
    for row in equilibria.query("restarts > 0").itertuples():
        yield note(
            "solver_restarted",
            f"The solver did not settle for '{row.policy}' until it began again on other samples ({row.restarts}).",
        )
    if (residual := equilibria["residual_over_shock_scale"].max()) > _ROUGH_RESIDUAL:
        yield caution(
            "solver_error",
            f"The equilibrium's Bellman residual reaches {residual:.0%} of the shock scale, so the effects of "
            "innovation are rough.",
        )
    central = tables["benefits"].query("assumptions == 'central'")
    if equilibria["repeats"].min() == 1:
        yield caution(
            "simulation_error",
            "With one repeat, errors cover the simulated paths alone, and are too small. Raise simulation.repeats.",
        )
    elif len(noisy := central[central["innovation_error_usd"] > _NOISY * central["innovation_usd"].abs()]):
        yield caution(
            "simulation_error",
            f"Simulation error is over {_NOISY:.0%} of innovation's benefit for {some_of(noisy['policy'].tolist())}. "
            "Raise simulation.repeats or simulation.paths.",
        )


def fit_warnings(tables: Frames) -> Iterator[Caveat]:
    if "repeats" not in tables or "observed" not in tables:
        return
    repeats = tables["repeats"].mean()
    seen = tables["observed"]["investment_rate"].mean()
    if not 1 / _POOR_FIT < repeats["investment_rate"] / seen < _POOR_FIT:
        yield caution(
            "poor_fit",
            f"In the baseline equilibrium {repeats['investment_rate']:.0%} of firms invest each quarter, against "
            f"{seen:.0%} in the data, so the long run is doubtful.",
        )
    solved_usd, cost_usd = repeats["solved_cost_usd"], repeats["investment_cost_usd"]
    if abs(solved_usd - cost_usd) > (1 - 1 / _POOR_FIT) * max(abs(solved_usd), abs(cost_usd)):
        yield caution(
            "poor_fit",
            f"Firms invest as often as in the data only at a cost of {dollars(solved_usd)}, against "
            f"{dollars(cost_usd)} as estimated or given, so the long run is doubtful.",
        )
