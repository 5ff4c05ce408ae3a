"""Tables and data against NumPy, compiled functions against GSL, worker processes, and many bins against few."""

import ctypes
import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from programs import ROOT, heading, row, verdict  # isort: skip  # It gives NumPy one thread, so it comes first.

import numpy as np

import montegrate

REPEATS = 5
PLAIN: dict[str, Any] = {"method": "plain", "threads": 1, "device": "cpu", "seed": 1}
LIKELIHOOD = "eta = b[1] + b[2]*u + b[3]*v; exp((sum(y*eta - softplus(eta)) - best)/len(y))"
LIBRARY = ROOT / "target/peers/compiled.so"


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def time_ratio(first: Callable[[], object], second: Callable[[], object]) -> float:
    """The machine's speed drifts, so each run has its peer's beside it."""
    return statistics.median(seconds(first) / seconds(second) for _ in range(REPEATS))


def report(what: str, ratio: float, target: float) -> None:
    row(what, f"{ratio:.2f}×", f"{target}×, {verdict(ratio >= target)}")


def numpy_mean(function: Callable[[Any], Any], dimensions: int, samples: int, batch: int) -> tuple[float, float]:
    generator, total, squares = np.random.default_rng(1), 0.0, 0.0
    for _ in range(samples // batch):
        values = function(generator.random((dimensions, batch)))
        total, squares = total + values.sum(), squares + values @ values
    count = samples // batch * batch
    return total / count, math.sqrt((squares / count - (total / count) ** 2) / count)


def against_numpy(what: str, ours: Callable[..., montegrate.Result], theirs: Callable[..., Any], samples: int) -> None:
    """NumPy has the batch size that suits it best, and a fifth of our samples."""
    batches = [size for size in (8, 64, 1024, 8192, 65536) if size <= samples // 100]
    batch = min(batches, key=lambda size: seconds(partial(theirs, samples // 50, size)))
    value, error = theirs(samples // 5, batch)
    for precision in ("auto", "f64"):
        run = partial(ours, samples=samples, precision=precision, **PLAIN)
        result = run()
        if abs(result.value - value) > 5 * math.hypot(result.error, error):
            raise RuntimeError(f"{what}: {result}, and NumPy has {value} ± {error}")
        ratio = 5 * time_ratio(partial(theirs, samples // 5, batch), run)
        report(f"{what}, {result.precision} ({precision})", ratio, 5)


def table() -> None:
    xs = np.sort(np.random.default_rng(2).random(1000)) ** 2
    ys = np.sin(20 * xs) + 2
    ours = partial(montegrate.integrate, "interp(x, xs, ys) * exp(-x)", x=(0, 1), params={"xs": xs, "ys": ys})
    theirs = partial(numpy_mean, lambda x: np.interp(x[0], xs, ys) * np.exp(-x[0]), 1)
    against_numpy("`interp` of 1,000 uneven points, against NumPy", ours, theirs, 50_000_000)


def regression(rows: int) -> dict[str, Any]:
    generator = np.random.default_rng(3)
    u, v = generator.normal(size=(2, rows))
    eta = 0.3 + 0.7 * u + 0.5 * v
    y = (generator.random(rows) < 1 / (1 + np.exp(-eta))).astype(float)
    return {"u": u, "v": v, "y": y, "best": np.sum(y * eta - np.logaddexp(0, eta))}


def likelihood() -> None:
    data = regression(5000)
    design = np.stack([np.ones(5000), data["u"], data["v"]])

    def function(b: Any) -> Any:
        # Quicker than logaddexp, which NumPy does not vectorise.
        eta = b.T @ design
        return np.exp((eta @ data["y"] - np.log1p(np.exp(eta)).sum(axis=1) - data["best"]) / 5000)

    ours = partial(montegrate.integrate, LIKELIHOOD, ["b[1..3]=0..1"])
    theirs = partial(numpy_mean, function, 3)
    against_numpy("a logistic likelihood of 5,000 rows, against NumPy", partial(ours, params=data), theirs, 1_000_000)
    many = partial(ours, params=regression(100_000), **PLAIN)
    start = statistics.median(seconds(partial(many, samples=100)) for _ in range(REPEATS))
    row("100,000 rows, compiled and run at 100 points", f"{start:.2f} s", f"1 s, {verdict(start < 1)}")
    growth = time_ratio(partial(many, samples=3e4), partial(ours, params=regression(10_000), samples=3e4, **PLAIN))
    row("the time of 100,000 rows against 10,000", f"{growth:.1f}×", "about 10×")


def compiled() -> None:
    library = ctypes.CDLL(str(LIBRARY))
    library.gsl_plain.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t
    for name, dimensions, samples in [("square", 1, 40_000_000), ("gaussian", 4, 10_000_000), ("wave", 16, 3_000_000)]:
        limits, options = [(0, 1)] * dimensions, {"library": f"{LIBRARY}:{name}", "samples": samples, **PLAIN}
        theirs = partial(library.gsl_plain, library[f"{name}_for_gsl"], dimensions, samples)
        ratio = time_ratio(theirs, partial(montegrate.integrate, None, limits, **options))
        report(f"a compiled {name} in {dimensions} dimensions, against GSL", ratio, 1)


def millisecond(x: float) -> float:
    """It counts the processor's time, so two of them gain nothing on one core."""
    end = time.process_time() + 1e-3
    while time.process_time() < end:
        pass
    return math.exp(x)


def workers() -> None:
    for method in ("plain", "auto"):
        run = partial(montegrate.integrate, millisecond, x=(0, 1), samples=4000, method=method, seed=1)
        ratio = time_ratio(partial(run, workers=1), partial(run, workers=2))
        report(f"two workers against one, on 4,000 calls of 1 ms, {method}", ratio, 1.8)


def bins() -> None:
    for device, method, samples in [("cpu", "plain", 5e7), ("cpu", "auto", 5e7), ("gpu", "plain", 2e7)]:
        options = {**PLAIN, "device": device, "method": method, "samples": samples}
        run = partial(montegrate.integrate, "exp(-25*sum((x-0.5)^2))", ["x[1..4]=0..1"], **options)
        many, few = (partial(run, histogram=f"sum(x)=0.5..4:{count}:log") for count in (1000, 10))
        kind = many().device["kind"]
        ratio = time_ratio(many, few)
        row(
            f"the time of 1,000 uneven bins against 10, {method}, {kind}",
            f"{ratio:.2f}×",
            f"1.5×, {verdict(ratio <= 1.5)}",
        )


def main() -> None:
    heading("what", "measured", "target")
    for part in (table, likelihood, compiled, workers, bins):
        part()


if __name__ == "__main__":
    main()
