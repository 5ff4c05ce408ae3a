"""Writes data/lattice-vector.txt: the generating vector of an embedded rank-1 lattice sequence in base 2.

Component by component, it takes the odd number whose worst-case error, at its worst over all lengths from 2^6 to 2^20,
is nearest to the best that each length allows (Cools, Kuo and Nuyens, SIAM J. Sci. Comput. 28, 2162). The error is that
of a weighted Korobov space of smoothness 1. The odd numbers modulo 2^m are ±5^k, so one FFT for each m tries them all.
Bits above the 20th are random, which is as good as an average lattice for longer runs.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

AXES = 2048
SHORTEST_BITS, BITS = 6, 20


def weight(axis: int) -> float:
    """No axis is known to matter more, but problems of few dimensions are the commonest."""
    return float(0.2 / (1 + axis / 4))


def kernel(places: NDArray[np.float64]) -> NDArray[np.float64]:
    return 2 * np.pi**2 * (places * places - places + 1 / 6)


def main() -> None:
    powers = np.ones(1 << (BITS - 2), dtype=np.int64)
    for index in range(1, len(powers)):
        powers[index] = powers[index - 1] * 5 % (1 << BITS)
    # For each m, the points whose denominator is 2^m, up to sign, and how many each stands for.
    kernels = [kernel(powers[: 1 << max(m - 2, 0)] % (1 << m) / (1 << m)) for m in range(BITS + 1)]
    copies = [1, 1] + [2] * (BITS - 1)
    spectra = [np.fft.rfft(own) for own in kernels]
    products = [np.ones_like(own) for own in kernels]
    random, vector = np.random.default_rng(0), []
    for axis in range(AXES):
        sums, worst = np.zeros(1), np.zeros(1)
        for m, (product, spectrum) in enumerate(zip(products, spectra, strict=True)):
            matches = np.fft.irfft(spectrum * np.conj(np.fft.rfft(product)), len(product)) if m > 2 else None
            matches = product * kernels[m] if matches is None else matches
            sums = np.resize(sums, len(product)) + copies[m] * (np.sum(product - 1) + weight(axis) * matches)
            worst = np.maximum(np.resize(worst, len(product)), sums / sums.min() if m >= SHORTEST_BITS else 0)
        chosen = int(np.argmin(worst)) if axis else 0
        for product, own in zip(products, kernels, strict=True):
            product *= 1 + weight(axis) * np.roll(own, -chosen)
        vector.append(int(powers[chosen]) + (int(random.integers(1 << (32 - BITS))) << BITS if axis else 0))
    (Path(__file__).resolve().parents[1] / "data/lattice-vector.txt").write_text("".join(f"{z}\n" for z in vector))


if __name__ == "__main__":
    main()
