"""The pathway's optimum as a careful user of JAX would find it: reverse-mode gradients, and SciPy's L-BFGS-B."""

import os

import numpy as np
from scipy.optimize import minimize

from benchmarks.measuring import UnavailableError

os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")


def compiled_loss(economy, sweeps):
    """Minus welfare in billions, and its gradient. `sweeps` of households and stocks stand for the equilibrium."""
    try:
        import jax
    except ImportError:
        raise UnavailableError("JAX is not installed") from None
    jax.config.update("jax_enable_x64", True)
    jnp, scan, c, (years, areas) = jax.numpy, jax.lax.scan, economy.constants, economy.shape
    life, first = c.lifetime_years, (1 - c.spillover) * economy.installed_w + c.spillover * economy.installed_w.sum()

    def indices(utility):
        def step(worth, now):  # V/σ in each of the next `life` years
            index = now + c.patience**life * worth[-1] - c.patience * worth[0]
            return jnp.concatenate([(c.patience * worth[0] + jax.nn.softplus(index))[None], worth[:-1]]), index

        return scan(step, jnp.zeros((life, areas)), utility / c.sigma_usd, reverse=True)[1]

    def stocks(chances):
        def systems(state, chance):
            waiting, owners = state
            owners = jnp.concatenate([owners, (waiting * chance)[None]])
            return (waiting * (1 - chance) + owners[0], owners[1:]), waiting

        def hardware(world, year):
            cost = year[0] * (world / c.world_w) ** c.world_learning
            others = year[1] * ((c.other_cost_usd_per_w + cost) / c.elsewhere_usd_per_w) ** c.elsewhere_elasticity
            return world + year[2] + others, (cost, others)

        waiting = scan(systems, (jnp.array(economy.households), jnp.zeros((life - 1, areas))), chances)[1]
        added = waiting * chances * economy.system_w
        stock = economy.installed_w + added.cumsum(axis=0) - added
        experience = (1 - c.spillover) * stock + c.spillover * stock.sum(axis=1, keepdims=True)
        cost, others = scan(hardware, c.world_w, (economy.hardware_usd_per_w, economy.elsewhere_w, added.sum(axis=1)))[
            1
        ]
        return cost[:, None] + economy.soft_usd_per_w * (experience / first) ** c.learning, waiting, added, cost, others

    def loss(subsidy):
        def sweep(price, _):
            index = indices(economy.taste_usd + economy.system_w * (economy.bill_usd_per_w + subsidy - price))
            found = stocks(jax.nn.sigmoid(index))
            return found[0], (index, *found)

        price = scan(
            lambda price, _: (sweep(price, _)[0], None),
            jnp.broadcast_to(economy.hardware_usd_per_w[0] + economy.soft_usd_per_w, (years, areas)),
            length=sweeps - 1,
        )[0]
        index, price, waiting, added, cost, others = sweep(price, None)[1]
        tastes = jax.nn.sigmoid(index) * (economy.taste_usd - c.sigma_usd * index) + c.sigma_usd * jax.nn.softplus(
            index
        )
        net = economy.grid_usd_per_w + economy.pollution_usd_per_w - price - economy.cost_of_funds * subsidy
        ratio, power = (c.other_cost_usd_per_w + cost) / c.elsewhere_usd_per_w, 1 + c.elsewhere_elasticity
        surplus = economy.elsewhere_w * c.elsewhere_usd_per_w * (1 - ratio**power) / power
        abroad = economy.surplus_weight * surplus + economy.elsewhere_benefit_usd_per_w * (others - economy.elsewhere_w)
        return -economy.discounts @ ((waiting * tastes + added * net).sum(axis=1) + abroad) / 1e9

    function = jax.jit(jax.value_and_grad(loss))
    function(np.zeros(economy.shape))[0].block_until_ready()
    return function


def optimise(function, start, scale, is_accurate):
    """It works in subsidies times `scale`, and is stopped as soon as it is accurate enough."""

    def scaled(x):
        value, gradient = function(x.reshape(start.shape) / scale)
        return float(value), (np.asarray(gradient) / scale).ravel()

    def stop(intermediate_result):
        if is_accurate(intermediate_result.x.reshape(start.shape) / scale):
            raise StopIteration

    options = {"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000}
    found = minimize(
        scaled,
        (start * scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * start.size,
        callback=stop,
        options=options,
    )
    return found.x.reshape(start.shape) / scale, found.nfev
