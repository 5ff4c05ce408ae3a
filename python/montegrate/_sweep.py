"""One integral at many values of its parameters."""

import inspect
import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from . import _native
from ._errors import InputError, RunError
from ._integrand import Manner, with_source
from ._integrate import run_integrand
from ._limits import with_limits
from ._plot import plot_sweep
from ._progress import with_bar
from ._request import Request, is_sympy, real_numbers, reporter, request_of, unpacked
from ._result import Form, MontegrateWarning, Result, result_of, warn
from ._sample import NoVolume

# Parameters that change together, each with its values.
Axis = dict[str, Any]
FACTS = {"evaluations": 0, "seconds": math.nan, "method": "", "precision": "", "seed": 0}
# How many of a sweep's points a function's trace is checked at.
CHECKED = 7
# `All` is the margin of a pivot table.
TOTAL = re.compile(r"\W*(grand )?(totals?|sum)\b|All$", re.IGNORECASE)


def numbers_in(result: Result) -> dict[str, Any]:
    low, high = result.interval or (None, None)
    found = {"value": result.value, "error": result.error, "low": low, "high": high, "exact": result.exact}
    found |= {"log_value": result.log_value, "log_error": result.log_error}
    for each in result.derivatives:
        name, relative = "_".join(["derivative", *each["by"]]), each.get("relative", {})
        found |= {name: each["value"], f"{name}_error": each["error"]}
        found |= {f"{name}_relative": relative.get("value"), f"{name}_error_relative": relative.get("error")}
    for name in ("weight_integral", "log_weight_integral"):
        integral = getattr(result, name) or {}
        found |= {name: integral.get("value"), f"{name}_error": integral.get("error")}
    return {name: value for name, value in found.items() if value is not None}


def stacked(values: list[Any]) -> Any:
    if not any(np.ndim(value) for value in values):
        return np.array(values)
    width = max(np.size(value) for value in values)
    return np.array([[*np.ravel(value), *[math.nan] * (width - np.size(value))] for value in values])


class SweepResult(dict[str, Any]):
    """The columns of ``montegrate sweep`` as NumPy arrays, so ``pandas.DataFrame(result)`` is the table.

    A column is an attribute too. For an array of results the columns are ``value_1`` and so on, and `value` and
    `error` have them side by side. A point that failed has NaN, the status ``failed`` and a message.

    Attributes:
        shape: The grid's, for ``result.value.reshape(result.shape)``.
        inputs: The columns that were varied.
        results: Each point's whole `Result`, or None where it failed.
    """

    def __init__(self, inputs: dict[str, Any], outcomes: list[Result | str], shape: tuple[int, ...]) -> None:
        self.shape, self.inputs = shape, inputs
        self.results = [None if isinstance(outcome, str) else outcome for outcome in outcomes]
        columns: dict[str, Any] = {}
        rows = [numbers_in(result) if result else {} for result in self.results]
        for name in dict.fromkeys(["value", "error", *(name for row in rows for name in row)]):
            column = stacked([row.get(name, math.nan) for row in rows])
            setattr(self, name, column)
            columns |= {name: column} if column.ndim == 1 else {f"{name}_{k}": one for k, one in enumerate(column.T, 1)}
        columns |= {
            name: np.array([getattr(result, name, missing) for result in self.results])
            for name, missing in FACTS.items()
        }
        codes = [" ".join(warning.code for warning in result.warnings) if result else "" for result in self.results]
        statuses = ["failed" if not result else "warning" if result.warnings else "ok" for result in self.results]
        messages = [outcome if isinstance(outcome, str) else "" for outcome in outcomes]
        columns |= {"status": np.array(statuses), "warnings": np.array(codes), "message": np.array(messages)}
        super().__init__(
            {f"input_{name}" if name in columns else name: column for name, column in inputs.items()} | columns
        )

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def plot(self, ax: Any = None) -> Any:
        """Draw the values against the parameter that changes fastest, with Matplotlib, and return the axes."""
        return plot_sweep(self, self.inputs, ax)

    def __repr__(self) -> str:
        return f"<SweepResult of {len(self.results)} points: {', '.join(self)}>"


def native_sweep(request: Request, axes: list[Axis], common: bool) -> list[dict[str, Any]]:
    tables = [(list(axis), np.array(list(axis.values()), dtype=float).T.tolist()) for axis in axes]
    return [json.loads(line) for line in _native.sweep(request, tables, common)]


def nothing_to_sample(options: list[tuple[str, str]]) -> Request:
    return Request(text="0", variables=["_empty=0..0"], options=[each for each in options if each[0] == "seed"])


def values_of(name: str, values: Any) -> Any:
    if not isinstance(values, str):
        return real_numbers(name, values).reshape(-1)
    lines = _native.sweep(nothing_to_sample([]), [f"{name}={values}"], True)
    found = np.array([float(json.loads(line)["params"][name]) for line in lines])
    return found.astype(int) if re.fullmatch(r"[-\d, ]+(\.\.[-\d ]+)?", values) else found


def grid_of(axes: list[Axis]) -> tuple[tuple[int, ...], Axis]:
    """The grid's shape, and a column for each name, the last axis changing fastest."""
    shape = tuple(len(next(iter(axis.values()))) for axis in axes)
    if not shape or 0 in shape:
        raise InputError("a sweep needs points; give them with vary= or table=")
    places = np.unravel_index(np.arange(math.prod(shape)), shape)
    return shape, {name: values[own] for axis, own in zip(axes, places, strict=True) for name, values in axis.items()}


def at(request: Request, grid: Axis, index: int) -> Request:
    moved = replace(request, params=request.params | {name: column[index].item() for name, column in grid.items()})
    return replace(moved, options=[*request.options, *moved.param_options()])


def one_formula(prepare: Callable[[int], tuple[Request, Form]], count: int) -> tuple[Request, Form] | None:
    """The request for all points, if the sound ones among a few give the same formula."""
    found: list[tuple[Request, Form]] = []
    errors = []
    # Steps of the golden ratio move every axis of a grid.
    for index in dict.fromkeys([0, count - 1, *(int(count * (step * 0.618034 % 1)) for step in range(CHECKED - 1))]):
        try:
            found.append(prepare(index))
        except NoVolume:
            continue
        except InputError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    texts = {(own.text, *own.variables, *(each for each in own.options if each[0] != "param")) for own, _ in found}
    return found[0] if len(texts) == 1 and not any(own.called or own.is_particular for own, _ in found) else None


def unused(names: list[str], request: Request, sources: list[Any]) -> list[str]:
    """Those that no text of the problem has, and no function can take."""
    texts = [*request.variables, *(value for name, value in request.options if name != "param")]
    for source in sources:
        try:
            texts.append(str(inspect.signature(source) if callable(source) and not is_sympy(source) else source))
        except ValueError:
            continue
    words = re.findall(r"\w+|[(,] ?\*\*", " ".join(texts))
    return [] if any(word.endswith("**") for word in words) else [name for name in names if name not in words]


def point_by_point(
    base: Request, axes: list[Axis], grid: Axis, common: bool, has_bar: bool, run: Callable[[Request], Result]
) -> list[Result | str]:
    """For a function that is called back, or whose trace differs from point to point.

    A bar follows the whole sweep. A function of the progress follows each point, and can stop that one.
    """
    if base.option("checkpoint"):
        raise InputError("a sweep's checkpoint needs a formula, or a function that is traced once for all points")
    rows, outcomes = native_sweep(nothing_to_sample(base.options), axes, common), list[Result | str]()
    evaluations = 0

    def report(count: int, fraction: float, estimate: tuple[float, float] | None) -> bool:
        return base.progress is None or base.progress(
            evaluations + count, (len(outcomes) + fraction) / len(rows), estimate
        )

    for index, row in enumerate(rows):
        try:
            result = run(
                at(
                    replace(
                        base,
                        options=[*base.options, ("seed", str(row["seed"]))],
                        progress=report if has_bar else base.progress,
                    ),
                    grid,
                    index,
                )
            )
            evaluations += result.evaluations
            outcomes.append(result)
        except (InputError, RunError) as error:
            outcomes.append(str(error))
    return outcomes


def total_row(table: Any, columns: dict[str, Any]) -> list[MontegrateWarning]:
    filled = [column for column in [*columns.values(), np.asarray(getattr(table, "index", []))] if column.size > 1]
    labels = [label for column in filled for label in np.ravel(np.array(column[-1], dtype=object))]
    seen = [label for label in labels if isinstance(label, str) and TOTAL.match(label)]
    advice = "but is a point of the sweep; if it sums up the others, drop it"
    return [MontegrateWarning("total-row", f"the table's last row is labelled `{label}`, {advice}") for label in seen]


def sweep(
    integrand: Any = None,
    variables: Any = None,
    *,
    vary: Mapping[str, Any] | None = None,
    table: Any = None,
    common_random_numbers: bool = False,
    builtin: str | None = None,
    wgsl: str | None = None,
    trace: bool | None = None,
    **keywords: Any,
) -> SweepResult:
    """Integrate at many values of the parameters. The budget and the tolerance hold for each point.

    Args:
        vary: For each parameter, an array of values or a text such as ``"0.1..2:20"``. Several form a grid, the last
            changing fastest. A function gets the parameters as arguments of their names.
        table: Parameters that change together, as a DataFrame, a dict of columns or a structured array. Columns that
            are not numbers are carried to the result.
        common_random_numbers: Give every point the same random numbers, for a smooth curve.

    The rest is as for `integrate`, or with a weight as for `expect`.

    >>> sweep("x^a", x=(0, 1), vary={"a": [1, 3]}, samples=1e5).value.round(3).tolist()
    [0.5, 0.25]
    """
    names = [] if table is None else getattr(getattr(table, "dtype", None), "names", None) or list(table)
    columns = {str(name): np.asarray(table[name]) for name in names}
    numeric = {name: column for name, column in columns.items() if column.dtype.kind in "biuf" and name.isidentifier()}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("the table's columns differ in length")
    integrand, variables = unpacked(integrand, variables)
    base = request_of(integrand, variables, keywords)
    if texts := sorted(set(base.params) & set(columns) - set(numeric)):
        raise InputError(f"the table's column {texts[0]} is a parameter, so it must hold real numbers")
    varied = [{str(name): values_of(name, values)} for name, values in (vary or {}).items()]
    if twice := sorted(set(columns) & {name for axis in varied for name in axis}):
        raise InputError(f"the parameter `{twice[0]}` is varied twice")
    shape, inputs = grid_of([columns] * bool(columns) + varied)
    grid = {name: column for name, column in inputs.items() if name in numeric or name not in columns}
    count = math.prod(shape)
    # A table of labels alone still repeats the other axes.
    axes = [numeric or {"_row": np.arange(shape[0])}] * bool(columns) + varied

    def ready(request: Request) -> Request:
        return with_limits(request, integrand)

    # A trace holds for one number of variables, and a callback for one value of the parameters.
    sizes = {name for text in base.variables for name in grid if name in text.split("]")[0].partition("[")[2]}
    sources = [integrand, wgsl, *(source for _, source in base.helpers.values())]
    sources += [end for limits in base.limits for end in limits.ends]
    with with_bar(keywords) as shown:
        base.progress = reporter(shown.get("progress"))
        shared = one_formula(
            lambda index: with_source(ready(at(base, grid, index)), integrand, builtin, wgsl, Manner(trace)), count
        )
        if shared and not (sizes and any(callable(source) or is_sympy(source) for source in sources)):
            rows = native_sweep(shared[0], axes, common_random_numbers)
            outcomes: list[Result | str] = [row.get("failure") or result_of(row, shared[1]) for row in rows]
        else:
            outcomes = point_by_point(
                base,
                axes,
                grid,
                common_random_numbers,
                keywords.get("progress") is True,
                lambda point: run_integrand(ready(point), integrand, builtin, wgsl, trace),
            )

    idle = (
        [] if builtin or base.option("library") else unused([name for axis in varied for name in axis], base, sources)
    )
    found = [MontegrateWarning("unused-parameter", f"the problem does not use `{name}`") for name in idle]
    found += total_row(table, columns)
    if failures := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        found.append(MontegrateWarning("points-failed", f"{len(failures)} of {count} points failed: {failures[0]}"))
    warn(found + [warning for outcome in outcomes if isinstance(outcome, Result) for warning in outcome.warnings])
    return SweepResult(inputs, outcomes, shape)
