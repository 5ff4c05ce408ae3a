"""Derivatives by parameters, and integrands that give their logarithms."""

import math

import numpy as np
import pytest
import sympy
from scipy import stats

import montegrate as mg

pytestmark = pytest.mark.filterwarnings("error")
RUN = {"samples": 1e5, "seed": 1}


def check(found, truth):
    assert np.all(np.abs(found["value"] - truth) <= 5 * np.abs(found["error"])), found
    assert np.all(np.abs(found["error"]) < 0.01 * np.abs(truth)), found


def check_log(result, truth):
    assert abs(result.log_value - truth) < 5 * result.log_error < 0.05, repr(result)


@pytest.mark.parametrize(
    "call", ["max(z - K, 0)", lambda z, K: np.maximum(z - K, 0), sympy.Max(sympy.Symbol("z") - sympy.Symbol("K"), 0)]
)
def test_derivatives_of_a_kink(call):
    result = mg.integrate(call, z="normal(0,1)", params={"K": 0.5}, derivative=["K", "K,K"], **RUN)
    assert [each["by"] for each in result.derivatives] == [["K"], ["K", "K"]]
    check(result.derivatives[0], -stats.norm.sf(0.5))
    check(result.derivatives[1], stats.norm.pdf(0.5))


@pytest.mark.parametrize(
    "asked, by",
    [("a", [["a"]]), ("a, b", [["a", "b"]]), (("a", "b"), [["a"], ["b"]]), ([("a", "b"), "b"], [["a", "b"], ["b"]])],
)
def test_ways_to_ask(asked, by):
    result = mg.integrate("a*b*x", x=(0, 1), params={"a": 1, "b": 1}, derivative=asked, **RUN)
    assert [each["by"] for each in result.derivatives] == by


def test_the_new_names_are_still_free_for_variables():
    for keywords in [{"derivative": ("a", "b")}, {"derivative": (1, 3)}, {"log_integrand": "a..b"}]:
        result = mg.integrate(next(iter(keywords)), params={"a": 1, "b": 3}, **keywords, **RUN)
        assert result.value == pytest.approx(4) and result.derivatives == [] and result.log_value is None


def test_derivatives_have_the_type_of_the_value():
    options = {"x": (0, 1), "params": {"a": 1}, "derivative": "a", **RUN}
    check(mg.integrate(lambda x, a: np.array([a * x, a * a * x]), **options).derivatives[0], np.array([0.5, 1]))
    check(mg.integrate(lambda x, a: (a + 1j * a * a) * x, **options).derivatives[0], 0.5 + 1j)
    low, high = mg.integrate("a*x", confidence=0.999999, **options).derivatives[0]["interval"]
    assert low < 0.5 < high


def test_a_limit_that_is_a_function_moves_with_its_parameter():
    options = {"x": (0, 1), "params": {"a": 2}, "derivative": "a", **RUN}
    check(mg.integrate(lambda x, y: x * y, **options, y=(0, lambda x, a: a * x)).derivatives[0], 0.5)
    with pytest.raises(mg.InputError, match="which a derivative needs"):
        mg.integrate(lambda x, y: x * y, **options, y=(0, lambda x, a: a * x if a > 0 else x))


def test_a_function_without_a_trace_has_no_derivative():
    options = {"x": (0, 1), "params": {"a": 2}, "derivative": "a"}
    with pytest.raises(mg.InputError, match="which a derivative needs: it branches"):
        mg.integrate(lambda x, a: a if x > 0.5 else 0, **options)
    with pytest.raises(mg.InputError, match="only a formula"):
        mg.integrate(lambda x, a: a * x, trace=False, **options)


def test_a_sweep_has_columns_for_them():
    table = mg.sweep(lambda x, a: x < a * a, x=(0, 1), vary={"a": [0.3, 0.6]}, derivative=["a", "a,a"], **RUN)
    check({"value": table.derivative_a, "error": table.derivative_a_error}, np.array([0.6, 1.2]))
    check({"value": table["derivative_a_a"], "error": table["derivative_a_a_error"]}, 2)
    logs = mg.sweep("9000*a + x", x=(0, 1), vary={"a": [-1, 1]}, log_integrand=True, derivative="a", **RUN)
    assert logs.log_value == pytest.approx(np.array([-9000, 9000]) + math.log(math.e - 1), abs=1e-3)
    assert logs.derivative_a_relative == pytest.approx(9000, rel=1e-3) and logs.value.tolist() == [0, math.inf]


@pytest.mark.parametrize(
    "function, trace, mode",
    [
        (lambda x, y: -9000 - 1e4 * (x - y) ** 2 - 100 * (y - 1) ** 2, None, "traced"),
        (lambda x, y: -9000 - 1e4 * (x - y) ** 2 - 100 * (y - 1) ** 2, False, "batched"),
        (lambda x, y: -9000 - math.pow(100 * (x - y), 2) - 100 * (y - 1) ** 2, None, "pointwise"),
    ],
)
def test_the_logarithm_of_a_function(function, trace, mode):
    result = mg.integrate(function, [(-5, 5)] * 2, log_integrand=True, trace=trace, samples=2e4, seed=1)
    assert (result.mode, result.value) == (mode, 0) and str(result).startswith("exp(-9005.7")
    check_log(result, -9000 + math.log(math.pi / 1000))


def test_a_logarithm_within_limits_that_cannot_be_traced():
    result = mg.integrate(
        lambda x, y: -9000.0, x=(0, 1), y=(0, lambda x: 3 if x > 0.5 else 1), log_integrand=True, **RUN
    )
    check_log(result, -9000 + math.log(2))


def test_values_beyond_the_range_of_f64():
    huge = mg.integrate("9000 + x", x=(1, 0), log_integrand=True, confidence=0.9, **RUN)
    assert (huge.value, huge.error, huge.interval) == (-math.inf, math.inf, (-math.inf, -math.inf))
    check_log(huge, 9000 + math.log(math.e - 1))
    nothing = mg.integrate("x", x=(1, 1), log_integrand=True, **RUN)
    assert (nothing.value, nothing.log_value) == (0, -math.inf)


def test_chains_start_from_the_top_of_a_function():
    def log_weight(x, y):
        return -((x - 0.3) ** 2 + (y - 0.6) ** 2) / 2e-6

    result = mg.expect("x", x=(0, 1), y=(0, 1), log_weight=log_weight, trace=False, **RUN)
    assert abs(result.value - 0.3) < 5 * result.error < 2e-4
