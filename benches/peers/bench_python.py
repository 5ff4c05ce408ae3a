"""A NumPy function: traced against the same formula as text, and untraced against PyPI's `vegas`."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pypi_vegas
from programs import GAUSSIAN, heading, row, verdict

import montegrate

LIMITS = [(0.0, 1.0)] * 4


def gaussian(x: Any) -> Any:
    return np.exp(-25 * np.sum((x - 0.5) ** 2, axis=0))


def seconds(call: Callable[[], montegrate.Result]) -> float:
    start = time.perf_counter()
    result = call()
    elapsed = time.perf_counter() - start
    if abs(result.value - GAUSSIAN["value"]) > 5 * result.error:
        raise RuntimeError(f"wrong result: {result}")
    return elapsed


def main() -> None:
    heading("what", "measured", "target")
    options: dict[str, Any] = {"method": "plain", "samples": 2e8, "threads": 1, "device": "cpu", "seed": 1}
    share = statistics.median(
        seconds(lambda: montegrate.integrate(GAUSSIAN["formula"], GAUSSIAN["variables"], **options))
        / seconds(lambda: montegrate.integrate(gaussian, LIMITS, trace=True, **options))
        for _ in range(5)
    )
    row("a traced function's speed, against text", f"{share:.0%}", f"90%, {verdict(share >= 0.9)}")
    other = pypi_vegas.run(lambda points: gaussian(points.T), [list(ends) for ends in LIMITS], 1e7, 1)
    ratio = other["seconds"] / seconds(
        lambda: montegrate.integrate(gaussian, LIMITS, trace=False, atol=other["error"], seed=1)
    )
    row("untraced, time to the error of `vegas` at 1e7", f"{ratio:.0f}× faster", f"faster, {verdict(ratio > 1)}")


if __name__ == "__main__":
    main()
