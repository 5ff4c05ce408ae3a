"""PyPI's `vegas` on a compiled race integrand. Usage: pypi_vegas.py INDEX EVALUATIONS SEED"""

import ctypes
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import gvar
import numpy as np
import vegas
from programs import ROOT


def run(function: Callable[[Any], Any], limits: list[list[float]], evaluations: float, seed: int) -> dict[str, float]:
    """A fifth of the budget trains, in ten iterations; four larger ones make the estimate."""
    count = 0

    def counted(points: Any) -> Any:
        nonlocal count
        count += len(points)
        return function(points)

    gvar.ranseed(seed)
    start = time.perf_counter()
    integrator, integrand = vegas.Integrator(limits), vegas.lbatchintegrand(counted)
    integrator(integrand, nitn=10, neval=evaluations / 50)
    result = integrator(integrand, nitn=4, neval=(evaluations - count) / 4)
    return {"value": result.mean, "error": result.sdev, "evaluations": count, "seconds": time.perf_counter() - start}


def main() -> None:
    index, library = int(sys.argv[1]), ctypes.CDLL(str(ROOT / "target/peers/integrands.so"))
    library.lower_limit.restype = ctypes.c_double

    def compiled(points: Any) -> Any:
        points, values = np.ascontiguousarray(points), np.empty(len(points))
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (points, values)]
        library.evaluate(index, *pointers, ctypes.c_long(len(values)))
        return values

    limits = [[library.lower_limit(index), 1.0]] * library.dimension(index)
    print(json.dumps(run(compiled, limits, float(sys.argv[2]), int(sys.argv[3]))))


if __name__ == "__main__":
    main()
