"""Compiled functions, and worker processes."""

import ctypes
import math
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import LowLevelCallable

import montegrate as mg

SOURCE = Path(__file__).parents[2] / "tests/compiled/integrands.c"
ARRAY = ctypes.POINTER(ctypes.c_double)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("compiled") / "f.so"
    subprocess.run(["cc", "-shared", "-fPIC", SOURCE, "-o", path], check=True)
    return path


def typed(library, name):
    function = getattr(ctypes.CDLL(str(library)), name)
    function.restype, function.argtypes = ctypes.c_double, (ctypes.c_int, ARRAY, ctypes.c_void_p)
    return function


def assert_compiled(result, truth):
    assert result.mode == "compiled" and abs(result.value - truth) <= 5 * result.error and not result.warnings


def test_compiled_functions_are_called_natively(library):
    square, scale = [(0, 2)] * 2, ctypes.c_double(3)
    user = ctypes.cast(ctypes.pointer(scale), ctypes.c_void_p)
    assert_compiled(mg.integrate(typed(library, "product"), square, seed=1), 4)
    assert_compiled(mg.integrate(LowLevelCallable(typed(library, "product"), user), square, seed=1), 12)
    assert_compiled(mg.integrate(typed(library, "product"), square, args=(5,), seed=1), 20)
    assert_compiled(mg.integrate(None, square, library=f"{library}:product", params={"a": 2}, seed=1), 8)
    line = numba.cfunc("float64(float64)")(lambda x: math.exp(x))
    plane = numba.cfunc("float64(intc, CPointer(float64))")(lambda n, x: x[0] + x[n - 1] ** 2)
    assert_compiled(mg.integrate(line, x=(0, 1), seed=1), math.e - 1)
    assert_compiled(mg.integrate(LowLevelCallable(plane.ctypes), square, seed=1), 28 / 3)
    table = mg.sweep(line, x=(0, "a"), vary={"a": [1, 2]})
    np.testing.assert_allclose(table.value, np.expm1([1, 2]), rtol=1e-6)
    with pytest.raises(mg.InputError, match="takes one number"):
        mg.integrate(line, square)
    with pytest.raises(mg.InputError, match="argtypes"):
        mg.integrate(ctypes.CDLL(str(library)).product, square)


def test_a_compiled_function_has_one_thread_unless_more_are_asked_for(library):
    """Threads could not meet within it if they held the GIL."""
    options = {"x": (0, 1), "method": "plain", "samples": 5e5}
    with pytest.warns(mg.MontegrateWarning, match="all-zero"):
        assert mg.integrate(typed(library, "overlaps"), **options).value == 0
    assert mg.integrate(typed(library, "overlaps"), threads=4, **options).value > 0


SCRIPT = """
import math, os, sys, numpy as np, montegrate as mg
if __name__ == "__main__":
    {}
    weights, parent = np.linspace(0, 1, 300), os.getpid()
    batched = lambda x: np.cos(np.multiply.outer(x[0], weights)) @ weights * x[1]
    for function in [lambda x: math.exp(x[0]) * x[1], batched]:
        one, three = (mg.integrate(function, [(0, 1)] * 2, samples=2e4, seed=1, trace=False, workers=n) for n in (1, 3))
        assert (one.value, one.error, one.mode) == (three.value, three.error, three.mode)
    elsewhere = lambda x: float(x) * (os.getpid() != parent)
    assert mg.integrate(elsewhere, x=(0, 2), samples=1e3, method="plain", workers=2).value > 1.5
"""


@pytest.mark.parametrize("start", ["pass", "sys.platform = 'darwin'"], ids=["fork", "spawn"])
def test_workers_give_the_same_bits(tmp_path, start):
    (tmp_path / "script.py").write_text(SCRIPT.format(start))
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True, timeout=200)


def test_workers_pass_on_errors_and_never_share_random_numbers():
    parent, generator = os.getpid(), np.random.default_rng(1)
    options = {"x": (0, 1), "samples": 1e3, "method": "plain", "workers": 2}
    with pytest.raises(ZeroDivisionError):
        mg.integrate(lambda x: float(x) / (os.getpid() == parent), **options)
    with pytest.raises(mg.RunError, match="ended abruptly"):
        mg.integrate(lambda x: float(x) if os.getpid() == parent else os._exit(1), **options)
    assert "ran in one process" in mg.integrate(lambda x: float(x) * generator.random(), **options).notes[-1]
    with pytest.raises(mg.InputError, match="`workers`"):
        mg.integrate("x", x=(0, 1), workers=0)
