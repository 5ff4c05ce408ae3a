"""How time and memory grow with threads, ranks, samples and dimensions; start-up; and what `auto` costs."""

import json
import math
import statistics
from collections.abc import Sequence

from programs import COMMAND, GAUSSIAN, RACE, ROOT, heading, integrate, peak_megabytes, row, timed, verdict

METHODS = ["plain", "miser", "vegas", "qmc", "vegas-qmc", "pmc"]


def time_ratio(first: Sequence[str], second: Sequence[str]) -> float:
    """By the runs' own clocks, which leave out the start of MPI."""

    def seconds(command: Sequence[str]) -> float:
        return float(json.loads(timed(command)[0])["seconds"])

    return statistics.median(seconds(first) / seconds(second) for _ in range(3))


def growth() -> None:
    heading("what", "measured", "target")
    plain = integrate(GAUSSIAN, "--method", "plain", "--device", "cpu", "--precision", "f32")
    one = [*plain, "--threads", "1", "-n", "5e8"]
    ratio = time_ratio(one, [*one, "--threads", "2"])
    row("two threads against one", f"{ratio:.2f}×", f"1.8×, {verdict(ratio >= 1.8)}")
    ratio = time_ratio(one, ["mpirun", "-n", "2", *one, "--mpi"])
    row("two single-threaded ranks against one", f"{ratio:.2f}×", f"1.7×, {verdict(ratio >= 1.7)}")
    small = 1e3 * statistics.median(timed(integrate(GAUSSIAN, "-n", "1e5"))[1] for _ in range(21))
    row("1e5 samples, process start to exit", f"{small:.1f} ms", f"20 ms, {verdict(small < 20)}")
    for method in ["plain", "vegas"]:
        base = [
            COMMAND,
            "integrate",
            "--builtin",
            "genz-gaussian",
            "--param",
            "a=1",
            "--json",
            "--method",
            method,
            "--precision",
            "f32",
            "--device",
            "cpu",
        ]
        ratio = time_ratio([*base, "-n", "5e8"], [*base, "-n", "5e7"])
        row(f"10 times the samples, {method}", f"{ratio:.1f}×", f"11×, {verdict(ratio <= 11)}")
        ratio = time_ratio([*base, "-n", "2e7", "--dim", "200"], [*base, "-n", "2e7", "--dim", "20"])
        row(f"200 dimensions against 20, {method}", f"{ratio:.1f}×", f"11×, {verdict(ratio <= 11)}")


def memory() -> None:
    heading("method", "peak memory at 1e8 samples", "at 1e10", "target")
    for method in METHODS:
        command = [
            COMMAND,
            "integrate",
            "--builtin",
            "gaussian",
            "--dim",
            "2",
            "--precision",
            "f32",
            "--method",
            method,
            "--device",
            "cpu",
            "-n",
        ]
        small, large = (peak_megabytes([*command, samples]) for samples in ["1e8", "1e10"])
        row(method, f"{small:.0f} MB", f"{large:.0f} MB", f"300 MB, {verdict(large < 300)}")


def seconds_to_tolerance(command: Sequence[str]) -> float:
    """The median over three seeds. A run that warns or does not get there takes for ever."""

    def seconds(seed: int) -> float:
        try:
            result = json.loads(timed([*command, "--seed", str(seed)])[0])
        except RuntimeError:
            return math.inf
        return math.inf if result["warnings"] else float(result["seconds"])

    first = seconds(1)
    return first if first == math.inf else statistics.median([first, seconds(2), seconds(3)])


def auto() -> None:
    """At a tolerance that takes `auto` some 2e7 evaluations. A fixed method gets no longer than `auto` took."""
    heading("integral", "auto chose", "its time", "best fixed method", "ratio", "target")
    worst = (0.0, "")
    for case in json.loads((ROOT / "tests/data/integrals.json").read_text())["textbook"] + RACE:
        base = integrate(case, "--threads", "1", "--device", "cpu")
        chosen = json.loads(timed([*base, "-n", "2e7", "--seed", "0"])[0])
        # A rule may end on the rounding of f64, which is no tolerance to ask for.
        base += ["--atol", repr(max(chosen["error"], 1e-12 * abs(chosen["value"])))]
        own = seconds_to_tolerance(base)
        times = {
            method: seconds_to_tolerance([*base, "--method", method, "--time", str(own)]) for method in METHODS[1:]
        }
        times["auto"] = own
        best = min(times, key=lambda method: times[method])
        ratio = own / max(times[best], 0.05)
        worst = max(worst, (ratio, case["name"]))
        row(
            case["name"],
            chosen["method"],
            f"{own:.2f} s",
            best,
            f"{ratio:.2f}×",
            f"2×, {verdict(ratio <= 2)}",
        )
    print(f"\nAt worst {worst[0]:.2f}×, on {worst[1]}.")


if __name__ == "__main__":
    growth()
    auto()
    memory()
