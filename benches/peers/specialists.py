"""One run of QMCPy, OpenTURNS or nautilus to a case's `rtol`, printed as JSON. The time leaves out the imports.

Usage: python specialists.py CASE SEED
"""

import json
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from programs import GROUPS

# The value, its stated error and the evaluations.
Outcome = tuple[float, float, int]
Peer = Callable[[int, float], Outcome]
# The points of one vectorised call.
BLOCK = 4096
# In seconds: a nested sampler then gives the estimate that it has.
PATIENCE = 600


def asian_option() -> Peer:
    import qmcpy

    def run(seed: int, rtol: float) -> Outcome:
        """A fixed number of points, which is sooner than its own rules stop: about what reaches 2e-6."""
        points, total = 2 ** math.ceil(math.log2(4 / rtol)), 0.0
        sobol = qmcpy.DigitalNetB2(64, seed=seed, order="GRAY")
        option = qmcpy.FinancialOption(
            sobol,
            option="ASIAN",
            asian_mean_quadrature_rule="RIGHT",
            decomp_type="PCA",
            volatility=0.2,
            start_price=100,
            strike_price=100,
            interest_rate=0.05,
            t_final=1,
        )
        for first in range(0, points, BLOCK):
            total += float(option.f(sobol.gen_samples(n_min=first, n_max=first + BLOCK)).sum())
        return total / points, 0.0, points

    return run


def reliability(margin: str, laws: Callable[[Any], list[Any]]) -> Peer:
    """FORM, and then importance sampling at the design point. The event is a negative margin of x1, x2 and so on."""
    import openturns as ot

    def run(seed: int, rtol: float) -> Outcome:
        ot.TBB.Disable()
        ot.RandomGenerator.SetSeed(seed)
        joint = ot.JointDistribution(laws(ot))
        model = ot.SymbolicFunction([f"x{axis + 1}" for axis in range(joint.getDimension())], [margin])
        event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(joint)), ot.Less(), 0.0)
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        form = ot.FORM(solver, event)
        form.run()
        proposal = ot.Normal(form.getResult().getStandardSpaceDesignPoint(), [1.0] * joint.getDimension())
        sampler = ot.ProbabilitySimulationAlgorithm(ot.StandardEvent(event), ot.ImportanceSamplingExperiment(proposal))
        sampler.setBlockSize(BLOCK)
        sampler.setMaximumOuterSampling(10**6)
        sampler.setMaximumCoefficientOfVariation(rtol)
        sampler.run()
        result = sampler.getResult()
        return result.getProbabilityEstimate(), result.getStandardDeviation(), result.getOuterSampling() * BLOCK

    return run


def evidence(log_integrand: Callable[[Any], Any], axes: int) -> Peer:
    """Of a function on the unit cube."""
    import nautilus

    def run(seed: int, rtol: float) -> Outcome:
        sampler = nautilus.Sampler(lambda u: u, log_integrand, n_dim=axes, vectorized=True, seed=seed)
        sampler.run(n_eff=rtol**-2, discard_exploration=True, timeout=PATIENCE)
        value = math.exp(sampler.log_z)
        return value, value / math.sqrt(sampler.n_eff), int(sampler.n_like)

    return run


def log_shells(u: Any) -> Any:
    x = 14 * u - 7
    across = np.sum(x[:, 1:] ** 2, axis=1)
    left, right = (-0.5 * ((np.sqrt((x[:, 0] - centre) ** 2 + across) - 2) / 0.1) ** 2 for centre in (-3.5, 3.5))
    return np.logaddexp(left, right) + 10 * math.log(14)


def log_funnel(u: Any) -> Any:
    """A nested sampler needs a prior. Here v is even within 5σ, and each x is Cauchy's."""
    v, x = 30 * u[:, 0] - 15, np.tan(np.pi * (u[:, 1:] - 0.5))
    log_jacobian = math.log(30) + np.sum(np.log(np.pi * (1 + x**2)), axis=1)
    return -(v**2) / 18 - 4.5 * v - 0.5 * np.exp(-v) * np.sum(x**2, axis=1) + log_jacobian


PEERS: dict[str, Callable[[], Peer]] = {
    "asian-64": asian_option,
    "linear-tail-10": lambda: reliability(
        "5*sqrt(10)" + "".join(f"-x{axis}" for axis in range(1, 11)), lambda ot: [ot.Normal()] * 10
    ),
    "load-over-strength": lambda: reliability("x1-x2", lambda ot: [ot.WeibullMin(420, 14), ot.Gumbel(10, 100)]),
    "shells-10": lambda: evidence(log_shells, 10),
    "funnel-10": lambda: evidence(log_funnel, 10),
}


def main() -> None:
    case = next(case for case in GROUPS["work"] if case["name"] == sys.argv[1])
    run, start = PEERS[case["name"]](), time.perf_counter()
    value, error, evaluations = run(int(sys.argv[2]), case["rtol"])
    seconds = time.perf_counter() - start
    print(json.dumps({"value": value, "error": error, "evaluations": evaluations, "seconds": seconds}))


if __name__ == "__main__":
    main()
