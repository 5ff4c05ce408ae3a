"""What a function is called with to trace it, and what NumPy does with those.

A short array holds a symbol for each element, so that all of NumPy works on it. A long one that comes of data is a
single symbol, which becomes a loop. Where a formula lacks what is done to that, it is written out too.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ._script import Script, Term, Untraceable
from ._templates import TEMPLATES

# The formula language writes out arrays of up to so many elements.
LONG = 64
COUNTING = {"sum", "cumsum", "mean", "average", "var", "std"}
# Of a whole array.
REDUCTIONS = {name: name + "({0})" for name in ["sum", "mean", "prod", "max", "min", "norm", "logsumexp"]}
REDUCTIONS |= {"amax": "max({0})", "amin": "min({0})", "all": "min({0} != 0)", "any": "max({0} != 0)"}
RUNNING = ("cumsum", "cumprod", "diff")


class Traced(NDArrayOperatorsMixin):
    """What symbols and arrays of them share: NumPy's calls on them come here."""

    # A pandas column leaves its arithmetic to these.
    __pandas_priority__ = 5000

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        target = options.pop("out", (None,))[0]
        usual = np.dtype(bool if ufunc.__name__.startswith("logical_") else float)
        is_usual = {
            "where": options.pop("where", True) is True,
            "dtype": np.dtype(options.pop("dtype", None) or usual) == usual,
        }
        if others := [key for key in [*is_usual, *options] if not is_usual.get(key, key in ("axis", "keepdims"))]:
            raise Untraceable(f"it uses NumPy's `{others[0]}=`")
        if ufunc.__name__ == "matmul":
            result = dot(*inputs)
        elif method == "__call__":
            result = apply(ufunc.__name__, *inputs)
        else:
            name = "sum" if ufunc is np.add else ufunc.__name__
            result = wrap(getattr(elementwise(name, ufunc.nin), method)(*unwrap(inputs), **options))
        # `a += b` changes an array in place, but binds a new number.
        if isinstance(target, Symbols):
            target[...] = unwrap(result)
            return target
        if isinstance(target, Column):
            target.term = term_of(result, target.script)
            return target
        if isinstance(target, np.ndarray):
            raise Untraceable("it writes into an array of numbers")
        return result

    def __array_function__(self, function: Callable[..., Any], _types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if args and isinstance(args[0], Column) and (whole := args[0].of_whole(name, *args[1:], **options)) is not None:
            return whole
        if name in OF_SYMBOLS:
            return OF_SYMBOLS[name](*args, **options)
        if name in COUNTING and isinstance(args[0], Traced):
            args = (0 + args[0], *args[1:])
            options = {key: value for key, value in options.items() if key != "dtype" or np.dtype(value) != "float64"}
        named = {key: unwrap(value) for key, value in options.items()}
        return wrap(OF_ELEMENTS.get(name, function)(*unwrap(args), **named))


class Named(Traced):
    """A term of the formula."""

    def __init__(self, script: Script, term: Term) -> None:
        self.script, self.term = script, term

    @property
    def shape(self) -> tuple[int, ...]:
        return self.term.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def real(self) -> Any:
        return apply("real", self)

    @property
    def imag(self) -> Any:
        return apply("imag", self)

    def __bool__(self) -> bool:
        raise Untraceable("it branches on a value")

    def __float__(self) -> float:
        raise Untraceable("it needs a plain number, as `math` does; NumPy's functions can be traced")

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind == "b":
            return self != 0
        if kind == "c":
            return self + 0j
        if kind not in "if":
            raise Untraceable(f"it converts to {np.dtype(dtype)}")
        return self.real if kind == "f" else np.trunc(self.real)

    def conj(self) -> Any:
        return apply("conjugate", self)

    def method(self, name: str) -> Callable[..., Any]:
        if name not in {*REDUCTIONS, *RUNNING, "dot", "clip", "round"} - {"norm", "logsumexp"}:
            raise AttributeError(name)
        return functools.partial(getattr(np, name), self)


class Symbol(Named):
    """One number."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an array of objects, a ufunc calls each element's method of its name.
        return functools.partial(apply, name, self) if name in TEMPLATES else self.method(name)


class Column(Named):
    """A long array or matrix."""

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[place] for place in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        elements = np.empty(self.shape, dtype=object)
        for place in np.ndindex(self.shape):
            elements[place] = self.part([str(own + 1) for own in place], ())
        return elements.astype(dtype or object, copy=False)

    def part(self, indices: list[str], shape: tuple[int, ...]) -> Any:
        return named(self.script, replace(self.term, text=f"{self.term.text}[{', '.join(indices)}]", shape=shape))

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) <= self.ndim and all(isinstance(own, int | np.integer | slice) for own in keys):
            parts = [range(length)[own] for own, length in zip([*keys, slice(None)], self.shape, strict=False)]
            if all(isinstance(own, int) or own.step == 1 and own for own in parts):
                indices = [str(own + 1) if isinstance(own, int) else f"{own.start + 1}..{own.stop}" for own in parts]
                return self.part(indices, tuple(len(own) for own in parts if isinstance(own, range)))
        return wrap(np.asarray(self)[key])

    def __getattr__(self, name: str) -> Any:
        if name == "T":
            return self.with_text("transpose({0})", self.shape[::-1])
        if name in ("var", "std"):
            return functools.partial(getattr(np, name), self)
        if name in ("reshape", "ravel", "flatten", "copy", "squeeze"):
            return getattr(wrap(np.asarray(self)), name)
        return self.method(name)

    def with_text(self, template: str, shape: tuple[int, ...], is_truth: bool = False) -> Any:
        is_complex = self.term.is_complex and not is_truth and not template.startswith("norm")
        return named(self.script, self.script.define(template.format(self.term.text), shape, is_complex, is_truth))

    def of_whole(self, name: str, *args: Any, axis: int | None = None, **options: Any) -> Any:
        """NumPy's function of this name, if a formula has it for the whole array."""
        if args or options:
            return None
        if name in REDUCTIONS and (axis is None or self.ndim == 1):
            return self.with_text(REDUCTIONS[name], (), name in ("all", "any"))
        if name in ("sum", "mean") and axis is not None:
            ones = np.full(self.shape[axis], 1 if name == "sum" else 1 / self.shape[axis])
            return dot(self, ones) if axis % 2 else dot(ones, self)
        if name in RUNNING and self.ndim == 1 and not self.term.is_truth:
            return self.with_text(name + "({0})", (len(self) - (name == "diff"),))
        return None


class Symbols(Traced, np.ndarray):  # type: ignore[misc]
    """An array of symbols. Without this class, NumPy would turn their comparisons into branches."""

    def astype(self, dtype: Any, *_args: Any, **_options: Any) -> Any:
        return wrap(
            np.frompyfunc(lambda each: (each if isinstance(each, Symbol) else np.array(each)).astype(dtype), 1, 1)(
                unwrap(self)
            )
        )

    def var(self, *args: Any, **options: Any) -> Any:
        return np.var(self, *args, **options)

    def std(self, *args: Any, **options: Any) -> Any:
        return np.std(self, *args, **options)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return dot(self, other)


def named(script: Script, term: Term) -> Any:
    return (Column if term.shape else Symbol)(script, term)


def unwrap(value: Any) -> Any:
    """As NumPy's own arrays."""
    if isinstance(value, Symbol):
        holder = np.empty((), dtype=object)
        holder[()] = value
        return holder
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return np.asarray(value) if isinstance(value, Symbols | Column) or hasattr(value, "to_numpy") else value


def wrap(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    return value[()] if value.ndim == 0 else value.view(Symbols)


def array_of(value: Any) -> Any:
    """A list or a pandas column as an array."""
    is_like = isinstance(value, list | tuple) or not isinstance(value, Traced) and hasattr(value, "to_numpy")
    return wrap(np.array(unwrap(value))) if is_like else value


def script_in(*values: Any) -> Script | None:
    for value in map(array_of, values):
        elements = value.flat if isinstance(value, np.ndarray) and value.dtype == object else [value]
        for element in elements:
            if isinstance(element, Named):
                return element.script
    return None


def term_of(value: Any, script: Script) -> Term:
    value = array_of(value)
    if isinstance(value, Named):
        return value.term
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return script.constant(value)
    if not value.ndim:
        return term_of(value[()], script)
    terms = [term_of(each, script) for each in np.asarray(value)]
    is_complex, is_truth = any(own.is_complex for own in terms), all(own.is_truth for own in terms)
    return script.define(f"[{', '.join(own.text for own in terms)}]", value.shape, is_complex, is_truth)


def shape_of(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def is_long(value: Any) -> bool:
    is_data = isinstance(value, np.ndarray) and value.dtype != object and value.size > LONG
    return isinstance(value, Column) or is_data


def elementwise(name: str, arity: int) -> Any:
    return np.frompyfunc(lambda *inputs: of_numbers(name, *map(wrap, inputs)), arity, 1, identity=None)


def of_numbers(name: str, *inputs: Any) -> Any:
    script = script_in(*inputs)
    if script is not None:
        return named(script, script.apply(name, [term_of(each, script) for each in inputs]))
    library = np if hasattr(np, name) else sys.modules["scipy.special"]
    return sum(inputs) if name == "sum" else np.asarray(getattr(library, name)(*inputs)).item()


def apply(name: str, *inputs: Any) -> Any:
    """Element by element."""
    values = [array_of(each) for each in inputs]
    widest = max(map(shape_of, values), key=len)
    fits = len(widest) <= 2 and all(shape_of(each) == widest[len(widest) - len(shape_of(each)) :] for each in values)
    is_written_out = any(isinstance(each, Symbols) and each.size > LONG for each in values)
    if fits and any(map(is_long, values)) and not is_written_out and script_in(*values):
        return of_numbers(name, *values)
    return wrap(elementwise(name, len(values))(*unwrap(values)))


def dot(first: Any, second: Any) -> Any:
    values = [array_of(first), array_of(second)]
    left, right = map(shape_of, values)
    script = script_in(*values)
    if not left or not right:
        return apply("multiply", *values)
    if script is None or not any(map(is_long, values)) or max(len(left), len(right)) > 2 or left[-1] != right[0]:
        return wrap(np.dot(*unwrap(values)))
    a, b = (term_of(each, script) for each in values)
    if a.is_truth and b.is_truth:
        raise Untraceable("it multiplies matrices of truth values")
    return named(script, script.define(f"{a.text} @ {b.text}", left[:-1] + right[1:], a.is_complex or b.is_complex))


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    script = script_in(x, xp, fp)
    if period is not None or script is None:
        raise Untraceable("it interpolates with a period, or between ends that vary")
    point, xs, ys = (term_of(each, script) for each in (x, xp, fp))
    value = named(script, script.define(f"interp({point.text}, {xs.text}, {ys.text})", point.shape, ys.is_complex))
    for end, test, outside in [(0, np.less, left), (-1, np.greater, right)]:
        value = value if outside is None else apply("where", test(x, array_of(xp)[end]), outside, value)
    return value


def choose(conditions: list[Any], choices: list[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = apply("where", condition, choice, default)
    return default


def clip(values: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    raised = values if low is None else apply("maximum", values, low)
    return raised if high is None else apply("minimum", raised, high)


def rounded(values: Any, decimals: int = 0) -> Any:
    return apply("rint", values * 10.0**decimals) / 10.0**decimals


def norm(values: Any, axis: int | None = None) -> Any:
    return np.sqrt(wrap(np.asarray(np.abs(wrap(values)) ** 2)).sum(axis=axis))


def reduction(name: str, start: Callable[[Any], Any] = lambda values: values) -> Callable[..., Any]:
    def reduce(values: Any, axis: int | None = None, **options: Any) -> Any:
        return elementwise(name, 2).reduce(np.asarray(unwrap(start(wrap(values)))), axis=axis, **options)

    return reduce


# NumPy's functions that take symbols as they are, and those that take plain arrays of them.
OF_SYMBOLS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(apply, name) for name in ["where", "real", "imag", "angle", "sinc", "i0"]},
    **dict.fromkeys(["round", "around"], rounded),
    "select": choose,
    "clip": clip,
    "dot": dot,
    "interp": interp,
    "shape": shape_of,
    "ndim": lambda values: len(shape_of(values)),
}
OF_ELEMENTS: dict[str, Callable[..., Any]] = {
    "norm": norm,
    "all": reduction("logical_and", lambda values: values != 0),
    "any": reduction("logical_or", lambda values: values != 0),
    **dict.fromkeys(["max", "amax"], reduction("maximum")),
    **dict.fromkeys(["min", "amin"], reduction("minimum")),
}
