"""Time to a relative error against Cuhre, Cuba's Vegas and lattice rules. Also draws target/peers/experts.png."""

import json
import statistics
import subprocess
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
from programs import DIGITS, RACE, ROOT, Run, heading, ours, row, verdict

EXPERTS = ["cuhre", "cuba-vegas", "lattice-korobov", "lattice-baker"]
TOLERANCES = [1e-3, 1e-6, 1e-9]
SEEDS = range(1, 6)
# In seconds: how long a peer may take, and the time below which all count alike.
PATIENCE = 1.5
BLINK = 5e-3
# A peer whose true error misses the tolerance is asked for half as much, so many times.
TIGHTENINGS = 8
# Their values are from closed forms, series, and quadratures on a line. No threshold was tuned on those held out.
MORE = json.loads((ROOT / "benches/peers/more-integrals.json").read_text())
HELD_OUT = [case["name"] for case in MORE if case["is_held_out"]]


@dataclass
class Race:
    name: str
    tolerance: float
    expert: str
    theirs: float
    ours: float

    @property
    def ratio(self) -> float:
        return max(self.theirs, BLINK) / max(self.ours, BLINK)


def attempt(expert: str, case: dict[str, Any], tolerance: float, seed: int) -> Run | None:
    command = [str(ROOT / "target/peers/experts"), case["name"], expert, str(tolerance), str(seed)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
        return Run(**json.loads(done.stdout))
    except (subprocess.SubprocessError, json.JSONDecodeError):
        return None


def seconds_to_reach(expert: str, case: dict[str, Any], tolerance: float, seed: int) -> float:
    """The time of the first run whose stated and true errors are both within the tolerance."""
    for halvings in range(TIGHTENINGS):
        run = attempt(expert, case, tolerance / 2**halvings, seed)
        if run is None:
            break
        if max(run.error, abs(run.value - case["value"])) <= tolerance * abs(case["value"]):
            return run.seconds
    return float("inf")


def quickest(case: dict[str, Any], tolerance: float) -> tuple[str, float]:
    """Those within twice the best time on the first seed run on all seeds, and the median counts."""
    first = {expert: seconds_to_reach(expert, case, tolerance, SEEDS[0]) for expert in EXPERTS}
    close = [expert for expert in EXPERTS if first[expert] < 2 * min(first.values())]
    medians = {
        expert: statistics.median(seconds_to_reach(expert, case, tolerance, seed) for seed in SEEDS) for expert in close
    }
    return min(medians.items(), key=lambda entry: entry[1], default=("none", float("inf")))


def summarise(label: str, races: list[Race]) -> None:
    timed = [race for race in races if max(race.theirs, race.ours) > BLINK]
    mean, worst = statistics.geometric_mean(race.ratio for race in timed), min(races, key=lambda race: race.ratio)
    row(
        label,
        len(races),
        f"{mean:.1f}× over {len(timed)}, {verdict(mean >= 5)}",
        f"{1 / worst.ratio:.2f}× on {worst.name} at {worst.tolerance:.0e}, {verdict(worst.ratio >= 1 / 1.5)}",
    )


def draw(races: list[Race]) -> None:
    figure, axes = plt.subplots(figsize=(8, 6), layout="constrained")
    for expert, colour, mark in zip(EXPERTS, ["#0072b2", "#e69f00", "#009e73", "#cc79a7"], "osD^", strict=True):
        won = [race for race in races if race.expert == expert]
        axes.loglog(
            [1e3 * race.theirs for race in won], [1e3 * race.ours for race in won], mark, c=colour, label=expert
        )
    for race in races:
        if race.ratio < 0.5:
            place = (1e3 * race.theirs, 1e3 * race.ours)
            axes.annotate(f"{race.name}, {race.tolerance:.0e} ", place, ha="right", fontsize=8)
    axes.axline((1, 1), (10, 10), color="black", lw=0.8)
    axes.fill_between([1e-3, 1e3 * BLINK], 1e-2, 1e3 * BLINK, color="0.93", zorder=0)
    axes.set(xlim=(3e-3, 3e3), ylim=(3e-2, 3e3), xlabel="the quickest peer, ms", ylabel="montegrate, ms")
    axes.set_title("Time to 1e-3, 1e-6 and 1e-9 on one core: below the line, montegrate is sooner")
    axes.legend(title="quickest peer", frameon=False)
    figure.savefig(ROOT / "target/peers/experts.png", dpi=100)


def main() -> None:
    heading("integral", *(f"{tolerance:.0e}: peer, ms; ours, ms" for tolerance in TOLERANCES))
    races = []
    for case in RACE + DIGITS + MORE:
        cells = []
        for tolerance in TOLERANCES:
            expert, theirs = quickest(case, tolerance)
            if theirs == float("inf"):
                cells.append("no peer")
                continue
            runs = [ours(case, "--rtol", str(tolerance), "--threads", "1", "--seed", str(seed)) for seed in SEEDS]
            run = sorted(runs, key=lambda run: run.own_seconds)[len(runs) // 2]
            races.append(Race(case["name"], tolerance, expert, theirs, run.own_seconds))
            cells.append(f"{expert} {1e3 * theirs:.3g}; {run.method} {1e3 * run.own_seconds:.3g}")
        row(case["name"] + " *" * (case["name"] in HELD_OUT), *cells)
    heading("integrals", "races", "sooner, as a geometric mean (target 5×)", "most of the peer's time (target 1.5×)")
    summarise("tuned on", [race for race in races if race.name not in HELD_OUT])
    summarise("held out (*)", [race for race in races if race.name in HELD_OUT])
    summarise("all", races)
    draw(races)


if __name__ == "__main__":
    main()
