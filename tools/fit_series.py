"""Fit the polynomials behind the elementary functions and print src/graph/coefficients.rs.

Run: python tools/fit_series.py > src/graph/coefficients.rs && cargo fmt
"""

from collections.abc import Callable
from typing import Any

import mpmath as mp

mp.mp.dps = 60
Function = Callable[[Any], Any]
TOLERANCES = {"F32": 2.0**-25, "F64": 2.0**-54}
# The quantile's tail reaches the smallest number of each format.
LARGEST_W = {"F32": 104, "F64": 745}


def erfc_scaled(t: Any) -> Any:
    x = 3 * (1 + t) / (1 - t)
    return mp.erfc(x) * mp.exp(x * x) * (1 + 2 * x)


def gamma_scaled(t: Any) -> Any:
    x = 3 * (1 + t) / (1 - t)
    return mp.exp(mp.loggamma(x + 1) - (x + 0.5) * mp.log(x + 1) + x + 1)


def digamma_scaled(t: Any) -> Any:
    x = 3 * (1 + t) / (1 - t)
    return (mp.digamma(x + 1) - mp.log(x + 1)) * (x + 1)


def quantile_ratio(w: Any) -> Any:
    """The normal quantile of p over 2p - 1, where w = -log(4p(1 - p))."""
    y = mp.sqrt(-mp.expm1(-w))
    log_tail = -w - mp.log(1 + y)
    root = mp.findroot(lambda x: mp.log(mp.erfc(x)) - log_tail, mp.sqrt(w))
    return root * mp.sqrt(2) / y


def quantile_tail(t: Any) -> Any:
    inverse_root = t + 0.25
    return quantile_ratio(inverse_root**-2) * inverse_root


def of_square(f: Function) -> Function:
    return lambda z: f(mp.sqrt(z))


def fit(f: Function, low: float, high: float, tolerance: float) -> list[Any]:
    """The shortest Chebyshev fit within the relative tolerance, in rising powers."""
    nodes = 64
    angles = [mp.pi * (k + mp.mpf(0.5)) / nodes for k in range(nodes)]
    middle, half = (mp.mpf(low) + high) / 2, (mp.mpf(high) - low) / 2
    values = [f(middle + half * mp.cos(a)) for a in angles]
    weights = [2 * mp.fdot(values, [mp.cos(j * a) for a in angles]) / nodes for j in range(nodes)]
    weights[0] /= 2
    allowed = tolerance * min(abs(v) for v in values)
    length = next(n for n in range(1, nodes) if sum(abs(w) for w in weights[n:]) < allowed)

    def truncated(x: Any) -> Any:
        return sum(w * mp.chebyt(j, (x - middle) / half) for j, w in enumerate(weights[:length]))

    return list(reversed(mp.chebyfit(truncated, [low, high], length)))


def main() -> None:
    series: dict[str, tuple[Function, float, float]] = {
        "EXP": (lambda r: mp.expm1(r) / r, -0.35, 0.35),
        "LOG": (of_square(lambda s: 2 * mp.atanh(s) / s), 0, 0.0315),
        "SIN": (of_square(lambda r: (mp.sin(r) / r - 1) / r**2), 0, 0.63),
        "COS": (of_square(lambda r: (mp.cos(r) - 1) / r**2), 0, 0.63),
        "ATAN": (of_square(lambda t: mp.atan(t) / t), 0, 0.172),
        "ERF": (of_square(lambda x: mp.erf(x) / x), 0, 1),
        "ERFC": (erfc_scaled, -1, 0.82),
        "GAMMA": (gamma_scaled, -1, 1),
        "LOG1P": (lambda e: mp.log1p(e) / e, 0, 1),
        "DIGAMMA": (digamma_scaled, -1, 1),
        "EXPI": (lambda x: (mp.ei(x) - mp.euler - mp.log(abs(x))) / x, -1, 1),
        "DILOG": (lambda u: mp.polylog(2, -mp.expm1(-u)).real / u, -0.7, 0.7),
        "QUANTILE_CENTRE": (lambda t: quantile_ratio(t + 2.5), -2.5, 2.5),
    }
    print("//! Polynomial coefficients in rising powers, written by `tools/fit_series.py`.\n")
    print("#![allow(clippy::approx_constant)]\n")
    for kind, tolerance in TOLERANCES.items():
        fits = {name: fit(f, low, high, tolerance) for name, (f, low, high) in series.items()}
        fits["QUANTILE_TAIL"] = fit(quantile_tail, LARGEST_W[kind] ** -0.5 - 0.25, 5**-0.5 - 0.25, 4 * tolerance)
        for name, terms in fits.items():
            print(f"pub const {name}_{kind}: &[f64] = &[{', '.join(repr(float(c)) for c in terms)}];")


if __name__ == "__main__":
    main()
