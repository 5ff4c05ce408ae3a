"""Limits that are functions of earlier variables, as SciPy's `dblquad` takes them."""

import contextlib
import functools
import math
import numbers
import re
from collections.abc import Callable
from dataclasses import replace
from types import FunctionType, SimpleNamespace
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
NAMING = ("points", "histogram", "importance", "control", "weight", "log_weight")

# One limit at a point of the earlier variables.
End = Callable[[Any], float]


def with_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function with NumPy for `math`, `min` and `max`, so that it can be traced."""
    if not isinstance(function, FunctionType):
        return function
    names: dict[str, Any] = {
        "min": lambda *values: functools.reduce(np.minimum, values),
        "max": lambda *values: functools.reduce(np.maximum, values),
    }
    for name, value in function.__globals__.items():
        is_math = getattr(value, "__self__", None) is math if type(value) is type(math.sqrt) else False
        names[name] = SimpleNamespace(**TWINS) if value is math else TWINS[value.__name__] if is_math else value
    twin = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def caller_of(
    function: Callable[..., Any], label: str, earlier: list[str], params: dict[str, Any]
) -> Callable[..., Any]:
    """It gets the earlier variables that it names, or else all of them in their order."""
    signature = Signature.of(function, params)
    if set(signature.required) <= set(earlier) and (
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


def formula_of(function: Callable[..., Any], label: str, request: Request, earlier: list[str], values: Any) -> str:
    """One expression, if it gives the function's own `values` at the request's probes."""
    call = caller_of(with_numpy(function), label, earlier, request.params)
    steps, results = trace(call, earlier, list(Signature.of(function, request.params).params))
    texts: dict[str, str] = {}
    for name, text in [*re.findall(r"(_t\d+) = (.*?); ", steps), ("", results[0].parts[0])]:
        texts[name] = "(" + re.sub(r"\b_t\d+\b", lambda step: texts[step[0]], text) + ")"
        if len(texts[name]) > LONGEST:
            raise ValueError("it is too long")
    if not close(values_at(request, "", [texts[""]])[:, 0], values, values):
        raise ValueError("its trace gives other values than it does")
    return texts[""]


def filled(request: Request, texts: dict[str, str]) -> Request:
    variables = [re.sub("«.*?»", lambda mark: texts[mark[0]], text) for text in request.variables]
    return replace(request, variables=variables, limits=[])


def warped(axes: list[tuple[int, End, End]], points: Any) -> tuple[Any, Any]:
    """These axes run from 0 to 1 as they are declared or, towards an infinite limit, from 0 to that."""
    points, jacobians = points.copy(), np.ones(len(points))
    for axis, *ends in axes:
        low, high = (np.array([end(point[:axis]) for point in points], dtype=float) for end in ends)
        start, width = np.where(np.isinf(low), high, low), np.where(np.isinf(high - low), 1, high - low)
        points[:, axis] = start + width * points[:, axis]
        jacobians *= width
    return points, jacobians


class Reader:
    """Reads a request's limits in order: as formulas and, from the first that has none, as a warp of the points."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.texts = {mark: text for own in request.limits for mark, text in zip(own.marks, STAND_INS, strict=True)}
        self.axes: list[tuple[int, End, End]] = []
        self.obstacle = ""

    def read(self, limits: Limits) -> None:
        request = filled(self.request, self.texts)
        domain = sample(request, "1")
        name = re.sub(r"\[.*\.\..*", "[1]", limits.label)
        axis, points = domain["variables"].index(name), warped(self.axes, np.array(domain["coordinates"]))[0]
        earlier = domain["variables"][:axis]
        ends = [self.end(end, limits.label, earlier) for end in limits.ends]
        values = [
            np.array([end(point[:axis]) for point in points], dtype=float) if end else np.zeros(1) for end in ends
        ]

        def text(end: Any, own: Any) -> str:
            if not is_function(end) or np.isinf(own).all():
                return text_of(own[0] if is_function(end) else end)
            return formula_of(end, limits.label, request, earlier, own)

        if not self.axes:
            try:
                self.texts.update(zip(limits.marks, list(map(text, limits.ends, values)), strict=True))
                return
            except Exception as error:
                self.obstacle = f"a limit of {limits.label} cannot be traced, since {error}"
        if ends[0] is None or ends[1] is None or name != limits.label:
            raise InputError(f"{self.obstacle}; then each later limit must be a number or a function, of one variable")
        infinite = [text_of(own[0]) if np.isinf(own).all() else None for own in values]
        self.texts.update(
            zip(limits.marks, (infinite[0] or "0", infinite[1] or ("0" if infinite[0] else "1")), strict=True)
        )
        self.axes.append((axis, ends[0], ends[1]))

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
    read = filled(request, reader.texts)
    if not reader.axes:
        return read
    labels = [limits.label for limits in request.limits[-len(reader.axes) :]]
    limit_texts = " ".join(re.split("[=~]", text, maxsplit=1)[1] for text in read.variables)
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
