"""Limits that are functions of earlier variables, as SciPy's `dblquad` takes them."""

import contextlib
import functools
import math
import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import BuiltinFunctionType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from ._calling import Caller, close, separately
from ._errors import InputError
from ._request import Limits, Request, is_function, text_of
from ._sample import NoVolume, sample, values_at
from ._signature import Signature
from ._trace import trace

# What stands for limits that are not read yet: unlikely to meet another, which would leave no volume.
STAND_INS = ("(-0.437)", "1.437")
# Written out, a formula doubles with each step that uses a value twice.
LONGEST = 100_000
ALIASES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "pow": "power"}
TWINS = {name: getattr(np, ALIASES.get(name, name), own) if callable(own) else own for name, own in vars(math).items()}
# These name variables, and would see them as they are declared.
NAMING = ("points", "events", "histogram", "importance", "control", "weight", "log_weight")

# One limit at a point of the earlier variables.
End = Callable[[Any], float]


def twin_of(value: Any) -> Any:
    if isinstance(value, BuiltinFunctionType) and value.__self__ is math:
        return TWINS[value.__name__]
    return SimpleNamespace(**TWINS) if value is math else value


def with_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function with NumPy for `math`, `min` and `max`, so that it can be traced."""
    if not isinstance(function, FunctionType):
        twin: Callable[..., Any] = twin_of(function)
        return twin
    names: dict[str, Any] = {
        "min": lambda *values: functools.reduce(np.minimum, values),
        "max": lambda *values: functools.reduce(np.maximum, values),
    }
    names |= {name: twin_of(value) for name, value in function.__globals__.items()}
    twin = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def caller_of(
    function: Callable[..., Any], label: str, earlier: list[str], params: dict[str, Any]
) -> Callable[..., Any]:
    """It gets the earlier variables that it names, or else all of them in their order."""
    signature = Signature.of(function, params)
    if set(signature.required) <= set(earlier) & signature.keywords and (
        signature.required or not earlier or not signature.takes(len(earlier))
    ):
        named = [name for name in earlier if name in signature.keywords]
        own = Caller(function, separately, named, signature.params)
        return lambda point, values=None: own([point[earlier.index(name)] for name in named], values)
    if not signature.takes(len(earlier)):
        raise InputError(
            f"a limit of {label} takes ({', '.join(signature.required)}), but the variables before it are "
            f"({', '.join(earlier)}); the first variable is the outermost"
        )
    return Caller(signature.by_position(signature.order(earlier)), separately, None, signature.params)


def formula_of(
    call: Callable[..., Any], params: dict[str, Any], request: Request, earlier: list[str], values: Any
) -> str:
    """One expression, if it gives the function's own `values` at the request's probes."""
    steps, results = trace(call, earlier, params, request.arrays)
    texts: dict[str, str] = {}
    for name, text in [*re.findall(r"(_t\d+) = (.*?); ", steps), ("", results[0].text)]:
        texts[name] = "(" + re.sub(r"\b_t\d+\b", lambda step: texts[step[0]], text) + ")"
        if len(texts[name]) > LONGEST:
            raise ValueError("it is too long")
    if not close(values_at(request, "", [texts[""]])[:, 0], values, values):
        raise ValueError("its trace gives other values than it does")
    return texts[""]


def filled(request: Request, texts: dict[str, str]) -> Request:
    variables = [re.sub("«.*?»", lambda mark: texts[mark[0]], text) for text in request.variables]
    return replace(request, variables=variables, limits=[])


@dataclass
class Axis:
    """One that is declared from 0 to 1 or, towards an infinite limit, from 0 to that."""

    index: int
    label: str
    ends: tuple[End, End]
    # Each limit if it is infinite, or else 0.
    infinities: tuple[float, float]


def infinities_in(values: Any) -> Any:
    return np.where(np.isinf(values), values, 0)


def partly_infinite(label: str) -> InputError:
    return InputError(f"a limit of {label} is infinite at only some points; split the integral there")


def warped(axes: list[Axis], points: Any) -> tuple[Any, Any]:
    points, jacobians = points.copy(), np.ones(len(points))
    for axis in axes:
        low, high = (np.array([end(point[: axis.index]) for point in points], dtype=float) for end in axis.ends)
        if np.any(axis.infinities != infinities_in([low, high]).T):
            raise partly_infinite(axis.label)
        start = (0 if axis.infinities[1] else high) if axis.infinities[0] else low
        width = 1 if any(axis.infinities) else high - low
        points[:, axis.index] = start + width * points[:, axis.index]
        jacobians *= width
    return points, jacobians


class Reader:
    """Reads a request's limits in order: as formulas and, from the first that has none, as a warp of the points."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.texts = {mark: text for own in request.limits for mark, text in zip(own.marks, STAND_INS, strict=True)}
        self.axes: list[Axis] = []
        self.is_particular = False
        self.obstacle = ""

    def read(self, limits: Limits) -> None:
        # Later variables may have no meaning within the stand-ins.
        last = next(place for place, text in enumerate(self.request.variables) if limits.marks[0] in text)
        request = filled(replace(self.request, variables=self.request.variables[: last + 1]), self.texts)
        domain = sample(request, "1")
        name = re.sub(r"\[.*\.\..*", "[1]", limits.label)
        axis, points = domain["variables"].index(name), warped(self.axes, np.array(domain["coordinates"]))[0]
        earlier = domain["variables"][:axis]
        ends = [self.end(end, limits.label, earlier) for end in limits.ends]
        values = [
            np.array([end(point[:axis]) for point in points], dtype=float) if end else np.zeros(1) for end in ends
        ]
        if any(len(set(infinities_in(own))) > 1 for own in values):
            raise partly_infinite(limits.label)

        def text(end: Any, own: Any) -> str:
            if not is_function(end):
                return text_of(end)
            call = caller_of(with_numpy(end), limits.label, earlier, request.params)
            params, is_infinite = Signature.of(end, request.params).params, np.isinf(own[0])
            if params and not is_infinite:
                with contextlib.suppress(Exception):
                    return formula_of(call, params, request, earlier, own)
            # It may branch on a parameter.
            self.is_particular |= bool(params)
            return text_of(own[0]) if is_infinite else formula_of(lambda x, _: call(x), {}, request, earlier, own)

        if not self.axes:
            try:
                self.texts.update(zip(limits.marks, list(map(text, limits.ends, values)), strict=True))
                return
            except Exception as error:
                self.obstacle = f"a limit of {limits.label} cannot be traced, since {error}"
        if ends[0] is None or ends[1] is None or name != limits.label:
            raise InputError(f"{self.obstacle}; then each later limit must be a number or a function, of one variable")
        low, high = (float(infinities_in(own[0])) for own in values)
        self.texts.update(zip(limits.marks, map(text_of, (low, high or float(not low))), strict=True))
        self.axes.append(Axis(axis, limits.label, (ends[0], ends[1]), (low, high)))

    def end(self, end: Any, label: str, earlier: list[str]) -> End | None:
        if is_function(end):
            return caller_of(end, label, earlier, self.request.params)
        return (lambda _: float(end)) if isinstance(end, numbers.Real) else None


def with_limits(request: Request, integrand: Any) -> Request:
    """The request with text for all its limits."""
    if not request.limits:
        return request
    reader = Reader(request)
    # Without any volume, the other limits do not matter.
    with np.errstate(all="ignore"), contextlib.suppress(NoVolume):
        for limits in request.limits:
            reader.read(limits)
    read = replace(filled(request, reader.texts), is_particular=reader.is_particular)
    if reader.is_particular and request.option("derivative"):
        raise InputError(
            "a limit that takes a parameter cannot be traced, which a derivative needs; write it with NumPy"
        )
    if not reader.axes:
        return read
    labels = [limits.label for limits in request.limits[-len(reader.axes) :]]
    limit_texts = " ".join(re.split("[=~]| in ", text, maxsplit=1)[-1] for text in read.variables)
    is_named = any(re.search(rf"(?<!\w){re.escape(label)}(?!\w)", limit_texts) for label in labels)
    if (
        integrand is None
        or isinstance(integrand, str)
        or is_named
        or any(request.option(name) is not None for name in NAMING)
    ):
        raise InputError(
            f"{reader.obstacle}, so no formula or option can use it; write it with NumPy, as with `np.where`"
        )
    return replace(read, warp=functools.partial(warped, reader.axes))
