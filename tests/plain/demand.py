"""A random-coefficient nested logit written out by hand, and the same problem put to pyblp."""

import numpy as np
import pandas as pd

from solarcompute.estimators import nested_logit

TRUTH = {"price": -0.6, "log_income_x_size": 0.1, "nesting": 0.8, "size": 0.2}
INSTRUMENTS = ["cost", "sellers", "rival_size", "income_size", "income_cost"]


def plain_shares(utilities, nesting):
    powers = np.exp(utilities / (1 - nesting))
    value = powers.sum(axis=0) ** (1 - nesting)
    return (powers / powers.sum(axis=0) * value / (1 + value)).mean(axis=1)


def sales(seed, markets=60, draws=20, sellers=(3, 14), interaction=TRUTH["log_income_x_size"]):
    rng, frames, incomes = np.random.default_rng(seed), [], []
    firm_effects = rng.normal(0, 0.1, 2 * sellers[1])
    for market in range(markets):
        firm = np.sort(rng.choice(len(firm_effects), rng.integers(*sellers), replace=False))
        income = rng.lognormal(rng.normal(1.3, 0.3), 0.5, draws)
        size, cost, taste = rng.normal(size=(3, len(firm)))
        price = 5 + 0.8 * cost + 0.3 * taste
        mean = -3 + TRUTH["size"] * size + 0.05 * taste + firm_effects[firm] + 0.1 * (market % 3)
        utilities = (
            mean[:, None] + TRUTH["price"] * price[:, None] / income + interaction * np.outer(size, np.log(income))
        )
        columns = {"share": plain_shares(utilities, TRUTH["nesting"]), "price": price, "size": size, "cost": cost}
        columns |= {"sellers": float(len(firm)), "rival_size": size.sum() - size}
        columns |= {"income_size": np.log(income).mean() * size, "income_cost": cost / income.mean()}
        frames.append(
            pd.DataFrame({"market": market, "county": market // 3, "year": market % 3, "firm": firm, **columns})
        )
        incomes.append(pd.DataFrame({"market": market, "income": income}))
    return pd.concat(frames, ignore_index=True), pd.concat(incomes, ignore_index=True)


def ours(data, incomes, interactions=()):
    roles = {"group": "firm", "period": "year", "cluster": "county", "income_interactions": interactions}
    return nested_logit(
        data, "share", "price", "market", instruments=INSTRUMENTS, characteristics=["size"], incomes=incomes, **roles
    )


def pyblp_problem(data, incomes, interactions=()):
    import pyblp

    pyblp.options.verbose = False
    names = {"market": "market_ids", "share": "shares", "price": "prices", "county": "clustering_ids"}
    names |= {name: f"demand_instruments{k}" for k, name in enumerate(INSTRUMENTS)}
    agents = pd.DataFrame({"market_ids": incomes["market"], "income": incomes["income"]})
    agents = agents.assign(nodes0=0.0, weights=1 / agents.groupby("market_ids")["income"].transform("size"))
    linear = pyblp.Formulation("0 + size", absorb="C(firm) + C(year)", absorb_method="sw")
    random = pyblp.Formulation(" + ".join(["0", "prices", *interactions]))
    traits = pyblp.Formulation("0 + I(1 / income)" + " + log(income)" * bool(interactions))
    return pyblp.Problem((linear, random), data.rename(columns=names).assign(nesting_ids=1), traits, agents)


def theirs(problem, start, iteration):
    """From the same start as ours, with the same tolerance of 1e-12 in the inversion."""
    import pyblp

    return problem.solve(
        sigma=np.zeros((len(start) - 1,) * 2),
        pi=np.diag(start[:-1]),
        rho=start[-1],
        iteration=iteration,
        optimization=pyblp.Optimization("l-bfgs-b", {"gtol": 1e-7, "ftol": 1e-13}),
        W_type="clustered",
        se_type="clustered",
        check_optimality="gradient",
    )
