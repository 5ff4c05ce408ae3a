"""Time to reach the smallest error that any peer reports after 1e7 evaluations. Also draws target/peers/race.png."""

import statistics
from typing import Any

import matplotlib.pyplot as plt
from programs import RACE, ROOT, Run, heading, ours, peer, row, verdict

PEERS = ["gsl miser", "gsl vegas", "vegas"]
BUDGETS = [1e5, 1e6, 1e7]
SEEDS = range(1, 6)


def draw(axes: Any, case: dict[str, Any], curves: dict[str, list[Run]]) -> None:
    for (name, runs), colour in zip(curves.items(), ["#009e73", "#e69f00", "#cc79a7", "#0072b2"], strict=True):
        shown = [run for run in runs if run.error > 0]
        axes.loglog(
            [run.seconds for run in shown],
            [run.error / case["value"] for run in shown],
            "o-",
            color=colour,
            label=name,
            ms=4,
        )
        for run in shown:
            if run.sigmas_from(case["value"]) > 5:
                axes.plot(run.seconds, run.error / case["value"], "x", color="black", ms=9)
    axes.set_title(case["name"])
    axes.set_ylim(1e-15, 1)
    axes.grid(alpha=0.2)


def main() -> None:
    columns = "best peer", "its relative error", "its time", "our time", "ratio", "with start-up", "peers over 5σ off"
    heading("integral", *columns)
    figure, panels = plt.subplots(2, 5, figsize=(15, 6.5), sharex=True, sharey=True, layout="constrained")
    ratios, with_start = [], []
    for case, axes in zip(RACE, panels.flat, strict=True):
        curves = {name: [peer(name, case, budget) for budget in BUDGETS] for name in PEERS}
        best = min((name for name in PEERS if curves[name][-1].error > 0), key=lambda name: curves[name][-1].error)
        target = curves[best][-1]
        runs = [ours(case, "--atol", repr(target.error), "--threads", "1", "--seed", str(seed)) for seed in SEEDS]
        seconds = statistics.median(run.own_seconds for run in runs)
        ratios.append(target.seconds / seconds)
        with_start.append(target.seconds / statistics.median(run.seconds for run in runs))
        wrong = [f"{name} ({off:.0f}σ)" for name in PEERS if (off := curves[name][-1].sigmas_from(case["value"])) > 5]
        times = f"{target.seconds:.2f} s", f"{1e3 * seconds:.1f} ms", f"{ratios[-1]:.0f}×", f"{with_start[-1]:.0f}×"
        row(case["name"], best, f"{target.error / case['value']:.1e}", *times, ", ".join(wrong))
        curves["montegrate"] = [
            ours(case, "-n", budget, "--threads", "1", "--seed", "1") for budget in ["1e6", "3e6", "1e7"]
        ]
        draw(axes, case, curves)
    mean = statistics.geometric_mean(ratios)
    print(f"\nGeometric mean {mean:.0f}× (target 300, {verdict(mean >= 300)});", end=" ")
    print(f"least {min(ratios):.0f}× (target 30, {verdict(min(ratios) >= 30)}).", end=" ")
    print(f"With start-up, {statistics.geometric_mean(with_start):.0f}× and {min(with_start):.0f}×.")
    figure.supxlabel("seconds on one core (a cross marks a result more than 5σ from the true value)")
    figure.supylabel("stated relative error")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(ROOT / "target/peers/race.png", dpi=100)


if __name__ == "__main__":
    main()
