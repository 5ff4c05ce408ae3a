"""Samples a second on gaussian-4, against GSL with the same method on one core."""

import json
import statistics

from programs import COMMAND, GAUSSIAN, heading, ours, peer, row, timed, verdict

REPEATS = 5
# Device, precision, method, samples and the ratio aimed at.
CASES = [
    ("cpu", "f32", "plain", "3e8", 14),
    ("cpu", "f64", "plain", "2e8", 6),
    ("cpu", "f32", "vegas", "2e8", 6),
    ("cpu", "f64", "vegas", "1e8", 4),
    ("cpu", "f32", "miser", "2e8", 6),
    ("gpu", "f32", "plain", "1e9", 22),
    ("gpu", "f32", "vegas", "4e8", 7),
    ("gpu", "f32", "miser", "5e8", 5),
]


def main() -> None:
    adapter = json.loads(timed([COMMAND, "devices", "--json"])[0])[0]
    heading("device", "precision", "method", "ours, M/s", "GSL, M/s", "ratio", "target")
    for device, precision, method, samples, target in CASES:
        options = ["--device", device, "--precision", precision, "--method", method, "--threads", "1", "--seed", "1"]
        # The machine's speed drifts, so each of our runs has one of GSL's beside it.
        pairs = [
            (ours(GAUSSIAN, *options, "-n", samples).rate, peer(f"gsl {method}", GAUSSIAN, 1e7).rate)
            for _ in range(REPEATS)
        ]
        ratio = statistics.median(own / other for own, other in pairs)
        rates = [f"{statistics.median(rates) / 1e6:.3g}" for rates in zip(*pairs, strict=True)]
        name = "CPU, one thread" if device == "cpu" else f"{adapter['name']} ({adapter['kind']})"
        row(name, precision, method, *rates, f"{ratio:.1f}×", f"{target}×, {verdict(ratio >= target)}")


if __name__ == "__main__":
    main()
