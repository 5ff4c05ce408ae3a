"""Integrals that need a specialist's tool: their errors at a budget, and the time to that tool's true error."""

import json
import math
import os
import statistics
import sys
from pathlib import Path
from typing import Any

from programs import GROUPS, Run, heading, integrate, row, timed, verdict

WORK = {case["name"]: case for case in GROUPS["work"]}
# Each peer, and how many seeds it runs.
PEERS = {
    "asian-64": ("QMCPy", 5),
    "linear-tail-10": ("OpenTURNS", 5),
    "load-over-strength": ("OpenTURNS", 5),
    "shells-10": ("nautilus", 2),
    "funnel-10": ("nautilus", 1),
}
SEEDS, TIMED_SEEDS = range(1, 101), range(1, 21)
# The mean of so many deviates passes this many of its standard errors once in 1,000 tries, over all the cases.
BIASED = 4.1


def result_of(case: dict[str, Any], seed: int, *options: str) -> dict[str, Any]:
    return dict(json.loads(timed(integrate(case, "--seed", str(seed), "--threads", "1", *options))[0]))


def true_error(case: dict[str, Any], values: list[float]) -> float:
    """Relative, as a root mean square."""
    return math.sqrt(statistics.fmean((value / case["value"] - 1) ** 2 for value in values))


def at_its_budget(case: dict[str, Any]) -> None:
    results = [result_of(case, seed, "-n", str(case["samples"])) for seed in SEEDS]
    quiet, truth, doubt = [own for own in results if not own["warnings"]], case["value"], case.get("uncertainty", 0)
    good = sum(own["error"] <= case["rtol"] * truth for own in quiet)
    worst = max(abs(own["value"] - truth) / math.hypot(own["error"], doubt) for own in quiet)
    # Rounding and the reference's own uncertainty are the same for every seed.
    shared = math.hypot(doubt, statistics.median(own["rounding_error"] for own in results))
    values = [own["value"] for own in results]
    bias = (statistics.fmean(values) - truth) / math.hypot(statistics.stdev(values) / len(values) ** 0.5, shared)
    row(
        case["name"],
        f"{case['samples']:.0e}",
        f"{case['rtol']:.0e}",
        f"{statistics.median(own['error'] for own in results) / truth:.1e}",
        good,
        f"{bias:+.1f}",
        f"{worst:.1f}",
        f"{1e3 * statistics.median(own['seconds'] for own in results):.0f}",
        verdict(good >= 0.9 * len(results) and abs(bias) < BIASED and worst < 5),
    )


def race(case: dict[str, Any], peer: str, seeds: int) -> None:
    command = [sys.executable, str(Path(__file__).with_name("specialists.py")), case["name"]]
    runs = [Run(**json.loads(timed([*command, str(seed + 1)])[0])) for seed in range(seeds)]
    theirs, goal = statistics.median(run.seconds for run in runs), true_error(case, [run.value for run in runs])
    # A peer that misses its tolerance does not loosen ours.
    tolerance = min(goal, case["rtol"])
    while True:
        results = [result_of(case, seed, "--rtol", str(tolerance)) for seed in TIMED_SEEDS]
        if (reached := true_error(case, [own["value"] for own in results])) <= goal:
            break
        tolerance *= 0.8
    ours = statistics.median(own["seconds"] for own in results)
    cells = [f"{goal:.1e}", f"{theirs:.3g}", f"{reached:.1e}", f"{ours:.3g}", f"{theirs / ours:.0f}×"]
    row(case["name"], peer, *cells, verdict(theirs >= 10 * ours))


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    heading("integral", "samples", "rtol", "error", "runs within, of 100", "bias, σ", "worst, σ", "ms", "target")
    for case in WORK.values():
        at_its_budget(case)
    heading(
        "integral", "peer", "its true error", "its seconds", "our true error", "our seconds", "sooner", "target 10×"
    )
    for name, (peer, seeds) in PEERS.items():
        race(WORK[name], peer, seeds)


if __name__ == "__main__":
    main()
