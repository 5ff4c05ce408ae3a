"""Runs montegrate and its peers, each as a program of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
COMMAND = str(ROOT / "target/release/montegrate")
GROUPS: dict[str, list[dict[str, Any]]] = json.loads((ROOT / "tests/data/integrals.json").read_text())
RACE, DIGITS = GROUPS["race"], GROUPS["digits"]
GAUSSIAN = RACE[0]


@dataclass
class Run:
    value: float
    error: float
    evaluations: int
    seconds: float
    # montegrate's alone: the method that gave the result, and its time without the process's start and end.
    method: str = ""
    own_seconds: float = 0.0

    @property
    def rate(self) -> float:
        return self.evaluations / self.seconds

    def sigmas_from(self, truth: float) -> float:
        return abs(self.value - truth) / self.error if self.error else float("inf")


def timed(command: Sequence[str], keep_output: bool = True) -> tuple[str, float]:
    """A command's output, and the seconds from its start to its exit."""
    start = time.perf_counter()
    output = subprocess.PIPE if keep_output else subprocess.DEVNULL
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, check=False)
    if done.returncode != 0:
        raise RuntimeError(f"{command} ended with {done.returncode}: {done.stderr}")
    return done.stdout, time.perf_counter() - start


def peak_megabytes(command: Sequence[str]) -> float:
    with tempfile.NamedTemporaryFile("r") as report:
        timed(["time", "-f", "%M", "-o", report.name, *command], keep_output=False)
        return int(report.read()) / 1024


def integrate(case: dict[str, Any], *options: str) -> list[str]:
    return [COMMAND, "integrate", case["formula"], *case["variables"], "--json", *options]


def ours(case: dict[str, Any], *options: str) -> Run:
    """The time is the whole process's. A result more than 5 sigma from the truth ends the benchmark."""
    output, seconds = timed(integrate(case, *options))
    result = json.loads(output)
    run = Run(result["value"], result["error"], result["evaluations"], seconds, result["method"], result["seconds"])
    if run.sigmas_from(case["value"]) > 5 or result["warnings"]:
        raise RuntimeError(f"montegrate is wrong or warns on {case['name']} with {options}: {output}")
    return run


def peer(name: str, case: dict[str, Any], evaluations: float, seed: int = 1) -> Run:
    """`gsl plain`, `gsl miser`, `gsl vegas` or `vegas`. The time is the integration's alone."""
    if name == "vegas":
        command = [sys.executable, str(Path(__file__).with_name("pypi_vegas.py")), str(RACE.index(case))]
    else:
        command = [str(ROOT / "target/peers/gsl"), case["name"], name.split()[1]]
    return Run(**json.loads(timed([*command, str(evaluations), str(seed)])[0]))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


os.environ["CUBACORES"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
