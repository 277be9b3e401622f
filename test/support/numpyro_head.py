"""An independent NumPyro version of docs/method.md's regression head, with the ridge prior."""

import numpy as np


def numpyro_draws(
    margin, unit, rows, correlation, z, share, scatter, mean, deviations, count=15000
):
    """Sample the weights with NUTS. Call this in a separate process, since JAX starts threads."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, infer
    from scipy import stats

    numpyro.enable_x64()
    grid = np.linspace(margin.angles[0], margin.angles[-1], 4001)
    table, freedom = margin.to_z(grid), np.array([4, 4, 4, 30, 30, 30, 30])

    def model():
        spreads = deviations * np.sqrt(1 - 2 / freedom)
        known = numpyro.sample("known", distributions.StudentT(freedom, mean, spreads))
        variance = numpyro.sample("variance", distributions.Weibull(2.5, 0.5))
        unit_normal = distributions.Normal().expand([rows.shape[1] - 7])
        further = jnp.sqrt(variance) * numpyro.sample("further", unit_normal)
        numpyro.deterministic("weights", jnp.concatenate([known, further]))
        known = known.at[:3].add(numpyro.sample("scatter", distributions.Normal(0, scatter)))
        centre = known[0] + jnp.exp(known[1]) * rows[:, 1] + rows[:, 7:] @ further
        clear = jnp.exp(known[2] + rows[:, 3:7] @ jnp.exp(known[3:]))
        location = correlation * jnp.interp(unit * centre, grid, table)
        scale = jnp.sqrt(1 - correlation**2 * (1 - clear**2))
        errors = distributions.StudentT(
            6, location, scale * stats.norm.isf(0.05) / stats.t.isf(0.05, 6)
        )
        numpyro.factor("labels", share * errors.log_prob(z).sum())

    kernel = infer.NUTS(model, init_strategy=infer.init_to_median, target_accept_prob=0.9)
    chain = infer.MCMC(kernel, num_warmup=500, num_samples=count, progress_bar=False)
    chain.run(jax.random.key(0))
    return np.asarray(chain.get_samples()["weights"])
