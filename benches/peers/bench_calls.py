"""Counts of evaluations: of a dear Python function beside SciPy's Sobol points, and of integrands of low rank."""

import statistics
from typing import Any

import numpy as np
from programs import DIGITS, RACE, heading, integrate, ours, peak_megabytes, row, verdict
from scipy.stats import qmc

import montegrate

SEEDS = range(1, 6)
TRUTH = 0.6717091958897551
# SciPy's `qmc_quad` takes so many scramblings.
REPLICATES = 8
MOST_SOBOL_BITS = 20


def smooth(x: Any) -> Any:
    return 1 / (1 + 0.2 * np.sum(x, axis=0))


def our_calls(tolerance: float, budget: int, seed: int) -> int:
    """Every point that the function is given, those outside the budget too."""
    calls = 0

    def counted(x: Any) -> Any:
        nonlocal calls
        calls += np.size(x) // 5
        return smooth(x)

    result = montegrate.integrate(counted, [(0, 1)] * 5, rtol=tolerance, samples=budget, seed=seed, trace=False)
    if abs(result.value - TRUTH) > 5 * result.error or result.warnings:
        raise RuntimeError(f"montegrate is wrong or warns: {result}")
    return calls


def sobol_calls(tolerance: float, seed: int) -> float:
    for bits in range(4, MOST_SOBOL_BITS):
        engines = [qmc.Sobol(5, seed=seed * REPLICATES + index) for index in range(REPLICATES)]
        means = [float(np.mean(smooth(engine.random_base2(bits).T))) for engine in engines]
        if max(statistics.stdev(means) / REPLICATES**0.5, abs(statistics.mean(means) - TRUTH)) <= tolerance * TRUTH:
            return REPLICATES << bits
    return float("inf")


def evaluations(case: dict[str, Any], *options: str) -> int:
    return max(ours(case, "--rtol", "1e-9", "--seed", str(seed), *options).evaluations for seed in SEEDS)


def in_dimensions(axes: int) -> dict[str, dict[str, Any]]:
    wave = ((np.exp(0.5j) - 1) / 0.5j) ** axes
    kinds = {"product": ("prod(0.5+1.5*x^2)", 1.0), "cosine of a sum": ("cos(0.5*sum(x))", wave.real)}
    variables = [f"x[1..{axes}]=0..1"]
    return {
        name: {"name": name, "formula": formula, "variables": variables, "value": value}
        for name, (formula, value) in kinds.items()
    }


def main() -> None:
    heading("1/(1+0.2·Σx) in 5 dimensions, untraced", "our calls", "SciPy's Sobol points", "target")
    for tolerance, target in [(1e-3, 2500), (1e-8, 20_000)]:
        calls = max(our_calls(tolerance, 2 * target, seed) for seed in SEEDS)
        theirs = statistics.median(sobol_calls(tolerance, seed) for seed in SEEDS)
        row(f"{tolerance:.0e}", f"{calls:,}", f"{theirs:,}", f"{target:,}, {verdict(calls <= target)}")

    heading("low rank", "evaluations to 1e-9", "target")
    for case in (case for case in RACE + DIGITS if case.get("low_rank")):
        count = evaluations(case)
        row(case["name"], f"{count:,}", f"400,000, {verdict(count <= 4e5)}")

    heading("`cross` to 1e-9", "evaluations in 10 dimensions", "in 100", "ratio (target 15)", "memory (target 300 MB)")
    for name, case in in_dimensions(100).items():
        few, many = (evaluations(own, "--method", "cross") for own in (in_dimensions(10)[name], case))
        megabytes = peak_megabytes(integrate(case, "--rtol", "1e-9", "--method", "cross"))
        growth = f"{many / few:.1f}, {verdict(many <= 15 * few)}"
        row(name, f"{few:,}", f"{many:,}", growth, f"{megabytes:.0f} MB, {verdict(megabytes < 300)}")


if __name__ == "__main__":
    main()
