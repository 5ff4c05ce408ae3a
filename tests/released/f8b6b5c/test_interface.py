"""Frozen: this program uses the whole Python interface of release f8b6b5c, and every later release must pass it."""

import json
import math
import pickle
import re
import subprocess
import sys
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import sympy

import montegrate
from montegrate import (
    InputError,
    MontegrateWarning,
    Progress,
    Result,
    RunError,
    SweepResult,
    builtins,
    devices,
    expect,
    integrate,
    sweep,
    verify,
)

pytestmark = pytest.mark.filterwarnings("ignore::montegrate.MontegrateWarning")

# The integral of exp(x) from 0 to 1, and a peak whose integral is π/100.
RISE = math.e - 1
PEAK = "exp(-100*((x-0.45)^2+(y-0.55)^2))"
SMALL: dict[str, Any] = {"samples": 1e5, "seed": 1, "device": "cpu"}
PLAIN = SMALL | {"method": "plain"}
LINE = PLAIN | {"x": (0, 1)}
SHADER = "fn integrand(x: f32, a: f32) -> f32 { return a * x; }"
ON_GPU = LINE | {"device": "gpu"}
FLAG = re.compile(r"--[a-z]")


def assert_near(value: Any, error: Any, truth: Any) -> None:
    """Within 6σ and a part in 10,000, with an error below 5%."""
    value, error, truth = np.asarray(value), np.abs(error), np.asarray(truth)
    assert value.shape == error.shape == truth.shape
    assert np.all(error < 0.05 * np.abs(truth))
    assert np.all(np.abs(value - truth) <= 6 * error + 1e-4 * np.abs(truth)), (value, error, truth)


def right(result: Any, truth: Any) -> Any:
    assert_near(result.value, result.error, truth)
    return result


def assert_device(device: dict[str, Any]) -> None:
    assert device["kind"] in ("gpu", "software", "cpu")
    assert isinstance(device["name"], str) and isinstance(device["driver"], str)
    assert isinstance(device["index"], int | None) and isinstance(device["f64"], bool)


def test_names() -> None:
    classes = {"InputError", "MontegrateWarning", "Progress", "Result", "RunError", "SweepResult"}
    assert classes | {"builtins", "devices", "expect", "integrate", "sweep", "verify"} <= set(montegrate.__all__)
    assert re.match(r"\d+\.\d+\.\d+", montegrate.__version__)
    assert issubclass(InputError, ValueError) and issubclass(RunError, RuntimeError)
    assert issubclass(MontegrateWarning, UserWarning) and issubclass(SweepResult, dict)
    assert str(InputError("the cause")) == str(RunError("the cause")) == "the cause"
    assert MontegrateWarning(code="a", message="b").code == MontegrateWarning("a", "b").code == "a"


def test_result() -> None:
    result = right(integrate("exp(x)", **LINE, exact="e-1", confidence=0.95), RISE)
    assert isinstance(result, Result)
    for name in ("value", "error", "statistical_error", "rounding_error", "seconds", "exact"):
        assert isinstance(getattr(result, name), float), name
    assert math.hypot(result.statistical_error, result.rounding_error) == pytest.approx(result.error)
    assert result.exact == pytest.approx(RISE) and result.confidence == 0.95
    low, high = result.interval
    assert low < result.value < high and (high - low) / result.error == pytest.approx(3.92, abs=0.4)
    assert isinstance(result.evaluations, int) and 5e4 <= result.evaluations <= 1e5
    assert (result.method, result.seed, result.stop, result.mode) == ("plain", 1, "samples", "formula")
    assert result.statistical is True and result.traced is False and result.precision in ("f32", "f64")
    assert result.warnings == [] and result.histograms == [] and result.nonfinite == 0
    assert isinstance(result.notes, list) and isinstance(result.iterations, list)
    assert_device(result.device)
    for name in ("tolerance_met", "covariance", "points", "grid", "chains", "acceptance", "r_hat", "weight_integral"):
        assert getattr(result, name) is None, name

    assert float(result) == result.value and complex(result) == result.value
    assert str(result) == result.text and result.text in repr(result)
    assert_near(*map(float, result.text.split(" ± ")), RISE)
    assert pickle.loads(pickle.dumps(result)).value == result.value


@pytest.mark.parametrize(
    ("formula", "variables", "keywords", "truth"),
    [
        ("x*y", None, {"x": (0, 1), "y": [0, 2]}, 1),
        ("exp(-x)", None, {"x": (0, math.inf)}, 1),
        ("y", None, {"x": "0..1", "y": (0, "x")}, 1 / 6),
        ("z^2", None, {"z": "normal(0,2)"}, 4),
        ("x[1]*x[2]^2", [(0, 1), (0, 3)], {}, 4.5),
        ("x[1]*x[2]^2", np.array([[0, 1], [0, 3]]), {}, 4.5),
        ("x[1]", (0, 2), {}, 2),
        ("s*t^2", [("s", 0, 1), ("t", 0, 3)], {}, 4.5),
        ("t", ["s=0..1", "t=0..s"], {}, 1 / 6),
        ("sum(z^2)", "z[1..3]~normal(0,1)", {}, 3),
        ("s*z^2", {"s": (0, 1), "z": "~normal(0,1)"}, {}, 0.5),
        ("s*y", [("s", 0, 1)], {"y": (0, 2)}, 1),
        ("a*prod(x)", "x[1..d]=0..1", {"params": {"a": 3}, "dim": 2}, 0.75),
        ("a*x", None, {"x": (0, 1), "param": "a=4", "rtol": None}, 2),
    ],
)
def test_variables(formula: str, variables: Any, keywords: dict[str, Any], truth: float) -> None:
    right(integrate(formula, variables, **keywords, **PLAIN), truth)
    right(integrate(integrand=formula, variables=variables, **keywords, **PLAIN), truth)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("auto", {}),
        ("plain", {"threads": 1}),
        ("midpoint", {}),
        ("hit-or-miss", {"bound": 1}),
        ("stratified", {"strata": 5, "allocation": "optimal"}),
        ("vegas", {"bins": 32, "iterations": 5, "warmup": 0.3, "damping": 0.8, "beta": 0.5}),
        ("vegas", {"classic": True}),
        ("miser", {"miser_alpha": 1, "dither": 0.1, "explore": 0.2, "min_bisect": 4096}),
        ("qmc", {"replicates": 32}),
        ("vegas-qmc", {}),
        ("pmc", {"components": 2}),
    ],
)
def test_methods(method: str, options: dict[str, Any]) -> None:
    result = right(integrate(PEAK, x=(0, 1), y=(0, 1), method=method, **options, **SMALL), math.pi / 100)
    assert result.method != "auto"
    if method != "auto":
        assert (result.method, result.statistical) == (method, method != "midpoint")


@pytest.mark.parametrize(
    "options",
    [
        {"antithetic": True},
        {"control": "x", "control_value": 0.5},
        {"control": ["x", "x^2"], "control_value": [0.5, "1/3"], "control_coefficient": [0.85, 0.84]},
        {"importance": "x~density(exp(x))", "defensive": 0.1},
        {"importance": ["x~density(1+1.7*x)"]},
    ],
)
def test_techniques(options: dict[str, Any]) -> None:
    assert right(integrate("exp(x)", **LINE, **options), RISE).error < integrate("exp(x)", **LINE).error / 2


def test_goals() -> None:
    long = LINE | {"samples": 2**40}
    for goal, allowed in [({"rtol": 1e-3}, 1.73e-3), ({"atol": 1e-3}, 1e-3)]:
        result = right(integrate("exp(x)", **long, **goal), RISE)
        assert result.error <= allowed and result.stop == "tolerance" and result.tolerance_met is True
    for time in (0.05, "50ms", timedelta(milliseconds=50)):
        assert integrate("x", **long, time=time).stop == "time"
    for group, met in [("each", False), ("pairs", True), ("all", True)]:
        assert integrate("[x, x-0.5]", **LINE | {"samples": 1e6}, rtol=1e-2, rtol_of=group).tolerance_met is met
    assert 1e4 <= integrate("x", x=(0, 1), method="plain", n=2e4).evaluations <= 2e4
    for precision in ("f32", "f64"):
        assert right(integrate("x", **LINE, precision=precision), 0.5).precision == precision


def test_a_seed_and_a_checkpoint_repeat_a_run(tmp_path: Path) -> None:
    unseeded = LINE | {"seed": None}
    first = integrate("x", **unseeded, checkpoint=tmp_path / "saved", checkpoint_interval="1s")
    again = integrate("x", **unseeded, checkpoint=str(tmp_path / "saved"))
    assert again.seed == first.seed
    assert again.value == first.value == integrate("x", **LINE | {"seed": first.seed}).value
    with pytest.raises(OSError):
        integrate("x", **LINE, checkpoint=tmp_path / "absent" / "saved")


def test_arrays_histograms_and_points() -> None:
    result = right(integrate("[x, x^2]", **LINE, covariance=True, confidence=0.9), [1 / 2, 1 / 3])
    assert isinstance(result.value, np.ndarray) and result.covariance.shape == (2, 2)
    assert result.covariance[0, 1] / result.error.prod() == pytest.approx(0.968, abs=0.05)
    assert np.all(result.interval[0] < result.value) and np.all(result.value < result.interval[1])

    result = integrate("x", **LINE, histogram=["2*x=0..2:2", "x=0..1:4"], points=2000)
    halves, quarters = result.histograms
    assert halves["formula"] == "2*x" and halves["edges"].tolist() == [0, 1, 2] and quarters["values"].shape == (4,)
    assert_near(halves["values"], halves["errors"], [0.125, 0.375])
    assert result.points["variables"] == ["x"]
    assert result.points["coordinates"].shape == result.points["weights"].shape == (2000, 1)
    assert_near(result.points["weights"].sum(), 0.0065, 0.5)


def test_iterations_and_grids() -> None:
    square = SMALL | {"x": (0, 1), "y": (0, 1), "method": "vegas", "samples": 4e5}
    result = integrate(PEAK, **square, show_iterations=True)
    first, last = result.iterations[0], result.iterations[-1]
    assert (first["phase"], last["phase"]) == ("warmup", "estimate") and isinstance(last["evaluations"], int)
    assert_near(last["value"], last["error"], math.pi / 100)
    assert result.chi2_per_dof >= 0 and 0 <= result.q <= 1 and isinstance(result.grid, str)
    right(integrate(PEAK, **square, grid=result.grid), math.pi / 100)
    with pytest.raises(InputError):
        integrate(PEAK, **square, grid="not a grid")


def test_functions() -> None:
    square = [(0, 1), (0, 3)]
    for function in (lambda x, y: x * y**2, lambda x: x[0] * np.square(x[1])):
        for trace in (None, True):
            result = right(integrate(function, square, trace=trace, **PLAIN), 4.5)
            assert result.mode == "traced" and result.traced is True
        result = right(integrate(function, square, trace=False, **PLAIN), 4.5)
        assert result.mode == "batched" and result.traced is False
    right(integrate(lambda x: x[:, 0] * x[:, 1] ** 2, square, **PLAIN), 4.5)
    right(integrate(lambda x: np.where(np.sum(x**2) < 1, 4, 0), [(0, 1)] * 2, **PLAIN), math.pi)
    right(integrate(lambda x, a: a * x, params={"a": 4}, **LINE), 2)

    few = PLAIN | {"samples": 1e4}
    right(integrate(lambda x, y: x if x > y else y, [(0, 1)] * 2, **few), 2 / 3)
    assert right(integrate(lambda x: math.exp(x), x=(0, 1), trace=False, **few), RISE).mode == "pointwise"
    generator = np.random.default_rng(1)
    right(integrate(lambda x: x + generator.random(), x=(0, 1), **few), 1)
    with pytest.raises(InputError):
        integrate(lambda x: x + generator.random(), x=(0, 1), trace=True, **few)


@pytest.mark.parametrize("trace", [True, False])
def test_complex_and_array_values(trace: bool) -> None:
    wave = right(integrate(lambda x: np.exp(1j * x), [(0, np.pi / 2)], trace=trace, **PLAIN), 1 + 1j)
    assert isinstance(wave.value, complex) and isinstance(wave.error, complex) and complex(wave) == wave.value
    matrix = integrate(lambda x: np.array([[x, x**2], [x**3, x**4]]), trace=trace, **LINE)
    right(matrix, [[1 / 2, 1 / 3], [1 / 4, 1 / 5]])


def test_sympy() -> None:
    x, a = sympy.symbols("x a")
    right(integrate(sympy.exp(-x) * sympy.cos(x), [(x, 0, sympy.oo)], **PLAIN), 0.5)
    right(integrate(a * sympy.sin(x), {x: (0, sympy.pi)}, params={a: 2}, **PLAIN), 4)
    right(expect(x, [(x, 0, 1)], weight=x**2, **SMALL), 0.75)


def test_builtins() -> None:
    families = ("oscillatory", "product-peak", "corner-peak", "gaussian", "continuous", "discontinuous")
    listed = builtins()
    for name in ("sphere", "gaussian", "exponential", "buffon", *(f"genz-{family}" for family in families)):
        assert isinstance(listed[name], str)
        result = integrate(builtin=name, **PLAIN)
        right(result, result.exact)
    right(integrate(builtin="sphere", dim=2, **PLAIN), math.pi)


def test_adapters() -> None:
    """It needs an adapter, which may be a software one."""
    listed = devices()
    assert isinstance(listed, list) and listed[-1]["kind"] == "cpu"
    for device in listed:
        assert_device(device)
    assert right(integrate("x", **ON_GPU), 0.5).device["kind"] != "cpu"
    for device in (listed[0]["index"], [listed[0]["index"], "cpu"]):
        right(integrate("x", **LINE | {"device": device}), 0.5)
    right(integrate(wgsl=SHADER, params={"a": 4}, **ON_GPU), 2)
    right(sweep(wgsl=SHADER, vary={"a": [2, 4]}, **ON_GPU), [1, 2])
    right(expect(wgsl=SHADER, params={"a": 3}, weight="x", **ON_GPU | {"method": "metropolis"}), 2)

    for found in (
        verify("exp(x)", **ON_GPU),
        verify(integrand=lambda x: np.exp(x), variables=[(0, 1)], **PLAIN | {"device": "gpu"}),
        verify(builtin="exponential", **PLAIN | {"device": None}),
    ):
        assert isinstance(found, dict) and found["agrees"] is True and found["difference"] <= found["allowed"]
        assert_near([found["gpu"], found["cpu"]], [0.002, 0.002], [RISE, RISE])
        assert (found["method"], found["seed"]) == ("plain", 1) and found["precision"] in ("f32", "f64")
        assert 0 < found["evaluations"] <= 1e5
        assert_device(found["device"])


def test_expect() -> None:
    small = SMALL | {"samples": 4e5}
    result = right(expect("x", x=(0, 1), weight="x", method="metropolis", chains=64, burn_in=500, **small), 2 / 3)
    assert isinstance(result, Result) and (result.method, result.chains) == ("metropolis", 64)
    assert 0 < result.acceptance <= 1 and result.effective_samples > 100 and 0.9 < result.r_hat < 1.5

    result = right(expect("x", x=(0, 1), log_weight="log(x)", method="smc", **small), 2 / 3)
    assert_near(result.weight_integral["value"], result.weight_integral["error"], 0.5)
    assert_near(result.log_weight_integral["value"], result.log_weight_integral["error"], math.log(0.5))

    result = expect(integrand=lambda x: x, variables=[(0, 1)], log_weight=lambda x: np.log(x), trace=True, **small)
    assert right(result, 2 / 3).traced
    right(expect(lambda x: x, [(0, 1)], weight=lambda x: x**2, trace=False, **SMALL), 0.75)
    with pytest.raises(TypeError):
        expect("x", x=(0, 1))


def test_progress() -> None:
    seen: list[Progress] = []
    assert integrate("x", **LINE, progress=seen.append).stop == "samples" and seen

    def until_an_estimate(progress: Progress) -> bool:
        seen.append(progress)
        return progress.value is None

    result = right(integrate("x", **LINE | {"samples": 2**36}, progress=until_an_estimate), 0.5)
    assert result.stop == "interrupted"
    for progress in seen:
        assert isinstance(progress, Progress) and isinstance(progress.evaluations, int) and 0 <= progress.fraction <= 1
        assert (progress.value is None) == (progress.error is None)
    assert_near(seen[-1].value, seen[-1].error, 0.5)
    assert Progress(1, 0.5, None, None) == Progress(evaluations=1, fraction=0.5, value=None, error=None)


def test_warnings() -> None:
    with pytest.warns(MontegrateWarning) as caught:
        result = integrate("exp(x)", **LINE, rtol=1e-5)
    [issued] = [each for each in caught if getattr(each.message, "code", "") == "tolerance-not-met"]
    [kept] = [warning for warning in result.warnings if warning.code == "tolerance-not-met"]
    assert issued.filename == __file__ and result.tolerance_met is False
    assert isinstance(kept, MontegrateWarning) and kept.code in str(kept) and kept.message in str(kept)
    assert not FLAG.search(kept.message)

    zeroed = right(integrate("sqrt(2*x-1)", **LINE, nonfinite="zero"), 1 / 3)
    assert zeroed.nonfinite > 1e4 and "nonfinite-zeroed" in [warning.code for warning in zeroed.warnings]
    with warnings.catch_warnings():
        warnings.simplefilter("error", MontegrateWarning)
        integrate("exp(x)", **LINE)


@pytest.mark.parametrize("keyword", ["samples", "rtol_of", "min_bisect", "checkpoint_interval"])
def test_messages_name_keywords(keyword: str) -> None:
    with pytest.raises(InputError, match=keyword) as caught:
        integrate("x", x=(0, 1), **{keyword: "nonsense"})
    assert not FLAG.search(str(caught.value))


def test_exceptions() -> None:
    for formula, keywords in [("sinn(x)", {}), ("x", {"no_such_option": 1}), ("x", {"rtol": -1})]:
        with pytest.raises(InputError):
            integrate(formula, **LINE, **keywords)
    with pytest.raises(RunError) as caught:
        integrate("sqrt(x-0.5)", **LINE)
    assert not FLAG.search(str(caught.value))
    with pytest.raises(TypeError):
        integrate(x=(0, 1))

    class Own(Exception):
        pass

    def failing(_: Any) -> float:
        raise Own

    with pytest.raises(Own):
        integrate(failing, **LINE)
    with pytest.raises(Own):
        integrate("x", **LINE | {"samples": 2**30}, progress=failing)


def test_sweep_result() -> None:
    table = sweep("a*x^b", vary={"a": [1, 2], "b": "1..3"}, exact="a/(b+1)", confidence=0.95, **LINE)
    assert isinstance(table, SweepResult) and table.shape == (2, 3) and isinstance(repr(table), str)
    assert table.a.tolist() == [1, 1, 1, 2, 2, 2] and table["b"].tolist() == [1, 2, 3, 1, 2, 3]
    right(table, table.a / (table.b + 1))
    assert np.allclose(table.exact, table.a / (table.b + 1))
    assert np.all(table.low < table.value) and np.all(table.value < table.high)
    kinds = {"a b evaluations seed": "iu", "value error low high exact seconds": "f"}
    for names, kind in (kinds | {"method precision status warnings message": "UOT"}).items():
        for name in names.split():
            assert table[name].shape == (6,) and table[name].dtype.kind in kind, name
            assert np.array_equal(getattr(table, name), table[name])
    assert set(table.status) == {"ok"} and set(table.method) == {"plain"}
    assert all(isinstance(result, Result) for result in table.results)
    assert [result.value for result in table.results] == pd.DataFrame(table)["value"].tolist()
    assert not hasattr(table, "no_such_column")

    pairs = right(sweep("[a*x, x^2]", vary={"a": np.array([1.0, 2.0])}, **LINE), [[1 / 2, 1 / 3], [1, 1 / 3]])
    assert_near(pairs["value_2"], pairs["error_2"], [1 / 3, 1 / 3])
    assert_near(pairs["value_1"], pairs["error_1"], [1 / 2, 1])
    assert sweep("value*x", vary={"value": [4]}, **LINE)["input_value"].tolist() == [4]


def test_sweep_inputs() -> None:
    columns = {"name": ["one", "two"], "a": [2.0, 4.0]}
    for table in (columns, pd.DataFrame(columns), pd.DataFrame(columns).to_records(index=False)):
        result = right(sweep("a*b*x", table=table, vary={"b": [1, 3]}, **LINE), [1, 3, 2, 6])
        assert result["name"].tolist() == ["one", "one", "two", "two"]
    for trace in (True, False):
        keywords = {"variables": [(0, 1)], "vary": {"a": [1, 2]}, "trace": trace, "common_random_numbers": True}
        result = right(sweep(integrand=lambda x, a: a * x, **keywords, **PLAIN), [0.5, 1])
        assert result.value[1] == pytest.approx(2 * result.value[0]) and result.results[0].traced is trace
    right(sweep(builtin="sphere", vary={"d": "2..3"}, **PLAIN), [math.pi, 4 * math.pi / 3])
    right(sweep("a*b*x", "x=0..1", vary={"a": "1..100:3:log"}, params={"b": 2}, **PLAIN), [1, 10, 100])

    means = right(
        sweep("x", weight="x^a", vary={"a": [1, 2]}, **LINE | {"method": "smc", "samples": 4e5}), [2 / 3, 3 / 4]
    )
    assert_near(means["weight_integral"], means["weight_integral_error"], [1 / 2, 1 / 3])
    assert_near(means["log_weight_integral"], means["log_weight_integral_error"], np.log([1 / 2, 1 / 3]))


def test_sweep_troubles() -> None:
    with pytest.warns(MontegrateWarning) as caught:
        table = sweep("sqrt(x-a)", vary={"a": [0.5, 0], "idle": [1]}, rtol=1e-5, **LINE)
    codes = {getattr(each.message, "code", "") for each in caught}
    assert {"points-failed", "unused-parameter", "tolerance-not-met"} <= codes
    assert table.status.tolist() == ["failed", "warning"] and "tolerance-not-met" in table.warnings[1].split()
    assert math.isnan(table.value[0]) and table.results[0] is None
    assert table.message[0] and not FLAG.search(table.message[0])
    with pytest.raises(InputError):
        sweep("x", **LINE)


def test_the_command() -> None:
    def command(line: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([sys.executable, "-m", "montegrate", *line.split()], capture_output=True, text=True)

    ran = command("integrate exp(x) x=0..1 --method plain -n 1e5 --seed 1 --device cpu --json")
    assert ran.returncode == 0 and json.loads(ran.stdout)["value"] == integrate("exp(x)", **LINE).value
    assert montegrate.__version__ in command("--version").stdout
    assert command("integrate sinn(x) x=0..1").returncode == 2
