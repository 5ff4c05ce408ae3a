"""Finds out how a Python function wants its points."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import InputError
from ._randomness import Draws
from ._signature import Signature

Arrange = Callable[[Any], tuple[Any, ...]]
# Primes, so that they are unlikely to be the number of variables or of results too. With a time limit, the calls that
# they take may have one part in so many of it.
PROBES = 37
FEWER_PROBES = (13, 5)
TIME_PER_PROBING = 8
# Whether a random function draws anew for each point shows in so many calls for each probe.
REPEATS = 7
# A batch of up to so many points is one of the survey's steps. Of a larger one, a value is checked by itself, and so is
# the least or the largest if it passes those before it by this factor.
UNCHECKED = 12
NOVEL = 1.1
# How far two ways of calling may differ by rounding, in double and in single precision.
ROUNDING, SINGLE_ROUNDING = 1e-9, 1e-5


class MixesPoints(Exception):
    """In a batch, the function's value at one point depends on the others."""


class Batch(np.ndarray):
    """Raises where NumPy reduces it over its points, whose number is a prime that no other axis is likely to have."""

    points = PROBES

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self.watched(getattr(ufunc, method), inputs, options)

    def __array_function__(self, function: Callable[..., Any], _types: Any, args: Any, options: Any) -> Any:
        return self.watched(function, args, options)

    def watched(self, function: Callable[..., Any], args: Any, options: dict[str, Any]) -> Any:
        result = function(*plain(args), **{name: plain(value) for name, value in options.items()})
        if not isinstance(result, np.ndarray | np.generic):
            return result
        # `any` and `all` mostly guard the input. Where they do more, the checks of each batch show it.
        if self.points in self.shape and self.points not in result.shape and result.dtype != bool:
            raise MixesPoints
        return result.view(type(self)) if isinstance(result, np.ndarray) else result


@functools.cache
def batch_of(points: int) -> type[Batch]:
    return type("Batch", (Batch,), {"points": points})


def plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value.view(np.ndarray) if isinstance(value, Batch) else value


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


def callers(signature: Signature, variables: list[str]) -> list[Caller]:
    """The ways of calling that its signature allows, likeliest first."""
    function, own, required = signature.function, signature.params, len(signature.required)
    if isinstance(function, np.ufunc):
        return [Caller(signature.by_position(), separately, None, {})]
    is_first = sorted(each.name for each in signature.slots[: len(variables)]) == sorted(variables)
    if is_first and len(variables) > 1 and signature.takes(len(variables)):
        return [Caller(signature.by_position(signature.order(variables)), separately, None, own)]
    if set(signature.required) <= set(variables) <= signature.keywords and not is_first and not signature.args:
        return [Caller(function, separately, variables, own)]
    one_each, one_array = len(variables) == 1 or required != 1, required <= 1
    if signature.args:
        one_each, one_array = signature.takes(len(variables)), signature.takes(1)
        if not one_each and not one_array:
            names = ", ".join(each.name for each in signature.slots)
            raise InputError(
                f"the function takes ({names}), but gets {', '.join(variables)} and then {len(signature.args)} `args`"
            )
    found = [Caller(signature.by_position(signature.order(variables)), separately, None, own)] if one_each else []
    return found + [Caller(signature.by_position(), arrange, None, own) for arrange in [as_array, as_rows] * one_array]


def check_one_reading(candidates: list[Caller], point: Any) -> None:
    """Before `args`, the variables may fit as numbers and as one array. Mostly only one way gives such a result."""
    if len(point) == 1 or [each.arrange for each in candidates[:2]] != [separately, as_array]:
        return
    try:
        first, second = (numbers_of(np.asarray(each(point.copy()))) for each in candidates[:2])
    except Exception:
        return
    if first.shape == second.shape and not close(first, second, first[np.newaxis]):
        raise InputError(
            "with `args`, the function could take the variables one by one or as an array; "
            "bind its other arguments yourself, as in lambda x: f(x, 3)"
        )


def numbers_of(values: Any) -> Any:
    """NumPy would read None as NaN, and text as the number that it spells."""
    if values.dtype.kind not in "biufc":
        if any(each is None or isinstance(each, str) for each in values.flat):
            raise TypeError("the integrand must return numbers")
        values = values.astype(complex)
        return values if values.imag.any() else values.real
    return values if values.dtype.kind == "c" else values.astype(float)


def close(first: Any, second: Any, usual: Any, tolerance: float = ROUNDING) -> bool:
    """Differences far below the size of the `usual` values are rounding too."""
    size = np.max(np.abs(np.nan_to_num(usual, posinf=0, neginf=0)), axis=0)
    return bool(np.all(np.isclose(first, second, rtol=tolerance, atol=1e-4 * tolerance * size, equal_nan=True)))


@dataclass
class Probe:
    """The ways of calling that work, and what the function gave at a few points."""

    single: Caller | None
    batched: Caller | None
    values: Any
    is_random: bool
    # The same, unless that is only assumed of a function that takes nothing but batches.
    draws: bool = False
    # Between these sizes, a batch's least or largest value is nothing new.
    least: float = math.inf
    most: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[1:])

    def singly(self, points: Any) -> Any:
        assert self.single is not None
        return numbers_of(self.single.one_by_one(points)).reshape(len(points), *self.shape)

    def evaluate(self, points: Any) -> Any:
        if self.batched is None:
            return self.singly(points)
        try:
            values = numbers_of(self.batched.all_at_once(points, self.shape))
        except Exception as error:
            # If the fault is the function's own, it comes again point by point.
            raise error if self.single is None else MixesPoints from None
        if self.single is not None and not self.is_random and len(points) > UNCHECKED:
            # A large batch can meet a feature that the probes did not.
            sizes = np.nan_to_num(np.abs(values)).reshape(len(points), -1).max(axis=1)
            low, high = int(np.argmin(sizes)), int(np.argmax(sizes))
            checked = [0] + [low] * bool(sizes[low] < self.least) + [high] * bool(sizes[high] > self.most)
            if len(checked) > 1:
                self.least, self.most = min(self.least, sizes[low] / NOVEL), max(self.most, sizes[high] * NOVEL)
            if not close(values[checked], self.singly(points[checked]), self.values, SINGLE_ROUNDING):
                raise MixesPoints
        return values


def agrees_in_batches(caller: Caller, found: Probe, points: Any) -> bool:
    """A function can accept a batch and still be wrong: it may sum over it, or draw one random number for all of it."""
    try:
        values = numbers_of(caller.all_at_once(points.view(batch_of(len(points))), found.shape))
        if not found.is_random:
            is_single = np.array_equal(found.values.astype(np.complex64), found.values, equal_nan=True)
            return close(values, found.values, found.values, SINGLE_ROUNDING if is_single else ROUNDING)
        same = np.repeat(points[:1], REPEATS * len(points), axis=0)
        batch, alone = numbers_of(caller.all_at_once(same, found.shape)), found.singly(same)
    except Exception:
        return False
    spread = np.std(alone, axis=0)
    alike = np.abs(np.mean(batch, axis=0) - np.mean(alone, axis=0)) <= 0.5 * spread + 1e-9 * np.abs(alone[0])
    varies = np.any(alone != alone[0]) and np.all(np.std(batch, axis=0) >= 0.7 * spread)
    return bool(varies and np.all(alike))


def affordable(caller: Caller, points: Any, seconds: float) -> Any:
    """As many of the probes as there is time for. The first call may compile, so the second is timed."""
    if seconds == math.inf:
        return points
    caller.one_by_one(points[:1])
    start = time.perf_counter()
    caller.one_by_one(points[:1])
    each = 2 * (time.perf_counter() - start)
    return points[
        : next(
            (count for count in (PROBES, *FEWER_PROBES) if count * each * TIME_PER_PROBING < seconds), FEWER_PROBES[-1]
        )
    ]


def takes_point_for_batch(caller: Caller, points: Any, values: Any) -> bool:
    """Whether it maps over the axis that holds a point's coordinates, as after `jax.vmap`."""
    if caller.arrange is separately or points.shape[1] == 1 or values.shape[:2] != points.shape:
        return False
    try:
        return bool(np.shape(caller(points.copy())) == (len(points), *values.shape[2:]))
    except Exception:
        return False


def probe(candidates: list[Caller], points: Any, allows_batches: bool, seconds: float) -> Probe:
    """Calls point by point define the function; batches are used only where they give the same."""
    errors, draws = [], Draws(candidates[0].function)
    for caller in candidates:
        try:
            points = affordable(caller, points, seconds)
            values = numbers_of(caller.one_by_one(points))
        except Exception as error:
            errors.append(error)
            continue
        if takes_point_for_batch(caller, points, values):
            errors.append(InputError("the function maps over an axis of its argument, but fails on a batch of points"))
            continue
        # A batch of one, or a formula of an array of one, leaves an axis of length 1.
        if caller.arrange is as_rows or len(points[0]) == 1:
            values = values.reshape(len(points), *(length for length in values.shape[1:] if length != 1))
        found = Probe(caller, None, values, False)
        found.is_random = draws.happened() or not close(found.singly(points), values, values)
        found.draws = found.is_random
        if allows_batches:
            found.batched = next((other for other in candidates if agrees_in_batches(other, found, points)), None)
        return found
    # Some functions take nothing but batches.
    for caller in candidates:
        try:
            values, again = (numbers_of(caller.all_at_once(points, ())) for _ in range(2))
            return Probe(None, caller, values, True, draws.happened() or not close(again, values, values))
        except Exception:
            continue
    raise errors[0]
