"""Print tests/data/special.json: special and complex functions and quantiles, from 50-digit arithmetic.

A row has the arguments, which f32 can hold, the value, and the size that an error is measured against: that of the
value, and of what a relative change of each argument does to it.

Run: python tools/special_references.py > tests/data/special.json
"""

import json
import random
from collections.abc import Callable
from typing import Any

import mpmath as mp
import scipy.special
from function_references import ANY, POSITIVE, SMALL, Draw, either, even, single, spread

POINTS = 60
STEP = mp.mpf(10) ** -20
Function = Callable[..., Any]


def whole(low: int, high: int) -> Draw:
    return lambda: random.randint(low, high)


def gamma_tails(a: Any, x: Any) -> tuple[Any, Any]:
    return mp.gammainc(a, 0, x, regularized=True), mp.gammainc(a, x, mp.inf, regularized=True)


def beta_tails(a: Any, b: Any, logit: Any) -> tuple[Any, Any]:
    def lower(a: Any, b: Any, x: Any, y: Any) -> Any:
        return x**a * y**b / (a * mp.beta(a, b)) * mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6)

    x, y = mp.sigmoid(logit), mp.sigmoid(-logit)
    if x < (a + 1) / (a + b + 2):
        return (tail := lower(a, b, x, y)), 1 - tail
    return 1 - (tail := lower(b, a, y, x)), tail


def inverse(tails: Function, logit: Any, guess: float) -> Any:
    start = mp.mpf(guess)
    return mp.findroot(lambda s: mp.log(mp.fdiv(*tails(s))) - logit, (start, start + 1e-9), tol=1e-70, verify=False)


def gamma_quantile(a: Any, logit: Any) -> Any:
    invert = scipy.special.gammaincinv if logit < 0 else scipy.special.gammainccinv
    guess = invert(float(a), float(mp.sigmoid(-abs(logit))))
    return mp.exp(inverse(lambda s: gamma_tails(a, mp.exp(s)), logit, mp.log(max(guess, 1e-300))))


def beta_quantile(a: Any, b: Any, logit: Any) -> Any:
    if logit > 0:
        return 1 - beta_quantile(b, a, -logit)
    guess = min(max(scipy.special.betaincinv(float(a), float(b), float(mp.sigmoid(logit))), 1e-300), 1 - 1e-15)
    return mp.sigmoid(inverse(lambda s: beta_tails(a, b, s), logit, scipy.special.logit(guess)))


ORDER = either(whole(0, 3), even(-4, 4), spread(0.01, 60))
RADIUS = either(spread(1e-3, 1e3), even(0, 40), spread(1e-12, 1))
SHAPE = either(spread(0.05, 500), even(0.3, 6))
LOGIT = either(even(-4, 4), even(-40, 40))
PART = either(even(-3, 3), spread(1e-4, 30, signed=True))
BESSEL = {"besselj": mp.besselj, "bessely": mp.bessely, "besseli": mp.besseli, "besselk": mp.besselk}
COMPLEX = [
    "exp",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
    "conj",
    "arg",
]
CASES: dict[str, tuple[Function, list[Draw]]] = {
    "asinh(a)": (mp.asinh, [ANY]),
    "acosh(a)": (mp.acosh, [either(even(1, 1.01), spread(1, 1e15))]),
    "atanh(a)": (mp.atanh, [either(even(-1, 1), SMALL)]),
    "sinc(a)": (mp.sincpi, [either(even(-30, 30), SMALL)]),
    "expit(a)": (mp.sigmoid, [either(even(-80, 80), SMALL)]),
    "softplus(a)": (lambda x: mp.log1p(mp.exp(x)), [either(even(-80, 200), even(-3, 3))]),
    "xlogy(a, b)": (lambda x, y: x * mp.log(y), [ANY, POSITIVE]),
    "mod(a, b)": (lambda x, y: x - y * mp.floor(x / y), [even(-50, 50), spread(0.1, 10, signed=True)]),
    "digamma(a)": (mp.digamma, [either(even(-10, 10), spread(1e-10, 1e10))]),
    "beta(a, b)": (mp.beta, [either(SHAPE, even(-5, 0)), SHAPE]),
    "gammainc(a, a*b)": (lambda a, b: gamma_tails(a, a * b)[0], [SHAPE, either(even(0.7, 1.3), spread(1e-3, 30))]),
    "gammaincc(a, a*b)": (lambda a, b: gamma_tails(a, a * b)[1], [SHAPE, either(even(0.7, 1.3), spread(1e-3, 30))]),
    "betainc(a, b, c)": (lambda a, b, x: beta_tails(a, b, mp.log(x / (1 - x)))[0], [SHAPE, SHAPE, even(0, 1)]),
    "expi(a)": (mp.ei, [either(even(-80, 80), even(-6, 6), SMALL)]),
    "dilog(a)": (lambda x: mp.polylog(2, x).real, [either(even(-2, 1), SMALL, lambda: -spread(1, 1e9)())]),
    "ellipk(a)": (mp.ellipk, [either(even(-1, 1), even(0.999, 1), lambda: -spread(1, 1e15)())]),
    "ellipe(a)": (mp.ellipe, [either(even(-1, 1), even(0.999, 1), lambda: -spread(1, 1e15)())]),
    **{f"{name}(a, b)": (function, [ORDER, RADIUS]) for name, function in BESSEL.items()},
    **{
        f"{name}({order}, a)": (lambda x, f=function, order=order: f(order, x), [RADIUS])
        for name, function in BESSEL.items()
        for order in (0, 1, -0.25, 17.5)
    },
    "gamma_quantile(a, b)": (gamma_quantile, [SHAPE, LOGIT]),
    "beta_quantile(a, b, c)": (beta_quantile, [SHAPE, SHAPE, LOGIT]),
    **{f"gamma_quantile({a}, a)": (lambda p, a=a: gamma_quantile(mp.mpf(a), p), [LOGIT]) for a in (0.25, 3, 400)},
    **{
        f"beta_quantile({a}, {b}, a)": (lambda p, a=a, b=b: beta_quantile(mp.mpf(a), mp.mpf(b), p), [LOGIT])
        for a, b in ((0.5, 0.5), (2, 5), (300, 0.5))
    },
    **{f"{name}(a + b*1j)": (lambda a, b, name=name: getattr(mp, name)(a + 1j * b), [PART, PART]) for name in COMPLEX},
    "abs(a + b*1j)": (mp.hypot, [ANY, ANY]),
    "(c + 1j)/(a + b*1j)": (lambda a, b, c: (c + 1j) / (a + 1j * b), [ANY, ANY, PART]),
    "(a + b*1j)^-3": (lambda a, b: (a + 1j * b) ** -3, [PART, PART]),
    "(a + b*1j)^c": (lambda a, b, c: (a + 1j * b) ** c, [PART, PART, even(-3, 3)]),
    "(a + b*1j)^(c + 1j)": (lambda a, b, c: (a + 1j * b) ** (c + 1j), [PART, PART, even(-3, 3)]),
}


def row(function: Function, draws: list[Draw]) -> list[Any]:
    """At arguments where the value is well within the range of f32."""
    while True:
        arguments = [mp.mpf(single(draw())) for draw in draws]
        value = function(*arguments)
        if 1e-30 < abs(value) < 1e30:
            break
    moved = ([each * (1 + STEP * (k == place)) for k, each in enumerate(arguments)] for place in range(len(draws)))
    size = abs(value) + sum(abs(function(*each) - value) / STEP for each in moved)
    return [[float(each) for each in arguments], [float(value.real), float(value.imag)], float(f"{float(size):.2e}")]


def main() -> None:
    lines = []
    for formula, (function, draws) in CASES.items():
        random.seed(formula)
        rows = [row(function, draws) for _ in range(POINTS)]
        lines.append(f"{json.dumps(formula)}: {json.dumps(rows, separators=(',', ':'))}")
    print("{\n" + ",\n".join(lines) + "\n}")


if __name__ == "__main__":
    main()
