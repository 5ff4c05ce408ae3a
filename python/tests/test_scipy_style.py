"""Calls as users of SciPy, SymPy, numba and JAX write them."""

import math
import sys
import time
import types
from math import pi

import numpy as np
import pandas as pd
import pytest
import sympy

import montegrate
from montegrate import InputError, MontegrateWarning, integrate, sweep

pytestmark = pytest.mark.filterwarnings("error::montegrate.MontegrateWarning")
QUICK = {"seed": 1, "samples": 20_000}


def assert_right(result, truth, relative=1e-2):
    assert abs(result.value - truth) <= 5 * result.error < 5 * relative * abs(truth), repr(result)


@pytest.mark.parametrize("trace", [None, False])
def test_an_argument_gets_the_variable_of_its_name(trace):
    def run(function):
        return integrate(function, r=(0, 1), theta=(0, pi), trace=trace, **QUICK)

    assert_right(run(lambda th, r: r**2 * np.sin(th)), 2 / 3)
    assert_right(run(lambda theta, r: r**2 * np.sin(theta)), 2 / 3)
    assert_right(run(lambda a, b: a**2 * np.sin(b)), 2 / 3)
    assert_right(run(lambda r, th: r**2 * np.sin(th)), 2 / 3)
    with pytest.raises(InputError, match=r"variables are \(r, theta, phi\), but the function takes \(th, ph, r\)"):
        integrate(lambda th, ph, r: r * th, r=(0, 1), theta=(0, pi), phi=(0, 1))
    with pytest.raises(InputError, match="x1 is in another place"):
        integrate(lambda x1, x2: x1 * x2**2, x0=(0, 1), x1=(0, 2))
    assert_right(run(np.vectorize(lambda theta, r: r**2 * math.sin(theta))), 2 / 3)
    assert_right(run(lambda a, b, r=2: a**2 * np.sin(b) * r), 4 / 3)
    assert_right(integrate(lambda t, x=2: t * x, x=(0, 1), trace=trace, **QUICK), 1)


@pytest.mark.parametrize("trace", [None, False])
def test_args_follow_the_variables(trace):
    options = {"trace": trace, **QUICK}
    assert_right(integrate(lambda x, a, b=0: a * x + b, [(0, 1)], args=(2, 3), **options), 4)
    assert_right(integrate(lambda x, a, b=0: a * x + b, [(0, 1)], args=(2,), **options), 1)
    assert_right(integrate(lambda x, a: a * x, x=(0, 1), args=2, **options), 1)
    assert_right(integrate(lambda x, w: w[0] * x[0] + w[1] * x[1], [(0, 1)] * 2, args=([2, 4],), **options), 3)
    assert_right(integrate(lambda x, *more: x * sum(more), [(0, 1)], args=(2, 3), **options), 2.5)
    with pytest.raises(InputError, match="3 `args`"):
        integrate(lambda x, a: a * x, [(0, 1)], args=(1, 2, 3))
    assert_right(integrate(lambda x, y, a=1: a * x * y, [(0, 1)] * 2, args=(4,), **options), 1)
    for doubtful in (lambda x, k, norm=1: k * np.sum(x**2) * norm, lambda x, *p: p[0] * np.sum(x**2)):
        with pytest.raises(InputError, match="one by one or as an array"):
            integrate(doubtful, [(0, 1)] * 2, args=(3,), **options)


def test_a_variable_may_be_called_args():
    assert_right(integrate("x*args", x=(0, 1), args=(2, 3), **QUICK), 1.25)
    assert_right(integrate(lambda x, args: x * args, x=(0, 1), args=(2, 3), **QUICK), 1.25)


def stepped(x):
    return x if x < 0.5 else 1.0


@pytest.mark.parametrize("trace", [None, False])
def test_a_limit_may_be_a_function(trace):
    options = {"trace": trace, **QUICK}
    assert_right(integrate(lambda x, y: x * y, x=(0, 1), y=(0, lambda x: x), **options), 1 / 8)
    half = (lambda x: -math.sqrt(1 - x * x), lambda x: math.sqrt(1 - x * x))
    assert_right(integrate(lambda x, y: 1 + 0 * x, x=(-1, 1), y=half, **options), pi)
    simplex = [(0, 1), (0, lambda x: 1 - x), (0, lambda x, y: 1 - x - y)]
    assert_right(integrate(lambda x, y, z: x + y + z, simplex, **options), 1 / 8)
    assert_right(integrate(lambda x, y: np.exp(-y), x=(0, 1), y=(lambda x: x, np.inf), **options), 1 - 1 / math.e)
    assert_right(integrate(lambda x, y: 2 * y, x=(0, 1), y=(0, stepped), **options), 1 / 24 + 1 / 2)
    assert_right(integrate(lambda x, y: y, x=(0, 1), y=(0, math.sqrt), **options), 1 / 4)
    assert_right(integrate(lambda x, y, z: z, x=(0, 1), y=(0, lambda x: x), z=(0, "sqrt(y)"), **options), 1 / 12)
    line = (lambda: -np.inf, lambda: np.inf)
    bell = integrate(lambda x, y, z: np.exp(-z * z), x=(0, 1), y=(0, stepped), z=line, **options)
    assert_right(bell, 0.625 * math.sqrt(pi))
    for limit in (lambda x: np.inf if x > 0.5 else 1.0, lambda x: np.inf if x > 0.999 else 1.0):
        with pytest.raises(InputError, match="infinite at only some points"):
            integrate(lambda x, y: np.exp(-y), x=(0, 1), y=(0, limit), **options)


def test_a_formula_takes_the_limits_that_can_be_traced():
    assert_right(integrate("x*y", x=(0, 1), y=(0, lambda x, a: a * x), params={"a": 2}, **QUICK), 1 / 2)
    rows = sweep("1", x=(0, 1), y=(0, lambda x, a: a * x), vary={"a": [1, 3]}, **QUICK)
    assert np.allclose(rows.value, [0.5, 1.5], rtol=1e-3)
    rows = sweep("exp(-y)", y=(0, lambda a: 1 / a if a else np.inf), vary={"a": [0, 1, 2]}, **QUICK)
    assert np.allclose(rows.value, -np.expm1([-np.inf, -1, -0.5]), rtol=1e-3)
    with pytest.raises(InputError, match="np.where"):
        integrate("y", x=(0, 1), y=(0, stepped))
    with pytest.raises(InputError, match="the first variable is the outermost"):
        integrate("y", y=(0, lambda x: x), x=(0, 1))


def test_a_sympy_integral_brings_its_limits():
    x, y, a = sympy.symbols("x y a")
    assert_right(integrate(sympy.Integral(x * y, (y, 0, x), (x, 0, 1)), **QUICK), 1 / 8)
    assert_right(integrate(sympy.Integral(sympy.exp(-a * x), (x, 0, sympy.oo)), params={"a": 4}, **QUICK), 1 / 4)
    assert_right(integrate(sympy.Integral(sympy.sin(x), (x, 0, sympy.pi)), **QUICK), 2)
    with pytest.raises(InputError, match="limits"):
        integrate(sympy.Integral(x, x))
    with pytest.raises(InputError, match="times a constant"):
        integrate(x * sympy.Integral(x, (x, 0, 1)))


def test_numba_functions():
    import numba

    def wave(x, y):
        return math.sin(x) * y

    for function in (numba.vectorize(wave), numba.vectorize(["f8(f8, f8)"])(wave), numba.njit(wave)):
        assert_right(integrate(function, [(0, pi), (0, 1)], **QUICK), 1)
        assert_right(integrate(function, y=(0, 1), x=(0, pi), **QUICK), 1)


def test_jax_functions():
    import jax
    import jax.numpy as jnp

    for dimension in (1, 3, 37):
        result = integrate(jax.vmap(lambda x: jnp.sum(x**2)), [(0, 1)] * dimension, **QUICK)
        assert np.ndim(result.value) == 0
        assert_right(result, dimension / 3)
    assert_right(integrate(jax.vmap(lambda x: jnp.sum(x**2), in_axes=1), [(0, 1)] * 3, **QUICK), 1)
    single = integrate(jax.jit(lambda x: jnp.exp(0.3 * x)), x=(0, 1), seed=1)
    assert_right(single, math.expm1(0.3) / 0.3, 1e-5)
    assert single.precision == "f32"


def test_single_precision_is_in_the_error():
    for seed in range(5):
        result = integrate(lambda x: np.exp(np.float32(0.3) * np.float32(x)), x=(0, 1), seed=seed)
        assert_right(result, math.expm1(0.3) / 0.3, 1e-5)
        assert result.precision == "f32"


def test_a_rare_corner_of_an_untraced_function():
    def fails(u, v):
        return 420 * (-np.log(1 - u)) ** (1 / 14) < 100 - 10 * np.log(-np.log(v))

    for seed in range(20):
        assert_right(integrate(fails, u=(0, 1), v=(0, 1), trace=False, seed=seed), 3.137085297756795e-8)


@pytest.mark.parametrize("trace", [None, False])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_function_finds_its_scale(scale, trace):
    assert_right(integrate(lambda x: np.exp(-x / scale), x=(0, np.inf), trace=trace, **QUICK), scale)


@pytest.mark.filterwarnings("ignore::montegrate.MontegrateWarning")
@pytest.mark.parametrize("method", ["auto", "plain", "vegas", "miser", "pmc", "qmc"])
def test_a_time_limit_bounds_the_calls_of_a_slow_function(method):
    """A slower machine makes fewer calls, so this counts them and reads no clock."""
    calls = []

    def slow(x, y):
        calls.append(time.sleep(0.005))
        return math.exp(x * y)

    result = integrate(slow, [(0, 1), (0, 1)], time="1s", method=method, seed=1)
    assert len(calls) < 300
    assert math.isfinite(result.error) and abs(result.value - 1.3179021514544038) < 0.5


def test_a_bar_on_a_terminal(capsys):
    integrate("x", x=(0, 1), progress=True)
    shown = capsys.readouterr()
    assert not shown.out and shown.err.endswith("\n") and f"[{'#' * 24}] 100%" in shown.err
    sweep("a*x", x=(0, 1), vary={"a": [1, 2]}, progress=True, **QUICK)
    assert "100%" in capsys.readouterr().err


def test_a_bar_in_a_notebook(capsys, monkeypatch):
    sent = []

    class Handle:
        def display(self, bundle, raw):
            sent.append(("display", bundle))

        def update(self, bundle, raw):
            sent.append(("update", bundle))

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(DisplayHandle=Handle))
    integrate("x", x=(0, 1), progress=True)
    assert [kind for kind, _ in sent] == ["display"] + ["update"] * (len(sent) - 1)
    assert '<progress value="1.000">' in sent[-1][1]["text/html"] and not capsys.readouterr().err


def test_a_result_takes_a_format_spec():
    result = integrate("x", x=(0, 1), method="plain", **QUICK)
    assert f"{result}" == str(result) and f"{result:>40}" == str(result).rjust(40)
    assert f"{result:.3f}" == f"{result.value:.3f} ± {result.error:.3f}"
    assert f"{result:*<30.1e}" == f"{result.value:.1e} ± {result.error:.1e}".ljust(30, "*")
    assert f"{integrate('[x, 2*x]', x=(0, 1), **QUICK):.2f}" == "[0.50 ± 0.00, 1.00 ± 0.00]"


@pytest.mark.parametrize("integrand", ["z", lambda z: z])
def test_an_unknown_distribution_is_named(integrand):
    with pytest.raises(montegrate.InputError, match="distribution.*`gauss`|`gauss`.*distribution"):
        integrate(integrand, z="gauss(0,1)")


def test_a_row_of_totals_gets_a_warning():
    table = pd.DataFrame({"a": [1, 2, 3]}, index=["one", "two", "Total"])
    for each in (table, {"name": table.index, "a": table.a}):
        with pytest.warns(MontegrateWarning, match="labelled `Total`"):
            sweep("a*x", x=(0, 1), table=each, **QUICK)
    pivot = pd.DataFrame({"a": [1, 2, 3]}, index=pd.MultiIndex.from_tuples([("u", "v"), ("u", "w"), ("All", "")]))
    with pytest.warns(MontegrateWarning, match="labelled `All`"):
        sweep("a*x", x=(0, 1), table=pivot, **QUICK)


def test_a_function_of_the_progress_stops_each_called_back_point():
    def ramp(x, a):
        return x if x > a else 0.0

    rows = sweep(ramp, x=(0, 1), vary={"a": [0.1, 0.3]}, seed=1, progress=lambda now: now.value is None)
    assert np.all(np.abs(rows.value - [0.495, 0.455]) < 5 * rows.error) and np.all(rows.evaluations < 900_000)
