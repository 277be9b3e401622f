import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch import distributions

from icnlm_ros.model.head import CopulaHead
from icnlm_ros.settings import SETTINGS, FitSettings
from icnlm_ros.training.common import workers
from icnlm_ros.training.evaluation import figures
from icnlm_ros.training.fitting.posterior import hmc, vi
from icnlm_ros.training.fitting.posterior.density import Start
from icnlm_ros.training.fitting.posterior.fit import fit_posterior
from icnlm_ros.training.fitting.posterior.inference import mixing_statistics
from icnlm_ros.training.fitting.posterior.likelihood import CopulaLikelihood
from icnlm_ros.training.fitting.posterior.priors import PRIORS
from icnlm_ros.training.fitting.posterior.target import Target, prepare

seeds = st.integers(0, 10**6)


def simulate(random, n, variance):
    """Draw features, z and beta from the model itself."""
    features = np.maximum(random.normal(0.3, 1, (n, len(variance))), 0)
    beta = random.normal(0, np.sqrt(variance))
    z = (features @ beta + random.standard_normal(n)) / np.sqrt(1 + features**2 @ variance)
    return features, z, beta


def paper_log_posterior(name, position, features, z):
    """Return the paper's dense n x n Gaussian copula and its log prior, as a torch reference."""
    one, p = torch.tensor(1.0, dtype=torch.float64), features.shape[1]
    if name == "ridge":
        variance = position.exp().expand(p)
        prior = distributions.Weibull(2.5 * one, 0.5 * one).log_prob(position.exp()) + position
    else:
        local, tau = (position[:p] / 2).exp(), position[p].exp()
        prior = (distributions.HalfCauchy(tau).log_prob(local) + local.log()).sum()
        prior = prior + distributions.HalfCauchy(one).log_prob(tau) + tau.log()
        variance = local**2
        if name != "horseshoe":
            slab = position[-1].exp()
            prior = prior + distributions.InverseGamma(2 * one, 8 * one).log_prob(slab) + slab.log()
            variance = slab * variance / (slab + variance)
    covariance = torch.eye(len(z)) + features @ torch.diag(variance) @ features.T
    s = covariance.diagonal().rsqrt()
    copula = distributions.MultivariateNormal(0 * z, s[:, None] * covariance * s).log_prob(z)
    return copula, prior.sum()


def test_the_command_line_offers_every_prior():
    assert set(SETTINGS["prior"].metadata["choices"]) == set(PRIORS)


@given(seeds, st.sampled_from(list(PRIORS)), st.integers(1, 25), st.integers(1, 6))
def test_density_and_gradient_match_the_dense_copula_under_autodiff(seed, name, n, p):
    random, prior = np.random.default_rng(seed), PRIORS[name](p)
    features, z, _ = simulate(random, n, np.ones(p))
    likelihood = CopulaLikelihood(features, z)
    positions = random.normal(0, 2, (2, len(prior.names())))
    values, gradients = Target(prior, likelihood, likelihood).value_and_gradient(positions)
    totals = []
    for position, gradient in zip(positions, gradients, strict=True):
        leaf = torch.tensor(position, requires_grad=True)
        copula, log_prior = paper_log_posterior(name, leaf, torch.tensor(features), torch.tensor(z))
        (copula + log_prior).backward()
        assert likelihood.value(prior.log_variance(position[None])) == pytest.approx(copula.item())
        assert gradient == pytest.approx(leaf.grad.numpy(), rel=1e-6, abs=1e-8)
        totals.append((copula + log_prior).item())
    assert np.diff(values) == pytest.approx(np.diff(totals), abs=1e-7)


def test_the_subsample_is_exact_at_its_centre_and_has_its_own_true_gradient():
    random = np.random.default_rng(0)
    variance = np.array([2.0, 0.1, 1.0])
    full, centre = CopulaLikelihood(*simulate(random, 5000, variance)[:2]), np.log(variance)
    part = full.subsample(centre, 300, random)
    assert part.rows < 500
    for exact, close in zip(
        *(x.value_and_gradient(centre[None]) for x in (full, part)), strict=True
    ):
        assert close == pytest.approx(exact)
    away, steps = centre[None] + 0.3, 1e-5 * np.eye(3)
    differences = (part.value(away + steps) - part.value(away - steps)) / 2e-5
    assert part.value_and_gradient(away)[1][0] == pytest.approx(differences, rel=1e-5)
    assert np.array_equal(part.gradient(away), part.value_and_gradient(away)[1])


@pytest.mark.parametrize("size", [1.0, 1e5])
def test_the_likelihood_is_the_same_however_its_logs_are_grouped(size):
    """A row of zeros adds only a constant, and 64 rows take the grouped path while 65 do not."""
    random = np.random.default_rng(0)
    features, z = size * random.standard_normal((65, 2)), random.standard_normal(65)
    features[-1] = z[-1] = 0
    grouped, single = (
        CopulaLikelihood(features[:n], z[:n]).value(np.zeros((1, 2))) for n in (64, 65)
    )
    assert np.isfinite(grouped)
    assert grouped - np.log(2 * np.pi) / 2 == pytest.approx(single, rel=1e-12)


class Gaussian:
    """A stiffness other than 1 makes this density's gradient inexact, like a subsample's."""

    mean = np.array([3.0, -1.0, 0.5])
    covariance = np.array([[4.0, 0.57, 0.0], [0.57, 0.09, 0.0], [0.0, 0.0, 1.0]])

    def __init__(self, stiffness=1.0):
        self._stiffness = stiffness

    def log_density(self, positions):
        return np.atleast_1d(
            stats.multivariate_normal(self.mean, self.covariance).logpdf(positions)
        )

    def value_and_gradient(self, positions):
        return self.log_density(positions), self.gradient(positions)

    def gradient(self, positions):
        return self._stiffness * (self.mean - positions) @ np.linalg.inv(self.covariance)


def test_the_elbos_gradient_matches_autodiff():
    random = np.random.default_rng(0)
    parameters, origin = random.normal(0, 0.3, (3, 4)), Gaussian.mean + 0.1
    parameters[0, 3], colouring = 0, np.linalg.cholesky(Gaussian.covariance)
    value, gradient = vi.elbo_and_gradient(
        Gaussian(), origin, colouring, parameters, np.random.default_rng(1)
    )
    noise = torch.tensor(np.random.default_rng(1).standard_normal((25, 5)))
    noise, leaf = torch.vstack([noise, -noise]), torch.tensor(parameters, requires_grad=True)
    mean, own, factors = leaf[:, 0], leaf[:, 1].exp(), leaf[:, 2:].tril()
    draws = mean + own * noise[:, :3] + noise[:, 3:] @ factors.T
    q = distributions.LowRankMultivariateNormal(mean.detach(), factors.detach(), own.detach() ** 2)
    p = distributions.MultivariateNormal(*map(torch.tensor, (Gaussian.mean, Gaussian.covariance)))
    coloured = torch.tensor(origin) + draws @ torch.tensor(colouring).T
    elbo = (p.log_prob(coloured) - q.log_prob(draws)).mean() + np.linalg.slogdet(colouring)[1]
    elbo.backward()
    assert value == pytest.approx(elbo.item())
    assert gradient == pytest.approx(leaf.grad.numpy())


def test_both_methods_recover_a_gaussian_from_a_poor_start():
    random, start = np.random.default_rng(0), Start(np.zeros(3), np.eye(3))
    result = vi.fit(Gaussian(), start, 3, 5000, random)
    target = Gaussian(stiffness=0.8)
    state, tuning = hmc.warm_up(target, start, 8, 200, random)
    draws = hmc.sample(target, state, tuning, 600, random)[1].positions
    assert result.converged
    assert mixing_statistics(draws)["r_hat"] < 1.02
    flat = draws.reshape(-1, 3)
    for mean, covariance in (result.gaussian, (flat.mean(axis=0), np.cov(flat.T))):
        assert mean == pytest.approx(Gaussian.mean, abs=0.15)
        assert covariance == pytest.approx(Gaussian.covariance, rel=0.12, abs=0.1)


@pytest.mark.parametrize("n", [30, 20_000])  # the larger n takes its gradients from a subsample
def test_ridge_matches_quadrature(n):
    features, z, _ = simulate(np.random.default_rng(1), n, np.full(3, 0.8))
    likelihood, grid = CopulaLikelihood(features, z), np.linspace(-14, 6, 2001)[:, None]
    log_density = Target(PRIORS["ridge"](3), likelihood, likelihood).log_density(grid)
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid[:, 0], weights=weights)
    deviation = np.average((grid[:, 0] - mean) ** 2, weights=weights) ** 0.5
    runs = range(4 if n == 30 else 1)  # with that long tail, one run's deviation varies by 5%
    fits = (fit_posterior(features, z, FitSettings("ridge", "hmc"), seed) for seed in runs)
    draws = np.log(np.concatenate([fit.prior_variance[:, 0] for fit in fits]))
    assert draws.mean() == pytest.approx(mean, abs=0.1 * deviation)
    assert draws.std() == pytest.approx(deviation, rel=0.08)


@pytest.mark.parametrize("name", ["ridge", "horseshoe"])
def test_simulation_based_calibration(name):
    """The truth's rank among the posterior's draws is uniform over data sets from the prior."""
    random, prior, ranks = np.random.default_rng(2), PRIORS[name](2), []
    for _ in range(80):
        if name == "ridge":
            variance = np.full(2, 2.5 * random.weibull(0.5))
        else:
            variance = (random.standard_cauchy() * random.standard_cauchy(2)) ** 2
        features, z, beta = simulate(random, 12, variance)
        target, start = prepare(features, z, prior, random)
        state, _ = hmc.warm_up(target, start, 19, 30, random)
        log_variance = prior.log_variance(state.position)
        betas = target.likelihood.draw_beta(log_variance, random)[0]
        ranks.append([sum(log_variance[:, 0] < np.log(variance[0])), sum(betas[:, 1] < beta[1])])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 0.01


@pytest.mark.parametrize("method", ["vi", "hmc"])
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("case", ["degenerate", "p=1", "n<p=64"])
def test_awkward_features_fit(case, prior, method):
    n, p = {"degenerate": (200, 2), "p=1": (50, 1), "n<p=64": (20, 64)}[case]
    features, z, _ = simulate(np.random.default_rng(3), n, np.full(p, 9.0))
    if case == "degenerate":  # dead, duplicated and collinear
        features = np.c_[features, np.zeros(n), features[:, 0], features @ [1.0, 2.0]]
    settings = FitSettings(prior, method, max_steps=100, chains=2, warmup=20, max_draws=40)
    posterior = fit_posterior(features, z, settings, 0)
    assert np.isfinite([posterior.beta, posterior.prior_variance]).all()
    assert posterior.beta.shape[1] == features.shape[1]
    head = CopulaHead(posterior.beta, posterior.prior_variance)
    fitted = stats.norm(*head.location_and_scale(features))
    assert fitted.logpdf(z).mean() > stats.norm.logpdf(z).mean() + 0.2


def test_the_far_mode_of_a_seldom_active_feature_is_found():
    random = np.random.default_rng(0)
    features = np.c_[np.abs(random.normal(size=50_000)), np.zeros(50_000)]
    z = (features[:, 0] + random.standard_normal(50_000)) / np.sqrt(1 + features[:, 0] ** 2)
    features[:25, 1], z[:25] = 0.001, random.normal(1, 0.02, 25)
    assert prepare(features, z, PRIORS["horseshoe"](2), random)[1].mean[1] > 15


@pytest.fixture
def problem(tmp_path):
    features, z, _ = simulate(np.random.default_rng(4), 100, np.ones(3))
    np.savez(tmp_path / "features.npz", features=features, z=z)
    return tmp_path / "features.npz", features, z


@pytest.mark.parametrize("method", ["vi", "hmc"])
def test_the_same_seed_gives_the_same_posterior(icnlm, problem, tmp_path, method):
    betas = []
    for seed in (1, 2):
        options = ("--prior", "ridge", "--method", method, "--seed", seed)
        code, out, error = icnlm("fit", problem[0], "--out", tmp_path / "out.npz", *options)
        assert (code, error) == (0, "")
        assert "prior has converged after" in out
        betas.append(np.load(tmp_path / "out.npz")["beta"])
    again = fit_posterior(*problem[1:], FitSettings(prior="ridge", method=method), 1)
    assert np.array_equal(betas[0], again.beta)
    assert not np.array_equal(*betas)


@pytest.mark.parametrize("options", [("--max-steps", 5), ("--max-draws", 12, "--method", "hmc")])
def test_a_fit_that_has_not_converged_says_so_and_names_the_remedy(
    icnlm, problem, tmp_path, options
):
    error = icnlm("fit", problem[0], "--out", tmp_path / "out.npz", *options)[2]
    assert "has not converged" in error
    assert f"raise {options[0]}" in error
    assert not np.load(tmp_path / "out.npz")["converged"]


def test_the_picture_of_the_fit_holds_vi_against_hmc(icnlm, problem, tmp_path):
    options = ("--out", tmp_path / "o.npz", "--prior", "ridge", "--plot", tmp_path / "p.png")
    assert icnlm("fit", problem[0], *options)[0] == 0
    pair = [
        fit_posterior(*problem[1:], FitSettings(prior="ridge", method=method), 0)
        for method in ("vi", "hmc")
    ]
    assert (tmp_path / "p.png").read_bytes() == figures.render(figures.fit, [pair])
    (points, _) = figures.fit([pair]).axes[2].lines
    means = [posterior.beta.mean(axis=0) for posterior in pair]
    assert np.array_equal((points.get_ydata(), points.get_xdata()), means)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f, z: {"features": np.where(f > 2, np.nan, f), "z": z}, "NaN"),
        (lambda f, z: {"features": f, "z": z[1:]}, "(100, 3) and (99,)"),
        (lambda f, z: {"features": f, "z": 0 * z}, "constant"),
        (lambda f, z: {"B": f, "z": z}, "needs the arrays features and z"),
        (lambda f, z: {"features": f.astype(object), "z": z}, "not plain"),
    ],
)
def test_bad_features_are_one_line(refused, problem, tmp_path, change, words):
    np.savez(problem[0], **change(*problem[1:]))
    assert words in refused("fit", problem[0], "--out", tmp_path / "out.npz")


@pytest.mark.parametrize("method", ["vi", "hmc"])
@pytest.mark.parametrize("prior", ["ridge", "horseshoe"])
def test_against_numpyros_posterior_on_real_features(real_data, prior, method):
    arrays = np.load(real_data / "head/features.npz")
    stored = json.loads((real_data / "head/reference.json").read_text())
    reference = {key: np.array(value) for key, value in stored[prior].items()}
    posterior = fit_posterior(arrays["features"], arrays["z"], FitSettings(prior, method), 0)
    means, deviations, predictions = (0.15, 0.15, 0.01) if method == "hmc" else (0.3, 0.25, 0.03)
    location, scale = posterior.head.location_and_scale(arrays["features"][stored["rows"]])
    assert posterior.diagnostics["converged"]
    assert (
        np.abs((posterior.beta.mean(0) - reference["beta_mean"]) / reference["beta_sd"]).max()
        < means
    )
    assert posterior.beta.std(0) == pytest.approx(reference["beta_sd"], rel=deviations)
    assert location == pytest.approx(reference["m_hat"], abs=predictions)
    assert scale == pytest.approx(reference["s_hat"], abs=predictions)


def test_hmc_gives_the_same_draws_on_one_core_as_on_two(monkeypatch):
    features, z, _ = simulate(np.random.default_rng(2), 200, np.full(3, 0.8))
    fits = []
    for cores in (1, 2):
        monkeypatch.setattr(workers, "count_cores", lambda cores=cores: cores)
        fits.append(fit_posterior(features, z, FitSettings("ridge", "hmc", max_draws=50), 0))
    assert np.array_equal(fits[0].beta, fits[1].beta)
    assert not np.array_equal(fits[0].trace[0], fits[0].trace[4])
