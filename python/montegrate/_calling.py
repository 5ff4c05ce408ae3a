"""Finds out how a Python function wants its points."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Arrange = Callable[[Any], tuple[Any, ...]]


def separately(point: Any) -> tuple[Any, ...]:
    return tuple(point)


def as_array(point: Any) -> tuple[Any, ...]:
    return (point,)


def as_rows(point: Any) -> tuple[Any, ...]:
    return (point.T if point.ndim == 2 else point[np.newaxis],)


@dataclass
class Caller:
    """Calls a function with a point of shape (d,), or with a batch of shape (d, n)."""

    function: Callable[..., Any]
    arrange: Arrange
    # The arguments' names, if the variables go by name.
    names: list[str] | None
    params: dict[str, Any]

    def __call__(self, point: Any, params: dict[str, Any] | None = None) -> Any:
        named = self.params if params is None else params
        if self.names:
            return self.function(**dict(zip(self.names, point, strict=True)), **named)
        return self.function(*self.arrange(point), **named)

    def one_by_one(self, points: Any) -> Any:
        """`points` and the result have one row for each point."""
        return np.array([self(point) for point in points.copy()])

    def all_at_once(self, points: Any, shape: tuple[int, ...]) -> Any:
        values = self(points.T.copy())
        if isinstance(values, list | tuple):
            values = np.stack(np.broadcast_arrays(*values))
        values, count = np.asarray(values), len(points)
        rows_first = values.shape == (count, *shape) and (self.arrange is as_rows or values.shape != (*shape, count))
        if rows_first or (not shape and values.shape == (count, 1)):
            return values.reshape(count, *shape)
        if values.shape in ((*shape, count), (*shape, 1, count)):
            return np.moveaxis(values.reshape(*shape, count), -1, 0)
        raise ValueError(f"for {count} points the integrand returned an array of shape {values.shape}")


def callers(function: Callable[..., Any], variables: list[str], params: dict[str, float]) -> list[Caller]:
    """The ways of calling that its signature allows, likeliest first."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = [inspect.Parameter("args", inspect.Parameter.VAR_POSITIONAL)]
    if isinstance(function, np.ufunc):
        return [Caller(function, separately, None, {})]
    own = {
        name: value
        for name, value in params.items()
        if any(each.name == name or each.kind == each.VAR_KEYWORD for each in parameters)
    }
    free = [each for each in parameters if each.name not in own]
    required = [
        each
        for each in free
        if each.default is each.empty and each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]
    if len(variables) > 1 and set(variables) <= {each.name for each in free if each.kind != each.POSITIONAL_ONLY}:
        return [Caller(function, separately, variables, own)]
    one_each = len(variables) == 1 or len(required) != 1
    return [
        Caller(function, arrange, None, own)
        for arrange in [separately] * one_each + [as_array, as_rows] * (len(required) <= 1)
    ]


def numbers_of(values: Any) -> Any:
    """NumPy would read None as NaN, and text as the number that it spells."""
    if values.dtype.kind not in "biufc":
        if any(each is None or isinstance(each, str) for each in values.flat):
            raise TypeError("the integrand must return numbers")
        values = values.astype(complex)
        return values if values.imag.any() else values.real
    return values if values.dtype.kind == "c" else values.astype(float)


def close(first: Any, second: Any) -> bool:
    size = np.max(np.abs(np.nan_to_num(second, posinf=0, neginf=0)), axis=0)
    return bool(np.all(np.isclose(first, second, rtol=1e-9, atol=1e-13 * size, equal_nan=True)))


@dataclass
class Probe:
    """A way of calling that works, and what it gave at a few points."""

    caller: Caller
    values: Any
    is_random: bool
    takes_batches: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[1:])

    def evaluate(self, points: Any) -> Any:
        values = self.caller.all_at_once(points, self.shape) if self.takes_batches else self.caller.one_by_one(points)
        return numbers_of(values)


def agrees_in_batches(caller: Caller, single: Probe, points: Any) -> bool:
    """A function can accept a batch and still be wrong: it may sum over it, or draw one random number for all of it."""
    try:
        values = numbers_of(caller.all_at_once(points, single.shape))
        if not single.is_random:
            return close(values, single.values)
        same = np.repeat(points[:1], 256, axis=0)
        batch, alone = numbers_of(caller.all_at_once(same, single.shape)), single.evaluate(same)
    except Exception:
        return False
    spread = np.std(alone, axis=0)
    alike = np.abs(np.mean(batch, axis=0) - np.mean(alone, axis=0)) <= 0.5 * spread + 1e-9 * np.abs(alone[0])
    return bool(np.any(spread > 0) and np.all(alike) and np.all(np.std(batch, axis=0) >= 0.7 * spread))


def probe(candidates: list[Caller], points: Any) -> Probe:
    """Calls point by point define the function; batches are used only where they give the same."""
    errors = []
    for caller in candidates:
        try:
            values = numbers_of(caller.one_by_one(points))
        except Exception as error:
            errors.append(error)
            continue
        # A batch of one, or a formula of an array of one, leaves an axis of length 1.
        if caller.arrange is as_rows or len(points[0]) == 1:
            values = values.reshape(len(points), *(length for length in values.shape[1:] if length != 1))
        single = Probe(
            caller, values, not close(numbers_of(caller.one_by_one(points)).reshape(values.shape), values), False
        )
        batched = next((other for other in candidates if agrees_in_batches(other, single, points)), None)
        return Probe(batched or caller, values, single.is_random, batched is not None)
    # Some functions take nothing but batches.
    for caller in candidates:
        try:
            return Probe(caller, numbers_of(caller.all_at_once(points, ())), True, True)
        except Exception:
            continue
    raise errors[0]
