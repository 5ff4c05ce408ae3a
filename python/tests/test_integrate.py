"""Formulas, options, results, sweeps and the process around them. Seeds are fixed; 5σ fails once in 1e4 by chance."""

import doctest
import functools
import math
import multiprocessing
import pickle
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import montegrate as mg

pytestmark = pytest.mark.filterwarnings("error")
ROOT = Path(__file__).parents[2]


def assert_near(result, truth):
    assert np.shape(result.value) == np.shape(truth) and np.all(np.isfinite(result.error)), repr(result)
    assert np.all(np.abs(result.value - truth) <= 5 * np.abs(result.error)), repr(result)


def test_first_example():
    result = mg.integrate("exp(-x^2-y^2)", x=(0, 1), y=(0, math.inf), rtol=1e-6, seed=1)
    assert_near(result, 0.746824132812427 * math.sqrt(math.pi) / 2)
    assert result.error <= 1e-6 * result.value and result.tolerance_met and result.warnings == []
    assert re.fullmatch(r"<Result 0\.66185\d+ ± 0\.000000\d+ \(.+, formula, cpu, [\d,]+ evaluations\)>", repr(result))
    assert pickle.loads(pickle.dumps(result)).value == float(result)


@pytest.mark.parametrize(
    ("formula", "variables", "keywords", "truth"),
    [
        ("x[1]*x[2]", [(0, 1), (0, 2)], {}, 1),
        ("x*y", ["x=0..1", ("y", 0, "x")], {}, 1 / 8),
        ("x*beta", {"x": (0, 1)}, {"beta": (0, np.float64(2))}, 1),
        ("z^2", None, {"z": "normal(0,2)"}, 4),
        ("x^a", None, {"x": "0..1", "params": {"a": 3}}, 1 / 4),
    ],
)
def test_ways_to_give_variables(formula, variables, keywords, truth):
    assert_near(mg.integrate(formula, variables, seed=1, **keywords), truth)


@pytest.mark.parametrize("method", ["plain", "miser", "vegas", "qmc", "vegas-qmc", "stratified", "midpoint", "pmc"])
def test_every_method(method):
    result = mg.integrate(builtin="gaussian", dim=2, method=method, n=1e5, seed=1)
    assert result.method == method
    assert_near(result, result.exact)


def test_options_and_extras():
    result = mg.integrate(
        "exp(x)",
        x=(0, 1),
        method="plain",
        control=["x", "x^2"],
        control_value=[0.5, "1/3"],
        antithetic=True,
        confidence=0.95,
        seed=1,
    )
    assert result.error < 1e-6 and result.interval[0] < result.value < result.interval[1]
    result = mg.integrate("1", x=(0, 1), histogram="x=0..1:4", points=10, seed=1)
    np.testing.assert_allclose(result.histograms[0]["values"], [0.25] * 4, rtol=1e-4)
    assert result.points["coordinates"].shape == (10, 1)
    trained = mg.integrate(builtin="gaussian", method="vegas-qmc", seed=1)
    assert trained.iterations
    assert mg.integrate(builtin="gaussian", method="vegas-qmc", grid=trained.grid, seed=2).iterations == []
    assert_near(mg.integrate(wgsl="fn integrand(x: f32) -> f32 { return x; }", x=(0, 2), seed=1), 2)
    assert (
        mg.verify("x", x=(0, 1), seed=1)["agrees"] and mg.devices()[-1]["kind"] == "cpu" and "sphere" in mg.builtins()
    )


def test_errors_and_warnings():
    with pytest.raises(ValueError, match="did you mean `sin`"):
        mg.integrate("sinn(x)", x=(0, 1))
    with pytest.raises(mg.InputError, match="did you mean `rtol`"):
        mg.integrate("x", x=(0, 1), rtoll=1e-3)
    with pytest.raises(mg.RunError, match="NaN at x = -"):
        mg.integrate("sqrt(x)", x=(-1, 1))
    with pytest.warns(mg.MontegrateWarning, match="heavy-tail") as caught:
        result = mg.integrate("x^-0.7", x=(0, 1), method="plain", seed=1)
    assert caught[0].filename == __file__ and result.warnings[0].code == "heavy-tail"
    with pytest.warns(mg.MontegrateWarning) as caught:
        result = mg.integrate("1/x", x=(0, 1), method="plain", seed=1)
    assert [warning.code for warning in result.warnings] == ["heavy-tail", "singular-limit"] and len(caught) == 2


def test_advice_names_arguments_and_not_flags():
    with pytest.raises(mg.RunError, match="nonfinite='zero'"):
        mg.integrate("sqrt(x)", x=(-1, 1))
    with pytest.raises(mg.InputError, match="`miser_alpha` means nothing to plain; it belongs to method='miser'"):
        mg.integrate("x", x=(0, 1), method="plain", miser_alpha=1)
    with pytest.warns(mg.MontegrateWarning, match="or use `importance`"):
        mg.integrate("x > 2", x=(0, 1), samples=1000)
    with pytest.raises(mg.InputError, match='(?s)x --nope.*params={"nope": 1}'):
        mg.integrate("x --nope", x=(0, 1))


def test_expect():
    result = mg.expect("x^2", x=(0, 4), weight=lambda x: np.exp(-x), method="smc", seed=1)
    assert_near(result, 1.552223)
    assert abs(result.weight_integral["value"] - 0.981684) < 5 * result.weight_integral["error"]
    assert_near(mg.expect(lambda x: x * x, x=(0, 4), log_weight="-x", seed=1), 1.552223)


def test_sweep_goes_into_a_data_frame():
    result = mg.sweep("b*x^a", x=(0, 1), vary={"a": np.arange(3), "b": "1..2"}, samples=1e4, seed=1)
    frame = pd.DataFrame(result)
    assert result.shape == (3, 2) and list(frame.columns[:4]) == ["a", "b", "value", "error"]
    assert_near(result, frame.b / (frame.a + 1))
    assert pickle.loads(pickle.dumps(result)).shape == (3, 2)


def test_sweep_of_a_table_with_labels_and_a_failure():
    with pytest.warns(mg.MontegrateWarning, match="1 of 2 points failed"):
        result = mg.sweep("[sqrt(x+a), 1]", x=(0, 1), table=pd.DataFrame({"name": ["p", "q"], "a": [0, -2]}), seed=1)
    assert list(result.name) == ["p", "q"] and list(result.status) == ["ok", "failed"]
    assert result.value.shape == (2, 2) and math.isnan(pd.DataFrame(result).value_1[1])


@pytest.mark.parametrize(
    ("function", "mode"), [(lambda x, a: x**a, "traced"), (lambda x, a: math.pow(x, a), "pointwise")]
)
def test_sweep_of_a_function(function, mode):
    result = mg.sweep(function, x=(0, 1), vary={"a": [1, 2]}, samples=1e4, seed=1)
    assert_near(result, np.array([1 / 2, 1 / 3]))
    assert result.results[1].mode == mode and result.seed[0] != result.seed[1]


@pytest.mark.parametrize(
    ("function", "limits", "values", "truth"),
    [
        (lambda x, a: x, (0, "a"), [0, 1, 2], [0, 1 / 2, 2]),
        (lambda x, a: math.exp(0 * x), (0, "a"), [0, 1, 2], [0, 1, 2]),
        (lambda x, a: sum(x**k for k in range(a)), (0, 1), "1..2", [1, 3 / 2]),
        # Only the later point shows that the trace takes another path.
        (lambda x, a: x + (a * x if isinstance(x, float) else 0), (0, 1), [0, 2], [1 / 2, 3 / 2]),
    ],
)
def test_a_sweep_does_not_go_by_its_first_point(function, limits, values, truth):
    assert_near(mg.sweep(function, x=limits, vary={"a": values}, samples=1e4, seed=1), np.array(truth))


def test_a_sweep_marks_a_first_point_that_fails_and_tells_of_an_idle_parameter():
    with pytest.warns(mg.MontegrateWarning, match="1 of 2 points failed"):
        assert list(mg.sweep(np.square, z="normal(0,s)", vary={"s": [-1, 1]}, seed=1).status) == ["failed", "ok"]
    with pytest.warns(mg.MontegrateWarning, match="does not use `A`"):
        mg.sweep(lambda x, a=1: a * x, x=(0, 1), vary={"A": [1, 2]}, samples=1e4, seed=1)


def test_a_sweep_keeps_every_column():
    table = pd.DataFrame({"id": [12345678901234567], "a": [2.0]})
    result = mg.sweep("a*x", x=(0, 1), table=table, exact="a/2", confidence=0.99999, samples=1e4, seed=1)
    assert result.id[0] == 12345678901234567 and result.low[0] < result.exact[0] < result.high[0]
    with pytest.raises(mg.InputError, match="must hold real numbers"):
        mg.sweep("a*b*x", x=(0, 1), params={"b": 1}, table={"a": [1], "b": ["3"]})


def test_other_threads_run_while_sampling():
    started, answered = threading.Event(), threading.Event()
    threading.Thread(target=lambda: started.wait() and answered.set(), daemon=True).start()
    # With this interval, the other thread gets the GIL only if it is given up.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        result = mg.integrate(
            "x",
            x=(0, 1),
            method="plain",
            samples=1e10,
            device="cpu",
            progress=lambda progress: started.set() or progress.value is None or not answered.is_set(),
        )
        assert answered.is_set()
    finally:
        sys.setswitchinterval(interval)
    assert result.stop == "interrupted"


# It takes no progress callback, since Python would see the signal there without the package's help.
ENDLESS = """
import signal, sys, threading
import montegrate as mg

# A background job's children inherit an ignored SIGINT, and Python then installs no handler.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The first run does any late imports, which give up the GIL. After it, only sampling lets the other thread speak.
mg.integrate("x", x=(0, 1), device=sys.argv[1])
ready = threading.Event()
threading.Thread(target=lambda: ready.wait() and print("sampling", flush=True)).start()
sys.setswitchinterval(1000)
ready.set()
mg.integrate("x", x=(0, 1), n=1e15, method="plain", device=sys.argv[1])
"""


@pytest.mark.parametrize("device", ["auto", "cpu"])
def test_ctrl_c(device):
    command = [sys.executable, "-c", ENDLESS, device]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "sampling\n"
            child.send_signal(signal.SIGINT)
            traceback = child.communicate(timeout=120)[1]
        finally:
            child.kill()
    assert "_native.integrate(" in traceback and traceback.endswith("\nKeyboardInterrupt\n"), traceback


def power(a):
    return mg.integrate("x^a", x=(0, 1), params={"a": a}, samples=3e6, seed=1)


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_multiprocessing(start):
    mg.integrate("x", x=(0, 1), device="gpu")
    here = [power(a).value for a in (1, 2)]
    with multiprocessing.get_context(start).Pool(2) as pool:
        assert [result.value for result in pool.map_async(power, [1, 2]).get(120)] == here


def test_command():
    done = subprocess.run(
        [sys.executable, "-m", "montegrate", "integrate", "2x", "x=0..1"], capture_output=True, text=True
    )
    assert done.returncode == 2 and "2*x" in done.stderr


@pytest.mark.parametrize("module", [mg, mg._integrate, mg._sweep])
def test_docstrings(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_the_manual(monkeypatch):
    for name in ("integrate", "expect", "sweep"):
        monkeypatch.setattr(mg, name, functools.partial(getattr(mg, name), seed=1))
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    examples = [re.findall(r"```python\n(.*?)```", page.read_text(), re.S) for page in pages]
    assert sum(map(len, examples)) >= 4
    for blocks in examples:
        exec("\n".join(blocks), {})
