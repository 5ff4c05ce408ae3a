"""One integral at many values of its parameters."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from . import _native
from ._errors import InputError, RunError
from ._integrand import with_source
from ._integrate import run_integrand, with_weight
from ._request import Request, request_of
from ._result import MontegrateWarning, Result, result_of, warn

Axis = str | tuple[list[str], list[list[float]]]
FACTS = {"evaluations": 0, "seconds": math.nan, "method": "", "precision": "", "seed": 0}


class SweepResult(dict[str, Any]):
    """The columns of ``montegrate sweep`` as NumPy arrays, so ``pandas.DataFrame(result)`` is the table.

    A column is an attribute too. For an array of results the columns are ``value_1`` and so on, and `value` and
    `error` have them side by side. A point that failed has NaN, the status ``failed`` and a message.

    Attributes:
        shape: The grid's, for ``result.value.reshape(result.shape)``.
        results: Each point's whole `Result`, or None where it failed.
    """

    def __init__(self, inputs: dict[str, Any], outcomes: list[Result | str], shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.results = [None if isinstance(outcome, str) else outcome for outcome in outcomes]
        columns: dict[str, Any] = {}
        for name in ("value", "error"):
            stacked = self._stacked(name)
            setattr(self, name, stacked)
            columns |= (
                {name: stacked} if stacked.ndim == 1 else {f"{name}_{k + 1}": part for k, part in enumerate(stacked.T)}
            )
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

    def _stacked(self, name: str) -> Any:
        values = [getattr(result, name, math.nan) for result in self.results]
        if not any(np.ndim(value) for value in values):
            return np.array(values)
        width = max(np.size(value) for value in values)
        return np.array([[*np.ravel(value), *[math.nan] * (width - np.size(value))] for value in values])

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __repr__(self) -> str:
        return f"<SweepResult of {len(self.results)} points: {', '.join(self)}>"


def axes_of(vary: Mapping[str, Any], table: dict[str, Any]) -> list[Axis]:
    if len({len(column) for column in table.values()}) > 1:
        raise ValueError("the table's columns differ in length")
    axes: list[Axis] = [(list(table), np.array(list(table.values()), dtype=float).T.tolist())] if table else []
    for name, values in vary.items():
        axes.append(
            f"{name}={values}"
            if isinstance(values, str)
            else ([str(name)], np.asarray(values, dtype=float).reshape(-1, 1).tolist())
        )
    return axes


def points_of(axes: list[Axis], request: Request, common: bool) -> tuple[list[int], list[dict[str, Any]]]:
    """Each point's parameters and seed, from a sweep with nothing to sample."""
    options = [option for option in request.options if option[0] == "seed"]
    shape, rows = _native.sweep(Request(text="0", variables=["_empty=0..0"], options=options), axes, common)
    return shape, [json.loads(row) for row in rows]


def at(request: Request, params: dict[str, Any]) -> Request:
    moved = replace(request, params=request.params | {name: float(value) for name, value in params.items()})
    return replace(moved, options=[*request.options, *moved.param_options()])


def first_point(axes: list[Axis], request: Request) -> dict[str, Any]:
    def first(axis: Axis) -> dict[str, Any]:
        return dict(
            points_of([axis if isinstance(axis, str) else (axis[0], axis[1][:1])], request, True)[1][0]["params"]
        )

    return {name: value for axis in axes for name, value in first(axis).items()}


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
    axes = axes_of(vary or {}, numeric)
    base = request_of(variables, keywords)
    base = with_weight(at(base, first_point(axes, base)), keywords)
    request, form = with_source(base, integrand, builtin, wgsl, trace)
    # A trace holds for one number of variables, and a callback for one value of the parameters.
    sizes = {name for text in base.variables for name in base.params if name in text.split("]")[0].partition("[")[2]}
    outcomes: list[Result | str] = []
    if form.mode == "formula" or (form.mode == "traced" and not sizes):
        shape, lines = _native.sweep(request, axes, common_random_numbers)
        rows = [json.loads(line) for line in lines]
        outcomes = [row.get("failure") or result_of(row, form) for row in rows]
    else:
        if base.option("checkpoint"):
            raise ValueError("a sweep's checkpoint needs a formula, or a function that is traced once for all points")
        shape, rows = points_of(axes, base, common_random_numbers)
        for row in rows:
            point = at(replace(base, options=[*base.options, ("seed", str(row["seed"]))]), row["params"])
            try:
                outcomes.append(run_integrand(point, integrand, None, None, trace))
            except (InputError, RunError) as error:
                outcomes.append(str(error))

    labels = {
        name: np.repeat(column, len(rows) // len(column)) for name, column in columns.items() if name not in numeric
    }
    params = {name: np.array([float(row["params"][name]) for row in rows]) for name in rows[0]["params"]}
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    found = (
        [MontegrateWarning("points-failed", f"{len(failures)} of {len(rows)} points failed: {failures[0]}")]
        if failures
        else []
    )
    warn(found + [warning for outcome in outcomes if isinstance(outcome, Result) for warning in outcome.warnings])
    return SweepResult(labels | params, outcomes, tuple(shape))
