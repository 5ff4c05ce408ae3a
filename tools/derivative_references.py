"""Print tests/data/derivatives.json: each function's first two derivatives by each argument, from 80-digit arithmetic.

A row has the arguments, which f32 can hold, and for each derivative its value and the size that an error is measured
against: that of the derivative, of what a relative change of each argument does to it, and of the one before it.

Run: python tools/derivative_references.py > tests/data/derivatives.json
"""

import json
import random
from typing import Any

import mpmath as mp
from function_references import FUNCTIONS, Draw, single
from special_references import CASES, Function

POINTS = 16
STEP = mp.mpf(10) ** -12
# The chain rule multiplies a few such numbers, in f32 too.
LARGEST = 1e9


def moved(arguments: list[Any], place: int, steps: int) -> list[Any]:
    return [each + steps * STEP * (abs(each) or 1) * (k == place) for k, each in enumerate(arguments)]


def differences(function: Function, arguments: list[Any], place: int) -> list[Any]:
    """The value, and central differences of the fourth order."""
    a, b, c, d, e = (function(*moved(arguments, place, steps)).real for steps in range(-2, 3))
    step = STEP * (abs(arguments[place]) or 1)
    return [c, (a - 8 * b + 8 * d - e) / (12 * step), (-a + 16 * b - 30 * c + 16 * d - e) / (12 * step**2)]


def row(function: Function, draws: list[Draw], place: int) -> list[Any]:
    while True:
        arguments = [mp.mpf(single(draw())) for draw in draws]
        if all(each == 0 or 1 / LARGEST < abs(each) < LARGEST for each in arguments):
            found = differences(function, arguments, place)
            if all(abs(each) < LARGEST for each in found) and abs(found[0]) > 1 / LARGEST:
                break
    near = [differences(function, moved(arguments, k, 1), place) for k in range(len(draws))]
    sizes = [abs(own) + sum(abs(each[order] - own) / STEP for each in near) for order, own in enumerate(found)]
    for order in (1, 2):
        sizes[order] += sizes[order - 1] / (1 + abs(arguments[place]))
    pairs = [[float(found[order]), float(f"{float(sizes[order]):.2e}")] for order in (1, 2)]
    return [[float(each) for each in arguments], pairs]


def main() -> None:
    mp.mp.dps = 80
    plain = {f"{name}({', '.join('ab'[: len(own[1])])})": own for name, own in FUNCTIONS.items()}
    lines = []
    for formula, (function, draws) in (plain | CASES).items():
        random.seed(formula)
        rows = [[row(function, draws, place) for _ in range(POINTS)] for place in range(len(draws))]
        lines.append(f"{json.dumps(formula)}: {json.dumps(rows, separators=(',', ':'))}")
    print("{\n" + ",\n".join(lines) + "\n}")


if __name__ == "__main__":
    main()
