"""A sweep's samples a second, against those of one long integral."""

import statistics

from programs import COMMAND, heading, peak_megabytes, row, timed, verdict

PROBLEM = ["exp(-a*sum((x-0.5)^2))", "x[1..4]=0..1", "--seed", "1"]


def main() -> None:
    heading("device", "sweep", "its time", "share of one integral's rate", "target")
    for device in ["cpu", "gpu"]:
        for method, points, samples, target in [("plain", 10_000, "1e5", 0.7), ("vegas", 1000, "1e6", 0.6)]:
            options = [*PROBLEM, "--method", method, "--device", device]
            single = [COMMAND, "integrate", *options, "--param", "a=25", "-n", "1e9"]
            sweep = [COMMAND, "sweep", *options, "--vary", f"a=20..30:{points}", "-n", samples]
            pairs = [(timed(single)[1], timed(sweep)[1]) for _ in range(3 if device == "cpu" else 1)]
            share = statistics.median(one / many for one, many in pairs)
            row(
                device,
                f"{method}, {points} × {samples}",
                f"{pairs[-1][1]:.1f} s",
                f"{share:.0%}",
                f"{target:.0%}, {verdict(share >= target)}",
            )
    megabytes = peak_megabytes([COMMAND, "sweep", *PROBLEM, "--vary", "a=1..2:1e6", "-n", "1000", "--method", "plain"])
    print(f"\nA sweep of a million points takes {megabytes:.0f} MB (target 300, {verdict(megabytes < 300)}).")


if __name__ == "__main__":
    main()
