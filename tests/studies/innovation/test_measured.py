"""The figures in docs/innovation-method.md: noise between seeds, the solver's bias, and the coverage of intervals."""

import numpy as np
import pytest

from solarcompute import NumericalError
from solarcompute.estimators.inference.resampling import keyed_stream, percentile_interval
from solarcompute.studies.innovation import example
from solarcompute.studies.innovation.model import equilibrium, estimation, markets
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.fitted import CENTRAL, Economy
from solarcompute.studies.innovation.model.long_run import Innovation
from solarcompute.studies.innovation.model.race.basis import Strategy
from solarcompute.studies.innovation.model.race.paths import History
from solarcompute.studies.innovation.model.race.solver import Problem
from solarcompute.studies.innovation.model.subsidies import standard_policies
from solarcompute.studies.innovation.results.policy_tables import SOLVER_ERROR_PCT
from solarcompute.studies.innovation.settings import Simulation
from tests.helpers import prepared
from tests.studies.innovation.ladder import QUARTERS, SCALE_USD, Ladder

pytestmark = pytest.mark.slow


def estimated(data, settings):
    """The pipeline's estimates, without its comparisons and diagnostics."""
    sold_in = data.markets
    equations = [sold_in.equation(k, data.estimator(settings)) for k in range(len(sold_in.names))]
    demand = markets.coefficients([markets.fit_equation(*each) for each in zip(equations, sold_in.names, strict=True)])
    costs, rng = data.costs(demand[0]), keyed_stream(settings.seed, 0)
    slope = float(costs.regress(settings.costs.model).values[0])
    observed = data.states(costs, demand[0], slope)
    beliefs = estimation.Beliefs.fit(observed.exogenous).capped(settings.investment.max_persistence, observed.exogenous)
    game = estimation.make_game(settings, demand[0], slope, beliefs, data.firms.steps)
    chosen = estimation.select_terms(observed, data.firms.invested, settings.investment.folds, rng).chosen
    money = estimation.reestimate(rng, data, settings, game, chosen)
    return estimation.as_bundle(demand, game, *money) | {"chosen": chosen}


@pytest.mark.parametrize("world", range(1, 6))
def test_twelve_seeds_agree_as_closely_as_their_errors_say(tmp_path, world):
    example.write_example(tmp_path, "small", world)
    settings, data = prepared(tmp_path / "job.yaml")
    found, policies, results = estimated(data, settings), standard_policies(data.markets)[1:3], []
    for seed in range(1, 13):
        seeded = settings.model_copy(update={"seed": seed})
        # Repeat 0 would reuse `found`, where a job estimates it afresh for each seed.
        repeats = [Innovation.of(data, seeded, found, 1 + k) for k in range(settings.simulation.repeats)]
        economy = Economy.of(data, seeded, found, repeats)
        results.append([economy.evaluate(policy)["induced_usd"][:, CENTRAL] for policy in policies])
    means, errors = np.moveaxis(results, 2, 0)
    spread, reported = np.array([means.std(axis=0, ddof=1), np.sqrt((errors**2).mean(axis=0))]) / means.mean(axis=0)
    print(f"\nexample {world}, all and Germany: ${means.mean(axis=0) / 1e6}m, spread {spread}, reported {reported}")
    assert (spread <= [0.03, 0.05]).all()
    # The ratio's square is F(11, 132) if the errors are right. These are near its 0.2% and 99.9% points.
    assert ((spread / reported > 0.42) & (spread / reported < 1.8)).all()


@pytest.mark.parametrize("size", [(4, 26, 6.0), (4, 26, 6.3), (4, 26, 6.6), (5, 11, 6.5), (5, 11, 7.0), (3, 40, 5.8)])
def test_the_error_on_exact_games_is_within_what_the_answer_states(size):
    """The effect is that of 0.2 less log demand on the price after 24 quarters. The target of 15% is not met."""
    ladder, count = Ladder(*size), Simulation().industries
    games, shifts = (ladder.game(), ladder.game(-0.2)), np.array([0, -0.2])
    exact = np.array([ladder.outcome(ladder.exact(shift)) for shift in shifts])
    first, means = ladder.efficiency[ladder.first], games[0].beliefs.means

    def effect(*solved):
        indices = (
            x.strategy.index(g, ladder.efficiency, g.beliefs.means[None]) for x, g in zip(solved, games, strict=True)
        )
        return np.diff([ladder.outcome(index)[0] for index in indices])[0]

    effects = {"race": [], "paper": []}
    for seed in (1, 2):
        problem = Problem(games[0], SCALE_USD, History(first, np.tile(means, (QUARTERS + 1, 1))), seed, exact[0, 1])
        ours = problem.solve(ladder.cost_usd, Strategy.constant(games[0], -1.5), count)
        effects["race"].append(effect(ours, problem.solve_changed(games[1].beliefs, shifts, ours)))
        given = (ladder.cost_usd, SCALE_USD, Sample(first[None], means[None]))
        papers = equilibrium.solve_afresh(games[0], *given, -1.5, count, seed)
        effects["paper"].append(
            effect(papers, equilibrium.solve_changed(games[0], games[1].beliefs, *given, papers, seed))
        )
    truth = exact[1, 0] - exact[0, 0]
    errors = {method: 100 * (np.mean(each) / truth - 1) for method, each in effects.items()}
    print(f"\nladder {size}: price rises {truth:.2%}; errors in percent {errors}")
    assert all(abs(error) <= SOLVER_ERROR_PCT[method] for method, error in errors.items())


def true_strategy(start, seed):
    problem = Problem(example.GAME, example.SCALE_USD, History(start.efficiency[0], start.exogenous), seed)
    return problem.solve(example.COST_USD, Strategy.constant(example.GAME, -1.5), Simulation().industries).strategy


def test_the_coverage_of_intervals(tmp_path):
    """Nineteen draws, whose range is a 90% interval, and small samples for their equilibria, keep this affordable."""
    names, hits = ("investment cost", "shock scale", "short run", "innovation"), []
    small = {"simulation": {"industries": 150, "paths": 200}, "forward_simulation": {"paths": 64}}
    for world in range(1, 21):
        example.write_world(tmp_path, world, 24, true_strategy)
        settings, data = prepared(tmp_path / "job.yaml", investment__folds=5, **small)
        removal = standard_policies(data.markets)[1]

        def results(found, settings=settings, data=data, removal=removal):
            repeats = [Innovation.of(data, settings, found)] if found["fitted"] else []
            benefits = Economy.of(data, settings, found, repeats).evaluate(removal)
            return [*found["supply"][:2], benefits["short_usd"][CENTRAL], benefits["induced_usd"][0, CENTRAL]]

        try:
            chosen, draws = estimated(data, settings)["chosen"], []
        except NumericalError as error:
            print(f"\nindustry {world} has no estimates: {error}")
            continue
        demand = np.array([example.GAME.elasticities, example._MARKETS["tariff_effect"]])
        parameters = estimation.as_bundle(demand, example.GAME, example.COST_USD, example.SCALE_USD)
        truth = results(parameters, settings.model_copy(update={"simulation": Simulation(anchor=False)}))
        for draw in range(19):
            try:
                draws.append(results(estimation.replicate(keyed_stream(world, 9, draw), data, settings, chosen)))
            except NumericalError as error:
                print(f"\nindustry {world}, draw {draw}: {error}"[:90])
        interval = percentile_interval(np.array(draws))
        hits.append((interval["ci_low"] <= truth) & (truth <= interval["ci_high"]))
        print(
            f"\nafter {len(hits)} industries: {dict(zip(names, np.sum(hits, axis=0).tolist(), strict=True))}",
            flush=True,
        )
    assert len(hits) >= 18 and (np.mean(hits, axis=0) >= 0.7).all()  # 90% intervals fall below it one time in 400
