"""The pathway model as its equations are written, in loops over years, with no derivative and no kernel."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit


class Plain:
    """`job` is a job's settings as a dict, with every value given."""

    def __init__(self, areas, damages, job):
        self.job, self.years, self.life = job, job["years"], job["panel"]["lifetime_years"]
        self.beta, own = 1 / (1 + job["discount_rate"]), 1 / (1 + job["households"]["discount_rate"])
        self.omega, self.sigma = own * job["households"]["foresight"], job["households"]["sigma_usd"]
        self.areas, self.watts = areas, 1000 * areas.system_kw.to_numpy()
        calendar, ages = job["first_year"] + np.arange(self.years + self.life), np.arange(self.life)
        carbon = np.interp(calendar, *np.array([(int(y), usd) for y, usd in job["carbon_usd_per_tonne"].items()]).T)
        local, kg = (
            np.array([np.interp(calendar, own.year, own[name]) for _, own in damages.groupby("area")]).T
            for name in ("usd_per_mwh", "co2e_kg_per_mwh")
        )
        damage = (local + kg * carbon[:, None] / 1000) / 1000

        def life(factor, values):
            weights = (factor * (1 - job["panel"]["yearly_loss"])) ** ages
            return weights @ np.broadcast_to(values, (self.life, len(areas))) * areas.kwh_per_kw_year.to_numpy() / 1000

        self.pollution = np.array([life(self.beta, damage[t : t + self.life]) for t in range(self.years)])
        self.bill, self.grid = life(own, areas.electricity_usd_per_kwh), life(self.beta, areas.avoided_usd_per_kwh)
        shares = 1e6 * areas.added_mw / self.watts / areas.households
        values = [brentq(lambda u, p=p: self.chances(np.full((self.years, 1), u))[0, 0] - p, -1e6, 1e6) for p in shares]
        self.taste = values - self.watts * (self.bill - areas.price_usd_per_w + areas.subsidy_usd_per_w).to_numpy()

    def chances(self, utility):
        worth, chances = np.zeros((self.years + self.life + 1, utility.shape[1])), np.zeros(utility.shape)
        for t in reversed(range(self.years)):
            installing, waiting = utility[t] + self.omega**self.life * worth[t + self.life], self.omega * worth[t + 1]
            worth[t] = self.sigma * np.logaddexp(installing / self.sigma, waiting / self.sigma)
            chances[t] = expit((installing - waiting) / self.sigma)
        return chances

    def solve(self, subsidy):
        """Welfare, fiscal cost, prices and watts."""
        price = np.tile(self.areas.price_usd_per_w, (self.years, 1))
        for _ in range(500):
            found = self.simulate(self.chances(self.taste + self.watts * (self.bill - price + subsidy)), subsidy)
            if np.abs(found[2] - price).max() < 1e-13:
                return found
            price = found[2]
        raise AssertionError("no equilibrium")

    def simulate(self, chances, subsidy):
        installers, makers, others = (self.job[name] for name in ("installers", "manufacturers", "elsewhere"))
        m0, cost, power, xi = (
            makers["hardware_usd_per_w"],
            others["price_usd_per_w"],
            1 + others["elasticity"],
            installers["spillover"],
        )
        stock, world = 1e6 * self.areas.installed_mw.to_numpy(), 1e9 * makers["cumulative_gw"]
        first, waiting = (1 - xi) * stock + xi * stock.sum(), [self.areas.households.to_numpy()]
        welfare, fiscal, prices, added = 0.0, 0.0, [], []
        for t, p in enumerate(chances):
            m = (
                m0
                * (world / 1e9 / makers["cumulative_gw"]) ** makers["learning_exponent"]
                * (1 + makers.get("yearly_change", 0)) ** t
            )
            learnt = (((1 - xi) * stock + xi * stock.sum()) / first) ** installers["learning_exponent"]
            prices.append(
                m
                + (self.areas.price_usd_per_w.to_numpy() - m0) * learnt * (1 + installers.get("yearly_change", 0)) ** t
            )
            added.append(waiting[t] * p * self.watts)
            ratio, usual = (cost - m0 + m) / cost, 1e9 * others["added_gw"] * (1 + others["growth"]) ** t
            surplus = usual * cost * ((1 - ratio**power) / power if power else -np.log(ratio))
            net = self.grid + self.pollution[t] - prices[t] - self.job["cost_of_funds"] * subsidy[t]
            at_home = waiting[t] @ (p * self.taste + self.sigma * (entr(p) + entr(1 - p))) + added[t] @ net
            abroad = others["surplus_weight"] * surplus + others["benefit_usd_per_w"] * usual * (
                ratio ** (power - 1) - 1
            )
            welfare, fiscal = welfare + self.beta**t * (at_home + abroad), fiscal + self.beta**t * added[t] @ subsidy[t]
            stock, world, worn = (
                stock + added[t],
                world + added[t].sum() + usual * ratio ** (power - 1),
                t + 1 - self.life,
            )
            waiting.append(waiting[t] * (1 - p) + (waiting[worn] * chances[worn] if worn >= 0 else 0))
        return welfare, fiscal, np.array(prices), np.array(added)
