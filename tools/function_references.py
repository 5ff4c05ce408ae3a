"""Print tests/data/functions.json: each function's value, from 50-digit arithmetic, at arguments that f32 can hold.

Run: python tools/function_references.py > tests/data/functions.json
"""

import json
import random
import struct
from collections.abc import Callable
from typing import Any

import mpmath as mp

mp.mp.dps = 50
POINTS = 120
Draw = Callable[[], float]


def single(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def even(low: float, high: float) -> Draw:
    return lambda: random.uniform(low, high)


def spread(low: float, high: float, signed: bool = False) -> Draw:
    """Even in the logarithm."""
    return lambda: (random.choice([-1, 1]) if signed else 1) * low * (high / low) ** random.random()


def either(*draws: Draw) -> Draw:
    return lambda: random.choice(draws)()


def quantile(p: Any) -> Any:
    tail = min(p, 1 - p)
    return mp.sign(p - 0.5) * mp.findroot(lambda x: mp.log(mp.ncdf(-x) / tail), mp.sqrt(-2 * mp.log(2 * tail)))


SMALL = spread(1e-10, 1, signed=True)
POSITIVE = either(spread(1e-30, 1e30), even(0.5, 2))
ANY = either(spread(1e-15, 1e15, signed=True), even(-3, 3))
FUNCTIONS: dict[str, tuple[Callable[..., Any], list[Draw]]] = {
    "exp": (mp.exp, [either(even(-85, 88), SMALL)]),
    "expm1": (mp.expm1, [either(even(-20, 20), even(-1, 1), SMALL)]),
    "log": (mp.log, [POSITIVE]),
    "log2": (lambda x: mp.log(x, 2), [POSITIVE]),
    "log10": (mp.log10, [POSITIVE]),
    "log1p": (mp.log1p, [either(even(-0.99, 3), SMALL, POSITIVE)]),
    "sqrt": (mp.sqrt, [POSITIVE]),
    "cbrt": (lambda x: mp.sign(x) * mp.cbrt(abs(x)), [ANY]),
    "pow": (mp.power, [spread(0.05, 20), even(-4, 4)]),
    "hypot": (mp.hypot, [spread(1e-30, 1e30, signed=True), ANY]),
    "sin": (mp.sin, [either(even(-5000, 5000), even(-7, 7), SMALL)]),
    "cos": (mp.cos, [either(even(-5000, 5000), even(-7, 7), SMALL)]),
    "tan": (mp.tan, [either(even(-5000, 5000), even(-7, 7), SMALL)]),
    "asin": (mp.asin, [either(even(-1, 1), SMALL)]),
    "acos": (mp.acos, [either(even(-1, 1), even(0.999, 1))]),
    "atan": (mp.atan, [ANY]),
    "atan2": (mp.atan2, [ANY, ANY]),
    "sinh": (mp.sinh, [either(even(-80, 80), even(-1, 1), SMALL)]),
    "cosh": (mp.cosh, [either(even(-80, 80), SMALL)]),
    "tanh": (mp.tanh, [either(even(-200, 200), even(-2, 2), SMALL)]),
    "erf": (mp.erf, [either(even(-5, 5), SMALL)]),
    "erfc": (mp.erfc, [even(-5, 5)]),
    "gamma": (mp.gamma, [either(even(-10, 10), SMALL)]),
    "lgamma": (lambda x: mp.loggamma(x).real, [either(even(-10, 10), spread(1e-10, 1e10))]),
    "normcdf": (mp.ncdf, [even(-7, 7)]),
    "norminv": (quantile, [either(even(1e-6, 1 - 1e-6), spread(1e-35, 1e-2))]),
}


def main() -> None:
    random.seed(1)
    lines = []
    for name, (function, draws) in FUNCTIONS.items():
        rows = []
        for _ in range(POINTS):
            arguments = [single(draw()) for draw in draws]
            rows.append([*arguments, float(function(*map(mp.mpf, arguments)))])
        lines.append(f"{json.dumps(name)}: {json.dumps(rows, separators=(',', ':'))}")
    print("{\n" + ",\n".join(lines) + "\n}")


if __name__ == "__main__":
    main()
