"""What a trace takes of NumPy and SciPy, and what it says when it fails."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.special import logsumexp

import montegrate as mg

RANDOM = np.random.default_rng(1)
XS, YS = np.linspace(0.2, 0.8, 1000), RANDOM.random(1000)
DESIGN, HITS = RANDOM.normal(size=(50_000, 3)), RANDOM.random(50_000) < 0.5
FRAME = pd.DataFrame({"u": DESIGN[:, 0], "y": HITS})
SQUARE = RANDOM.normal(size=(200, 200)) / 200
CAPTURED, FROZEN = stats.norm.cdf, stats.gamma(2.5, scale=2)


def assert_traced(function, axes=3):
    """A trace is taken only if it gives the function's own values at the probes."""
    assert mg.integrate(function, [(0.05, 0.95)] * axes, trace=True, samples=64, method="plain").traced


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.interp(x[0], XS, YS),
        lambda x: np.interp(x, XS, YS, left=0, right=2).sum(),
        lambda x: np.interp(XS, [0, 0.5, 1], x).mean(),
        lambda x: np.sum(np.diff(x) ** 2) + np.diff(x, prepend=0)[0] + np.diff(x, n=2)[0],
        lambda x: 1.0 + (x < 0.8).all() + 2 * (x > 0.8).any() + np.all(x[0] * XS < 0.5) + (x[1] > XS).any(),
        lambda x: np.mean(HITS * (DESIGN @ x) - np.logaddexp(0, DESIGN @ x)),
        lambda x: np.log(special.expit(x[0] + x[1] * DESIGN[:, 0])).mean(),
        lambda x: (FRAME.y * x[0] - np.exp(x[1] * FRAME["u"])).mean(),
        lambda x: np.linalg.norm((x[0] * XS)[1:] - np.cumsum(YS)[:-1] * x[1]) + (x[0] * XS)[::100].std(),
        lambda x: np.abs(np.exp(1j * x[0] * XS).sum()) + np.sqrt(x[1] - 0.5 + 0j).imag + np.angle(x[2] + 1j),
        lambda x: np.sum(np.sin(x[0] * SQUARE), axis=0).max() + np.where(x[1] < YS, XS, 0).sum(),
        lambda x: np.round(x[0], 1) + x[1] % 0.3 + np.sinc(x[2]) + np.arcsinh(x[0]) + np.i0(x[1]),
        lambda x: logsumexp(x) + special.logsumexp(x[0] * YS) + special.softplus(x[1]),
        lambda x: special.jv(1.5, x[0]) + special.y0(x[1]) + special.kv(x[0], x[2]) + special.i1e(x[0]),
        lambda x: (
            special.gammainc(2, x[0]) + special.betainc(2, x[1], x[0]) + special.beta(x[0], 2) + special.psi(x[2])
        ),
        lambda x: special.expi(x[0]) + special.spence(x[1]) + special.ellipk(x[2]) + special.ellipe(x[0]),
        lambda x: special.xlogy(x[0], x[1]) + special.exp1(x[2]) + special.log_ndtr(x[0]) + special.logit(x[1]),
        lambda x: stats.norm.logpdf(YS, loc=x[0], scale=x[1]).mean() + CAPTURED(x[2]) + FROZEN.sf(x[0]),
        lambda x: stats.poisson.logpmf(np.arange(100), 9 * x[0]).mean() + stats.binom.cdf(3, 10, x[1]),
        lambda x: stats.bernoulli(x[0]).pmf(1) + stats.poisson.sf(2, x[1]) + stats.norm.ppf(x[2], 1, 2),
        lambda x: stats.multivariate_normal([0, 1, 0], np.eye(3) + 0.5).pdf(x) + stats.multivariate_normal.logpdf(x),
    ],
)
def test_it_is_traced(function):
    assert_traced(function)


def test_a_large_matrix_is_traced():
    assert_traced(lambda x: x @ SQUARE @ x + np.exp(SQUARE @ x).sum(), 200)


@pytest.mark.parametrize(
    "law",
    [
        *[getattr(stats, name)(0.3, 0.5) for name in ["norm", "cauchy", "laplace", "logistic", "gumbel_r", "expon"]],
        *[getattr(stats, name)(0.3, 0.5) for name in ["rayleigh", "uniform", "halfnorm"]],
        *[
            getattr(stats, name)(2.5, -0.1, 0.4)
            for name in ["t", "weibull_min", "pareto", "lognorm", "gamma", "chi2", "invgamma"]
        ],
        stats.beta(2, 3, 0.2, 0.6),
        stats.truncnorm(-1, 2, loc=0.4, scale=0.2),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_distribution_is_traced(law):
    assert_traced(lambda x: np.array([law.pdf(x), law.cdf(x), law.sf(x), np.exp(law.logpdf(x))]), 1)


def test_a_trace_leaves_scipy_as_it_was():
    before = vars(stats.rv_continuous)["pdf"], special.logsumexp, logsumexp, CAPTURED
    assert mg.integrate(stats.norm.pdf, x=(0, 1)).traced
    mg.integrate(lambda x: logsumexp([x, CAPTURED(x)]) * math.exp(x), x=(0, 1), samples=100)
    assert (vars(stats.rv_continuous)["pdf"], special.logsumexp, logsumexp, CAPTURED) == before


def test_a_note_names_the_line_and_the_reason():
    def helper(x):
        return x if x > 0.5 else 0.0

    line = inspect.getsourcelines(helper)[1] + 1
    (note,) = mg.integrate(lambda x: 2 * helper(x), x=(0, 1), samples=100).notes
    assert "it branches on a value" in note and f"test_tracing.py, line {line}" in note
    for function, reason in [
        (lambda x: special.zeta(2 + x), "no `_riemann_zeta`"),
        (lambda x: stats.rice.pdf(x, 1), "no `scipy.stats.rice.pdf`"),
        (lambda x: x * RANDOM.random(), "random numbers"),
    ]:
        (note,) = mg.integrate(function, x=(0, 1), samples=100).notes
        assert reason in note and f"line {function.__code__.co_firstlineno}" in note
    assert mg.integrate(helper, x=(0, 1), samples=100, trace=False).notes == []
