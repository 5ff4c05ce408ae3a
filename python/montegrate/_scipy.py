"""Stand-ins for what SciPy writes in Python, which would turn a symbol into an array of numbers.

They are in place only during a trace, and leave every call without a symbol to SciPy, so other threads see no change.
"""

import contextlib
import functools
import math
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ._calling import Caller
from ._randomness import names_in, reachable
from ._script import Untraceable
from ._symbols import apply, array_of, dot, named, script_in, shape_of, term_of

Function = Callable[..., Any]
LOG_ROOT = 0.5 * math.log(2 * math.pi)
METHODS = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")
PATCHING = threading.RLock()


@dataclass
class Law:
    """In its standard form. Each function takes the argument and then the shapes."""

    log_density: Function
    cdf: Function
    sf: Function
    ppf: Function | None = None
    support: Callable[..., tuple[Any, Any]] = lambda *_: (-math.inf, math.inf)


def positive(*_shapes: Any) -> tuple[Any, Any]:
    return 0, math.inf


def symmetric(log_density: Function, cdf: Function, ppf: Function | None = None) -> Law:
    return Law(log_density, cdf, lambda z, *shapes: cdf(-z, *shapes), ppf)


def of_hazard(log_density: Function, hazard: Function, support: Callable[..., tuple[Any, Any]] = positive) -> Law:
    return Law(
        log_density, lambda *args: -np.expm1(-hazard(*args)), lambda *args: np.exp(-hazard(*args)), None, support
    )


@functools.cache
def laws() -> dict[str, Law]:
    from scipy import special as s

    def normal(z: Any) -> Any:
        return -0.5 * z**2 - LOG_ROOT

    def gamma(z: Any, a: Any) -> Any:
        return s.xlogy(a - 1, z) - z - s.gammaln(a)

    def mass(a: Any, b: Any) -> Any:
        return np.where(a < 0, s.ndtr(b) - s.ndtr(a), s.ndtr(-a) - s.ndtr(-b))

    def student(z: Any, nu: Any) -> Any:
        tail = 0.5 * s.betainc(nu / 2, 0.5, nu / (nu + z**2))
        return np.where(z < 0, tail, 1 - tail)

    def binomial(k: Any, n: Any, p: Any) -> Any:
        return s.gammaln(n + 1) - s.gammaln(k + 1) - s.gammaln(n - k + 1) + s.xlogy(k, p) + s.xlogy(n - k, 1 - p)

    return {
        "norm": symmetric(normal, s.ndtr, s.ndtri),
        "cauchy": symmetric(lambda z: -np.log(math.pi * (1 + z**2)), lambda z: np.arctan2(1, -z) / math.pi),
        "laplace": symmetric(
            lambda z: -abs(z) - math.log(2), lambda z: np.where(z < 0, 0.5 * np.exp(z), 1 - 0.5 * np.exp(-z))
        ),
        "logistic": symmetric(lambda z: s.log_expit(z) + s.log_expit(-z), s.expit, s.logit),
        "t": symmetric(
            lambda z, nu: -(nu + 1) / 2 * np.log1p(z**2 / nu) - np.log(s.beta(nu / 2, 0.5) * np.sqrt(nu)), student
        ),
        "gumbel_r": Law(lambda z: -z - np.exp(-z), lambda z: np.exp(-np.exp(-z)), lambda z: -np.expm1(-np.exp(-z))),
        "expon": of_hazard(lambda z: -z, lambda z: z),
        "rayleigh": of_hazard(lambda z: np.log(z) - z**2 / 2, lambda z: z**2 / 2),
        "weibull_min": of_hazard(lambda z, c: np.log(c) + s.xlogy(c - 1, z) - z**c, lambda z, c: z**c),
        "pareto": of_hazard(
            lambda z, b: np.log(b) - (b + 1) * np.log(z), lambda z, b: b * np.log(z), lambda _: (1, math.inf)
        ),
        "uniform": Law(lambda z: 0 * z, lambda z: z, lambda z: 1 - z, lambda p: p, lambda: (0, 1)),
        "halfnorm": Law(
            lambda z: normal(z) + math.log(2), lambda z: s.erf(z / 2**0.5), lambda z: 2 * s.ndtr(-z), None, positive
        ),
        "lognorm": Law(
            lambda z, sigma: normal(np.log(z) / sigma) - np.log(sigma * z),
            lambda z, sigma: s.ndtr(np.log(z) / sigma),
            lambda z, sigma: s.ndtr(-np.log(z) / sigma),
            lambda p, sigma: np.exp(sigma * s.ndtri(p)),
            positive,
        ),
        "gamma": Law(gamma, lambda z, a: s.gammainc(a, z), lambda z, a: s.gammaincc(a, z), None, positive),
        "chi2": Law(
            lambda z, k: gamma(z / 2, k / 2) - math.log(2),
            lambda z, k: s.gammainc(k / 2, z / 2),
            lambda z, k: s.gammaincc(k / 2, z / 2),
            None,
            positive,
        ),
        "invgamma": Law(
            lambda z, a: gamma(1 / z, a) - 2 * np.log(z),
            lambda z, a: s.gammaincc(a, 1 / z),
            lambda z, a: s.gammainc(a, 1 / z),
            None,
            positive,
        ),
        "beta": Law(
            lambda z, a, b: s.xlogy(a - 1, z) + s.xlogy(b - 1, 1 - z) - s.betaln(a, b),
            lambda z, a, b: s.betainc(a, b, z),
            lambda z, a, b: s.betainc(b, a, 1 - z),
            None,
            lambda *_: (0, 1),
        ),
        "truncnorm": Law(
            lambda z, a, b: normal(z) - np.log(mass(a, b)),
            lambda z, a, b: mass(a, z) / mass(a, b),
            lambda z, a, b: mass(z, b) / mass(a, b),
            None,
            lambda a, b: (a, b),
        ),
        "poisson": Law(
            lambda k, mu: s.xlogy(k, mu) - mu - s.gammaln(k + 1),
            lambda k, mu: s.gammaincc(k + 1, mu),
            lambda k, mu: s.gammainc(k + 1, mu),
            None,
            positive,
        ),
        "binom": Law(
            binomial,
            lambda k, n, p: s.betainc(n - k, k + 1, 1 - p),
            lambda k, n, p: s.betainc(k + 1, n - k, p),
            None,
            lambda n, _: (0, n),
        ),
        "bernoulli": Law(
            lambda k, p: binomial(k, 1, p), lambda k, p: 1 - p + 0 * k, lambda k, p: p + 0 * k, None, lambda _: (0, 1)
        ),
    }


def where(condition: Any, special: Any, usual: Any) -> Any:
    """A condition that never holds leaves no jump in the formula."""
    return usual if script_in(condition) is None and not np.any(condition) else np.where(condition, special, usual)


def beyond(z: Any, end: Any, test: Function) -> Any:
    return False if script_in(end) is None and np.all(np.isinf(end)) else test(z, end)


def univariate(method: str, family: Any, *args: Any, **keywords: Any) -> Any:
    is_scipys = isinstance(getattr(sys.modules["scipy.stats"], family.name, None), type(family))
    law = laws().get(family.name) if is_scipys else None
    if law is None or method in ("ppf", "isf") and law.ppf is None:
        raise Untraceable(f"formulas have no `scipy.stats.{family.name}.{method}`")
    is_discrete, names = hasattr(family, "pmf"), (family.shapes or "").replace(",", " ").split()
    first = "q" if method in ("ppf", "isf") else "k" if is_discrete else "x"
    given = dict(zip([first, *names, "loc", "scale"], args, strict=False)) | keywords
    given = {"loc": 0, "scale": 1} | {name: array_of(value) for name, value in given.items()}
    x, loc, scale, shapes = given[first], given["loc"], given["scale"], [given[name] for name in names]
    if law.ppf and method in ("ppf", "isf"):
        return law.ppf(x if method == "ppf" else 1 - x, *shapes) * scale + loc
    z, (low, high) = (x - loc) / scale, law.support(*shapes)
    if method.endswith(("pdf", "pmf")):
        log = law.log_density(z, *shapes) - np.log(scale)
        value, nothing = (log, -math.inf) if method.startswith("log") else (np.exp(log), 0)
        value = where(z != np.floor(z), nothing, value) if is_discrete else value
        return where(beyond(z, low, np.less), nothing, where(beyond(z, high, np.greater), nothing, value))
    is_cdf = method.endswith("cdf")
    value = (law.cdf if is_cdf else law.sf)(np.floor(z) if is_discrete else z, *shapes)
    value = where(beyond(z, low, np.less), 1 - is_cdf, where(beyond(z, high, np.greater_equal), 0 + is_cdf, value))
    return np.log(value) if method.startswith("log") else value


def frozen_normal(method: str, law: Any, x: Any) -> Any:
    return multivariate_normal(method, None, x, law.mean, law.cov)


def multivariate_normal(method: str, _family: Any, x: Any, mean: Any = None, cov: Any = 1) -> Any:
    if script_in(cov):
        raise Untraceable("its covariance varies")
    gap = array_of(x) - (0 if mean is None else array_of(mean))
    # In one dimension, each element is a point.
    if (np.ndim(cov) == 0 or np.size(cov) == 1) and (mean is None or math.prod(shape_of(array_of(mean))) == 1):
        log = -0.5 * (gap**2 / np.ravel(cov)[0] + np.log(np.ravel(cov)[0])) - LOG_ROOT
        return log if method == "logpdf" else np.exp(log)
    count = shape_of(gap)[-1]
    root = np.linalg.cholesky(cov if np.ndim(cov) == 2 else np.eye(count) * cov)
    squares = np.sum(dot(gap, np.linalg.inv(root).T) ** 2, axis=-1)
    log = -0.5 * squares - np.log(np.diag(root)).sum() - count * LOG_ROOT
    return log if method == "logpdf" else np.exp(log)


def logsumexp(a: Any, axis: int | None = None) -> Any:
    values, script = array_of(a), script_in(a)
    if script is None or axis is not None and len(shape_of(values)) > 1:
        raise Untraceable("it takes `logsumexp` along one axis of several")
    return named(script, script.define(f"logsumexp({term_of(values, script).text})"))


def either(own: Function, original: Function) -> Function:
    @functools.wraps(original)
    def call(*args: Any, **keywords: Any) -> Any:
        return (own if script_in(*args, *keywords.values()) else original)(*args, **keywords)

    return call


def replacements() -> Iterator[tuple[Any, str, Function]]:
    """Where each stand-in goes, in as much of SciPy as has been imported."""
    if special := sys.modules.get("scipy.special"):
        yield special, "logsumexp", logsumexp
        yield special, "softplus", functools.partial(apply, "softplus")
    if stats := sys.modules.get("scipy.stats"):
        for method in METHODS:
            yield stats.rv_continuous, method, functools.partial(univariate, method)
            yield stats.rv_discrete, method, functools.partial(univariate, method)
        for method in ("pdf", "logpdf"):
            yield type(stats.multivariate_normal), method, functools.partial(multivariate_normal, method)
            yield type(stats.multivariate_normal()), method, functools.partial(frozen_normal, method)


@contextlib.contextmanager
def stand_ins(function: Function) -> Iterator[None]:
    """Also under the names by which the function reaches them, and where it is one itself."""
    with PATCHING, contextlib.ExitStack() as stack:
        swapped: dict[int, Function] = {}
        for owner, name, own in replacements():
            if original := vars(owner).get(name):
                swapped[id(original)] = either(own, original)
                stack.callback(setattr, owner, name, original)
                setattr(owner, name, swapped[id(original)])

        def twin(value: Any) -> Any:
            if isinstance(value, MethodType) and id(value.__func__) in swapped:
                return MethodType(swapped[id(value.__func__)], value.__self__)
            return swapped.get(id(value))

        for each in list(reachable(function)) if swapped else []:
            if isinstance(each, Caller) and (other := twin(each.function)):
                stack.callback(setattr, each, "function", each.function)
                each.function = other
            if not isinstance(each, FunctionType) or str(each.__module__).partition(".")[0] == "scipy":
                continue
            for name in names_in(each.__code__):
                if other := twin(each.__globals__.get(name)):
                    stack.callback(each.__globals__.__setitem__, name, each.__globals__[name])
                    each.__globals__[name] = other
            for cell in each.__closure__ or ():
                with contextlib.suppress(ValueError):
                    if other := twin(cell.cell_contents):
                        stack.callback(setattr, cell, "cell_contents", cell.cell_contents)
                        cell.cell_contents = other
        yield
