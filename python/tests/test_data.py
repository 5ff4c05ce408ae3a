"""Arrays, complex numbers, domains, histograms, events and pictures."""

import math

import matplotlib
import numpy as np
import pandas as pd
import pytest

import montegrate as mg

matplotlib.use("Agg")


def assert_right(result, truth):
    assert np.all(np.abs(result.value - truth) <= 5 * np.abs(result.error)) and not result.warnings, result


def test_arrays_in_params_are_data():
    params = {"xs": [0, 1, 3], "ys": pd.Series([0.0, 2.0, 0.0]), "m": np.array([[1, 2], [3, 4]]), "a": np.array([2.0])}
    assert_right(mg.integrate("a * m[2,1] * interp(x, xs, ys)", x=(0, "xs[3]"), params=params, seed=1), 18)
    unused = {"cube": np.full((2, 2, 2), np.nan)}
    assert_right(mg.integrate(lambda x, cube: x * cube.ndim, x=(0, 1), params=unused, seed=1), 1.5)
    for array, message in [([1, np.nan], "element 2"), (np.ones((2, 2, 2)), "3 axes"), ([[1], [1, 2]], "real number")]:
        with pytest.raises(mg.InputError, match=message):
            mg.integrate("sum(y)*x", x=(0, 1), params={"y": array})
    with pytest.raises(mg.InputError, match="masked"):
        mg.integrate("sum(y)*x", x=(0, 1), params={"y": np.ma.array([1, 999], mask=[0, 1])})
    table = mg.sweep(lambda x, a, y: a * np.sum(y * x), x=(0, 1), vary={"a": [1, 2]}, params={"y": np.ones(100)})
    np.testing.assert_allclose(table.value, [50, 100], rtol=1e-5)


def test_files_of_data(tmp_path):
    (tmp_path / "t.csv").write_text("y\n1\n2\n")
    (tmp_path / "m.txt").write_text("1 2\n3 4\n")
    assert_right(mg.integrate("sum(y)*x", x=(0, 1), data=tmp_path / "t.csv", seed=1), 1.5)
    both = [str(tmp_path / "../" / tmp_path.name / "t.csv"), f"m={tmp_path}/m.txt"]
    assert_right(mg.integrate("x*(m @ y)[1]", x=(0, 1), data=both, seed=1), 2.5)


def test_new_words_take_over_no_call():
    for name in ["data", "workers", "events", "library", "decimal"]:
        for limits in [(0, 2), ("0", "1+1"), "0..2"]:
            assert_right(mg.integrate(name, seed=1, samples=1e4, **{name: limits}), 2)
    assert_right(mg.integrate(lambda workers: workers, workers=(0, 2), seed=1), 2)
    assert_right(mg.integrate("x", x="gamma(2)..gamma(4)", seed=1), 17.5)
    assert_right(mg.expect("1/gamma(x)", x=(1, 2), weight="gamma(x)", seed=1), 1 / 0.9227459506806306)
    assert mg.integrate("x*y", x=(0, 1), y=(0, 1), beta="gamma(2)").method == "vegas"


def test_domains_and_distributions():
    assert_right(mg.integrate("k*n", k="in 1..3", n=range(5), seed=1), 60)
    assert_right(mg.integrate(lambda x: x[0] ** 2, {"x[1..3]": "sphere(2)"}, seed=1), 64 * math.pi / 3)
    assert_right(mg.integrate(lambda x: math.exp(-sum(x)), ["x[1..2] in simplex"], samples=1e4, seed=1), 1 - 2 / math.e)
    assert_right(mg.integrate("beta*time*k", beta="beta(2,2)", time="gamma(2,3)", k="poisson(2)", seed=1), 6)


def test_a_complex_formula_gives_a_complex():
    wave = mg.integrate("exp(1j*x)", x=(0, math.pi), rtol=1e-5, confidence=0.9, method="qmc", seed=1)
    assert isinstance(wave.value, complex) and wave.tolerance_met and wave.interval[0].imag < wave.interval[1].imag
    assert_right(wave, 2j)
    assert_right(mg.integrate("[1j*x, 1]", x=(0, 2), seed=1), np.array([2j, 2]))
    np.testing.assert_allclose(mg.sweep("a*1j*x", x=(0, 2), vary={"a": [1, 2]}).value, [2j, 4j], rtol=1e-5)


def test_histograms_take_functions():
    def folded(x):
        return x if x < 1 else 2 - x

    edges = [0, 0.25, 1]
    for histogram, mode in [
        ((lambda x: 1 - abs(x - 1), edges), "formula"),
        ({"1 - abs(x - 1)": np.array(edges)}, "formula"),
        ([(folded, "0,0.25,1")], "pointwise"),
    ]:
        result = mg.integrate("x", x=(0, 2), histogram=histogram, samples=2e4, seed=1)
        (found,) = result.histograms
        assert result.mode == mode and np.all(np.abs(found["values"] - [0.5, 1.5]) <= 5 * found["errors"])
    both = mg.integrate(math.exp, x=(0, 2), histogram=[(folded, 0, 1, 2), "x=0..2:2"], samples=2e4, seed=1)
    assert_right(both, math.e**2 - 1)
    assert [own["formula"] for own in both.histograms] == ["folded", "x"]
    np.testing.assert_allclose(both.histograms[1]["values"], np.diff(np.exp([0, 1, 2])), rtol=1e-2)
    with pytest.raises(mg.InputError, match="needs bins"):
        mg.integrate("x", x=(0, 1), histogram=folded)


def test_expect_takes_untraced_weights():
    for integrand in ["x", lambda x: x, lambda x: float(x)]:
        result = mg.expect(integrand, x=(0, math.inf), log_weight=lambda x: math.log(x) - x / 50, samples=5e4, seed=1)
        assert_right(result, 100)
        assert result.mode == "pointwise" and any("the log_weight is called from Python" in own for own in result.notes)
    smc = mg.expect("x", x=(0, 1), weight=lambda x: x if x > 0.5 else 0.0, method="smc", samples=1e5, seed=1)
    assert_right(smc, 7 / 9)


def test_events():
    result = mg.integrate("x", x=(0, 1), events=4000, seed=1)
    assert result.events["coordinates"].shape == (4000, 1) and 0.4 < result.efficiency <= 1
    mean = np.average(result.events["coordinates"][:, 0], weights=result.events["weights"])
    assert abs(mean - 2 / 3) < 5 * math.sqrt(1 / 18 / 4000)


def test_results_plot_themselves():
    result = mg.integrate("x", x=(0, 1), histogram=["x=1e-2..1:4:log", "x=0..1:2"], seed=1)
    logarithmic, even = result.plot()
    assert (logarithmic.get_xscale(), even.get_xscale()) == ("log", "linear")
    np.testing.assert_allclose(even.patches[0].get_data().values, [0.25, 0.75], rtol=1e-3)
    plain = mg.integrate("x", x=(0, 1), method="plain", seed=1)
    assert plain.plot().lines[0].get_ydata()[-1] == plain.value
    table = mg.sweep("a*b*x", x=(0, 2), vary={"a": [1, 2], "b": [1, 2, 3]})
    ax = table.plot()
    np.testing.assert_allclose(ax.containers[1].lines[0].get_ydata(), [4, 8, 12], rtol=1e-5)
    assert ax.get_xlabel() == "b" and table.results[0].plot(ax) is ax
