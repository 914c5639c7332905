"""Random-coefficient demand and a simulated path, on one core (synthetic)"""

from dataclasses import replace

import numpy as np

from benchmarks.measuring import Result, timed
from solarcompute.estimators import nested_logit
from solarcompute.studies.installers.example import LEARNING, World
from solarcompute.studies.installers.model.incomes import income_nodes
from solarcompute.studies.installers.model.simulation.accounts import run_path
from solarcompute.studies.installers.settings import InstallerPolicy, InstallersSettings
from tests.plain import demand as plain_demand
from tests.plain import installers as plain_installers


def demand():
    """A quarter of the paper's markets, with its 200 draws. The peer starts from our start, and has two inversions."""
    import pyblp

    data, incomes = plain_demand.sales(0, markets=264, draws=200, sellers=(5, 30), interaction=0)
    own, found = timed(plain_demand.ours, data, incomes, repeats=3)
    means = incomes.groupby("market", as_index=False).mean()
    roles = {"group": "firm", "period": "year", "cluster": "county", "characteristics": ["size"], "incomes": means}
    start = nested_logit(data, "share", "price", "market", instruments=plain_demand.INSTRUMENTS, **roles).fit.values[:2]
    problem, peers = plain_demand.pyblp_problem(data, incomes), {}
    for name, iteration in {
        "SQUAREM": pyblp.Iteration("squarem", {"atol": 1e-12}),
        "Levenberg-Marquardt": pyblp.Iteration("lm", {"xtol": 1e-12, "ftol": 1e-12}, compute_jacobian=True),
    }.items():
        peers[name], peer = timed(plain_demand.theirs, problem, start, iteration)
        np.testing.assert_allclose(found.fit.values, [peer.pi.item(), peer.rho.item(), peer.beta.item()], rtol=1e-5)
    detail = f"{own:.2f} s against " + " and ".join(f"{seconds:.1f} s ({name})" for name, seconds in peers.items())
    return Result("demand, times as fast as pyblp", min(peers.values()) / own, detail, at_least=10)


def path():
    settings = InstallersSettings(kind="installers")
    industry = World(1, 44, LEARNING, settings).settled_industry()
    nodes = income_nodes(industry.households.incomes, settings.simulation.income_nodes)
    industry = replace(industry, households=replace(industry.households, incomes=nodes))
    own, ours = timed(run_path, industry, InstallerPolicy(), 0, repeats=10)
    peer, plain = timed(run_path, industry, InstallerPolicy(), 0, plain_installers.solve_quarter, repeats=3)
    for name in ("measures", "outcomes"):
        np.testing.assert_allclose(ours[name], plain[name], rtol=1e-7)
    return Result(
        "a path, times as fast as NumPy", peer / own, f"{1000 * own:.0f} against {1000 * peer:.0f} ms", at_least=10
    )


def measure():
    yield path()
    yield demand()
