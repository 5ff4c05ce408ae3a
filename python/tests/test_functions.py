"""Python functions: traced where that is right, and called back where it is not."""

import cmath
import itertools
import math
import random

import numpy as np
import pytest
import scipy.special
import sympy

import montegrate as mg
from montegrate._templates import BITWISE, TEMPLATES

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = [(0, 1)] * 2


def check(function, limits, truth, mode, **options):
    result = mg.integrate(function, limits, samples=2e4, seed=1, **options)
    assert result.mode == mode and np.shape(result.value) == np.shape(truth)
    assert np.all(np.abs(result.error) < 0.1 * np.abs(truth)), repr(result)
    for part in (np.real, np.imag):
        assert np.all(np.abs(part(result.value - truth)) <= 5 * part(result.error) + 1e-15), repr(result)
    return result


def accumulates(x):
    total = 0
    for coordinate in x:
        total += coordinate
    x *= 2
    return total + x[0]


@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (lambda x, y: x * y, 1 / 4),
        (lambda x: x[0] * x[1] ** 2, 1 / 6),
        (lambda x: np.exp(np.sum(x)), (math.e - 1) ** 2),
        (lambda x: np.prod(x, axis=-1), 1 / 4),
        (lambda x: x[:, 0] + np.sum(x, axis=1), 3 / 2),
        (lambda x: np.linalg.norm(x) < 1, math.pi / 4),
        (lambda x: np.all(x < 0.5), 1 / 4),
        (lambda x: np.where(x[0] > x[1], 2, x @ x), 4 / 3),
        (lambda x: np.max(x) + np.mean(x) + np.clip(x[0], 0, 0.5), 2 / 3 + 1 / 2 + 3 / 8),
        (lambda x: np.dot([1, 2], np.cumsum(x)), 5 / 2),
        (lambda x, y: np.exp(np.array([x, y])).sum(), 2 * (math.e - 1)),
        (lambda x, y: [x, y * y, 1], np.array([1 / 2, 1 / 3, 1])),
        (lambda x: 3, 3),
        (accumulates, 2),
        # NumPy adds two truth values by `or`, and counts them in a sum.
        (lambda x, y: (x > 0.9) + (y > 0.9), 0.19),
        (lambda x: np.sum(x > 0.9, dtype=np.float64), 0.2),
        (lambda x: (4 * x).astype(int)[0] + (x[1] > 0.5).astype(float), 2),
    ],
)
def test_traced(function, truth):
    assert check(function, SQUARE, truth, "traced").traced


@pytest.mark.parametrize("name", sorted(TEMPLATES))
def test_each_ufunc_gives_what_numpy_gives(name):
    ufunc = getattr(np, name, None) or getattr(scipy.special, name)

    def call(arguments):
        return ufunc(*(argument != 0 if name in BITWISE else argument for argument in arguments))

    # Signs, zeros and ties, which random points would miss, are where the functions differ most.
    numbers = np.array([0, 1, 2] if name in ("kn", "yn") else [-1.5, -0.25, 0, 0.25, 1, 2.5])
    with np.errstate(all="ignore"):
        grid = itertools.product(numbers, repeat=3 if name == "where" else getattr(ufunc, "nin", 1))
        points = [point for point in grid if np.isfinite(call(point))]
    assert points
    # The offset keeps a result of 0 from drawing a warning.
    result = mg.integrate(
        lambda x: [np.e + call([number + 0 * x for number in point]) for point in points],
        [(0, 1)],
        trace=True,
        method="plain",
        precision="f64",
        samples=100,
        seed=1,
    )
    np.testing.assert_allclose(result.value, [np.e + call(point) for point in points], rtol=1e-13)


def test_traced_function_runs_on_the_adapter():
    assert check(np.exp, [(0, 1)], math.e - 1, "traced", device="gpu").device["kind"] != "cpu"


def j1(x):
    """J₁, by a function that formulas lack."""
    return x / 2 * scipy.special.hyp0f1(2, -(x**2) / 4)


@pytest.mark.parametrize(
    ("function", "truth", "mode"),
    [
        (lambda x, y: x if x > y else y, 2 / 3, "pointwise"),
        (lambda x: math.exp(x[0]), math.e - 1, "pointwise"),
        (lambda x: j1(x[0]), 1 - scipy.special.j0(1), "batched"),
        (lambda x: j1(x[:, 1]), 1 - scipy.special.j0(1), "batched"),
        (lambda x: j1(x[0]) if np.all(np.isfinite(x)) else None, 1 - scipy.special.j0(1), "batched"),
        # It accepts a batch, but would sum over all of it.
        (lambda x: j1(x[0]) + np.sum(x), 2 - scipy.special.j0(1), "pointwise"),
        # The same, where only few points would show it.
        (
            lambda x: j1(x[0]) + np.exp(-3e3 * np.sum((x - 0.5) ** 2)),
            1 + math.pi / 3e3 - scipy.special.j0(1),
            "pointwise",
        ),
        (lambda x: 0.0 if np.any(np.asarray(x) < 1e-3) else scipy.special.j0(0 * x[0]), 0.999**2, "pointwise"),
        (lambda x: np.sum(x, where=x < 0.995), 0.995**2, "pointwise"),
        # Its trace would take another path than its numbers do.
        (lambda x: x[0] if isinstance(x[0], float) else 7, 1 / 2, "pointwise"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "plain"])
def test_called_back(function, truth, mode, method):
    check(function, SQUARE, truth, mode, method=method)
    with pytest.raises(ValueError, match="cannot be traced"):
        mg.integrate(function, SQUARE, trace=True)


def test_own_random_numbers():
    generator = np.random.default_rng(1)
    check(lambda x: x[0] + generator.normal(size=np.shape(x[0])), SQUARE, 1 / 2, "batched")
    # One number for a whole batch would make its points dependent.
    check(lambda x: x[0] + generator.normal(), SQUARE, 1 / 2, "pointwise")
    check(lambda x: x[0] + 100 * (generator.random() < 0.002), SQUARE, 0.7, "pointwise", method="plain")
    check(
        lambda x: x[0] + 100 * (np.random.default_rng(int(1e9 * x[1])).random() < 0.002),
        SQUARE,
        0.7,
        "pointwise",
        method="plain",
    )
    random.seed(1)
    assert not mg.integrate(lambda x: x[0] + (random.random() < 1e-9), SQUARE, samples=1e4, seed=1).traced


def test_complex_values():
    truth = (cmath.exp(1j) - 1) / 1j
    check(lambda x: np.exp(1j * x), [(0, 1)], truth, "traced")
    check(lambda x: 1 / (x + 1j) ** 2, [(0, 1)], 1 / 1j - 1 / (1 + 1j), "traced")
    check(lambda x: cmath.exp(1j * x), [(0, 1)], truth, "pointwise")
    late = mg.integrate(lambda x: float(x) + 1j if x < 0.005 else float(x), [(0, 1)], samples=1e5, seed=1)
    assert abs(late.value.imag - 0.005) < 5 * late.error.imag < 0.005
    assert mg.integrate(lambda x: np.exp(1j * x), [(-1, 1)], rtol=1e-4, seed=1).tolerance_met
    with pytest.warns(mg.MontegrateWarning, match="tolerance-not-met"):
        mg.integrate(lambda x: np.exp(1j * np.sum(x)), [(0, 6)] * 4, rtol=0.1, samples=1e5, seed=1)
    with pytest.raises(mg.InputError, match="must be a real number"):
        mg.integrate(lambda x, k: np.exp(k * x), x=(0, 1), params={"k": np.complex128(1j)})


def test_sympy():
    x, y, a = sympy.symbols("x y a")
    check(sympy.exp(-a * x) * y, [(x, 0, sympy.oo), (y, 0, sympy.E)], math.e**2 / 4, "traced", params={a: 2})
    check(sympy.Piecewise((x, x < y), (0, True)) + sympy.Max(x, y), SQUARE, 1 / 6 + 2 / 3, "traced")
    check(sympy.besselj(1, x), None, 1 - scipy.special.j0(1), "traced", x=(0, 1))
    check(sympy.airyaiprime(x), None, np.diff(scipy.special.airy([0, 1])[0])[0], "batched", x=(0, 1))
    with pytest.raises(ValueError, match="a in the expression has no limits"):
        mg.integrate(a * x, x=(0, 1))


@pytest.mark.parametrize("threshold", [0.5, 1e-4])
def test_an_exception_comes_back_as_itself(threshold):
    raised = KeyError("mine")

    def failing(x):
        if x < threshold:
            raise raised
        return x

    with pytest.raises(KeyError) as caught:
        mg.integrate(failing, [(0, 1)], seed=1)
    assert caught.value is raised


def test_a_function_must_return_numbers():
    with pytest.raises(TypeError, match="must return numbers"):
        mg.integrate(lambda x: None, [(0, 1)])


def test_an_exit_in_the_last_checks_is_not_passed_over():
    calls = 0

    def bell(x):
        nonlocal calls
        calls += 1
        if calls == last:
            raise SystemExit
        return math.exp(-(float(x) ** 2))

    last = None
    mg.integrate(bell, x=(0, math.inf), samples=20000, seed=1, trace=False)
    calls, last = 0, calls - 10
    with pytest.raises(SystemExit):
        mg.integrate(bell, x=(0, math.inf), samples=20000, seed=1, trace=False)


@pytest.mark.parametrize(("rtol", "most"), [(1e-3, 2500), (1e-8, 20_000)])
def test_every_call_of_a_dear_function_counts(rtol, most):
    points = []

    def smooth(x):
        points.append(np.size(x) // 5)
        return 1 / (1 + 0.2 * np.sum(x, axis=0))

    result = mg.integrate(smooth, [(0, 1)] * 5, trace=False, rtol=rtol, samples=2 * most, seed=1)
    assert result.tolerance_met and abs(result.value - 0.6717091958897551) < 5 * result.error
    assert sum(points) < most


@pytest.mark.parametrize("method", ["auto", "vegas", "miser"])
def test_a_function_of_one_variable_is_called_in_batches(method):
    sizes = []

    def line(x):
        sizes.append(np.size(x))
        return np.exp(x)

    mg.integrate(line, x=(0, 1), trace=False, samples=1e5, method=method, seed=1)
    assert sizes.count(1) < sum(sizes) / 300 and len(sizes) < 700


def test_min_samples_is_an_option_and_may_still_name_a_variable():
    assert mg.integrate("x", x=(0, 1), rtol=0.1, min_samples=500, seed=1).evaluations < 5000
    assert abs(mg.integrate("min_samples", min_samples=(0, 2), seed=1).value - 2) < 1e-6
