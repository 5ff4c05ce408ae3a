"""Turns a function of arithmetic and NumPy ufuncs into a formula, by calling it with symbols."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Each ufunc of real numbers as a formula. SciPy's special functions are ufuncs too.
TEMPLATES = {
    **{
        name: name + "({0})"
        for name in ["exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "sin", "cos", "tan"]
    },
    **{
        name: name + "({0})"
        for name in ["arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "fabs", "sign", "floor", "ceil"]
    },
    **{name: name + "({0})" for name in ["erf", "erfc", "gamma", "gammaln"]},
    **{name: name + "({0}, {1})" for name in ["power", "hypot", "arctan2", "maximum", "minimum", "fmax", "fmin"]},
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "true_divide": "{0} / {1}",
    "float_power": "{0} ^ {1}",
    "floor_divide": "floor({0} / {1})",
    "remainder": "{0} - {1} * floor({0} / {1})",
    "negative": "-{0}",
    "positive": "{0}",
    "conjugate": "{0}",
    "absolute": "abs({0})",
    "square": "{0} ^ 2",
    "reciprocal": "1 / {0}",
    "exp2": "2 ^ {0}",
    "trunc": "sign({0}) * floor(abs({0}))",
    "arcsinh": "sign({0}) * log1p(abs({0}) + {0}^2 / (1 + hypot(1, {0})))",
    "arccosh": "log({0} + sqrt({0} - 1) * sqrt({0} + 1))",
    "arctanh": "(log1p({0}) - log1p(-{0})) / 2",
    "logaddexp": "max({0}, {1}) + log1p(exp(-abs({0} - {1})))",
    "deg2rad": "{0} * (pi / 180)",
    "radians": "{0} * (pi / 180)",
    "heaviside": "if({0} == 0, {1}, {0} > 0)",
    "ndtr": "normcdf({0})",
    "ndtri": "norminv({0})",
    "expit": "1 / (1 + exp(-{0}))",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "logical_and": "{0} and {1}",
    "bitwise_and": "{0} and {1}",
    "logical_or": "{0} or {1}",
    "bitwise_or": "{0} or {1}",
    "logical_not": "not {0}",
    "invert": "not {0}",
    "where": "if({0}, {1}, {2})",
}
TRUTH_VALUED = {
    name for name in TEMPLATES if name.startswith(("less", "greater", "logical_")) or name.endswith("equal")
}
BITWISE = {"bitwise_and", "bitwise_or", "invert"}
# These give a truth value of truth values.
CLOSED = {"multiply", "maximum", "minimum", "absolute", *BITWISE}
COUNTING = {"sum", "cumsum", "mean", "average", "var", "std"}
# A loop that never ends on symbols must not take all memory.
MOST_STEPS = 40_000


class Untraceable(TypeError):
    """The function does something that a formula cannot."""


class Traced(NDArrayOperatorsMixin):
    """What symbols and arrays of them share: NumPy's calls on them come here."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        target = options.pop("out", (None,))[0]
        plain = [unwrap(each) for each in inputs]
        is_usual = {
            "where": options.pop("where", True) is True,
            "dtype": np.dtype(options.pop("dtype", None)) == np.dtype(float),
        }
        if others := [key for key in [*is_usual, *options] if not is_usual.get(key, key in ("axis", "keepdims"))]:
            raise Untraceable(f"it uses NumPy's `{others[0]}=`")
        if ufunc.__name__ == "matmul":
            result = np.dot(*plain)
        else:
            name = "sum" if ufunc is np.add and method != "__call__" else ufunc.__name__
            result = getattr(elementwise(name, ufunc.nin), method)(*plain, **options)
        # `a += b` changes an array in place, but binds a new number.
        if isinstance(target, Symbols):
            target[...] = result
            return target
        if isinstance(target, np.ndarray):
            raise Untraceable("it writes into an array of numbers")
        return wrap(result)

    def __array_function__(self, function: Callable[..., Any], _types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in COUNTING and isinstance(args[0], Traced):
            args = (0 + args[0], *args[1:])
            options = {key: value for key, value in options.items() if key != "dtype" or np.dtype(value) != "float64"}
        return wrap(FUNCTIONS.get(function.__name__, function)(*[unwrap(each) for each in args], **options))


class Symbol(Traced):
    """One number of the formula. `parts` names it or, if it is complex, its two parts."""

    shape, ndim = (), 0

    def __init__(self, steps: list[str], *parts: str, is_truth: bool = False) -> None:
        self.steps, self.parts, self.is_truth = steps, parts, is_truth

    @property
    def real(self) -> "Symbol":
        return Symbol(self.steps, self.parts[0])

    @property
    def imag(self) -> "Symbol":
        return Symbol(self.steps, self.parts[1] if len(self.parts) > 1 else "0")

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

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an array of objects, a ufunc calls each element's method of its name.
        if name not in TEMPLATES:
            raise AttributeError(name)
        return functools.partial(apply, name, self)


class Symbols(Traced, np.ndarray):  # type: ignore[misc]
    """An array of symbols. Without this class, NumPy would turn their comparisons into branches."""

    def astype(self, dtype: Any, *_args: Any, **_options: Any) -> Any:
        return wrap(
            np.frompyfunc(lambda each: (each if isinstance(each, Symbol) else np.array(each)).astype(dtype), 1, 1)(
                unwrap(self)
            )
        )


def unwrap(value: Any) -> Any:
    if isinstance(value, Symbol):
        holder = np.empty((), dtype=object)
        holder[()] = value
        return holder
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value.view(np.ndarray) if isinstance(value, Symbols) else value


def wrap(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    return value[()] if value.ndim == 0 else value.view(Symbols)


def elementwise(name: str, arity: int) -> Any:
    return np.frompyfunc(lambda *inputs: apply(name, *map(wrap, inputs)), arity, 1, identity=None)


def symbol_of(value: Any, steps: list[str]) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if not isinstance(value, numbers.Number | np.bool_):
        raise Untraceable(f"it uses a {type(value).__name__} as a number")
    number: Any = value
    parts = [number.real, number.imag] if np.iscomplexobj(number) else [number]
    texts = [f"({float(part)!r})".replace("nan", "0/0") for part in parts]
    return Symbol(steps, *texts, is_truth=isinstance(value, bool | np.bool_))


def apply(name: str, *inputs: Any) -> Any:
    steps = next((each.steps for each in inputs if isinstance(each, Symbol)), None)
    if steps is None:
        return sum(inputs) if name == "sum" else np.asarray(getattr(np, name)(*inputs)).item()
    symbols = [symbol_of(each, steps) for each in inputs]
    of_truths = all(symbol.is_truth for symbol in symbols)
    # NumPy adds two truth values by `or`, but counts them in a sum.
    name = "add" if name == "sum" else "logical_or" if name == "add" and of_truths else name
    if name in BITWISE and not of_truths:
        raise Untraceable("it works on the bits of a number")
    if any(len(symbol.parts) > 1 for symbol in symbols):
        real, imaginary = complex_parts(name, symbols, inputs[-1])
        return Symbol(steps, *real.parts, *(imaginary.parts if imaginary is not None else ()))
    if name not in TEMPLATES or len(steps) >= MOST_STEPS:
        raise Untraceable(f"formulas have no `{name}`" if name not in TEMPLATES else "it is too long")
    steps.append(f"_t{len(steps)} = {TEMPLATES[name].format(*(symbol.parts[0] for symbol in symbols))}; ")
    return Symbol(steps, f"_t{len(steps) - 1}", is_truth=name in TRUTH_VALUED or (name in CLOSED and of_truths))


def complex_parts(name: str, symbols: list[Symbol], last: Any) -> tuple[Any, Any]:
    a: Any = symbols[0].real
    b: Any = symbols[0].imag
    c: Any = symbols[-1].real
    d: Any = symbols[-1].imag
    if name == "power" and isinstance(last, int) and 0 < abs(last) <= 64:
        product = functools.reduce(np.multiply, symbols[:1] * abs(last))  # type: ignore[arg-type]
        power: Any = product if last > 0 else 1 / product
        return power.real, power.imag
    rules: dict[str, Callable[[], tuple[Any, Any]]] = {
        "add": lambda: (a + c, b + d),
        "subtract": lambda: (a - c, b - d),
        "multiply": lambda: (a * c - b * d, a * d + b * c),
        "square": lambda: (a * a - b * b, 2 * a * b),
        "divide": lambda: ((a * c + b * d) / (c * c + d * d), (b * c - a * d) / (c * c + d * d)),
        "negative": lambda: (-a, -b),
        "conjugate": lambda: (a, -b),
        "absolute": lambda: (np.hypot(a, b), None),
        "exp": lambda: (np.exp(a) * np.cos(b), np.exp(a) * np.sin(b)),
        "log": lambda: (np.log(np.hypot(a, b)), np.arctan2(b, a)),
        "sin": lambda: (np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b)),
        "cos": lambda: (np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b)),
        "where": lambda: (np.where(a, symbols[1].real, c), np.where(a, symbols[1].imag, d)),
    }
    if name not in rules:
        raise Untraceable(f"formulas have no complex `{name}`")
    return rules[name]()


def choose(conditions: list[Any], choices: list[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = unwrap(elementwise("where", 3)(condition, choice, default))
    return default


def norm(values: Any, axis: int | None = None) -> Any:
    return np.sqrt(wrap(np.asarray(np.abs(wrap(values)) ** 2)).sum(axis=axis))


def reduction(name: str) -> Callable[..., Any]:
    return lambda values, axis=None, **options: elementwise(name, 2).reduce(values, axis=axis, **options)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": elementwise("where", 3),
    "select": choose,
    "clip": lambda values, low, high: np.minimum(
        np.maximum(wrap(values), -np.inf if low is None else low), np.inf if high is None else high
    ),
    "norm": norm,
    "real": np.frompyfunc(lambda each: each.real, 1, 1),
    "imag": np.frompyfunc(lambda each: each.imag, 1, 1),
    "all": reduction("logical_and"),
    "any": reduction("logical_or"),
    **dict.fromkeys(["max", "amax"], reduction("maximum")),
    **dict.fromkeys(["min", "amin"], reduction("minimum")),
}


def trace(
    call: Callable[[Any, dict[str, Any]], Any], variables: list[str], params: list[str]
) -> tuple[str, list[Symbol]]:
    """The definitions that `call` makes from an array of the variables and the parameters by name, and its results."""
    steps: list[str] = []
    point = np.empty(len(variables), dtype=object)
    point[:] = [Symbol(steps, name) for name in variables]
    results = call(wrap(point), {name: Symbol(steps, name) for name in params})
    symbols = [symbol_of(wrap(each), steps) for each in np.array(unwrap(results), dtype=object).flat]
    return "".join(steps), symbols
