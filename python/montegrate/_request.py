"""From Python's arguments to the texts that the command line would take."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from . import _native
from ._errors import InputError
from ._result import Progress
from ._signature import parameters_of

REPEATABLE = {"importance", "control", "control_value", "control_coefficient", "histogram"}
WEIGHTS = ("weight", "log_weight")
DISTRIBUTION = re.compile(r"\s*~?\s*(uniform|normal|lognormal|exponential|cauchy|triangular|power)\s*\(")
CALL = re.compile(r"\s*(~|[A-Za-z_][\w.]*\s*\()")
SECONDS = {"ms": 1e-3, "min": 60, "m": 60, "h": 3600, "d": 86400}


@dataclass
class Limits:
    """A variable's limits, of which at least one is a function. Until they are read, its text has their `marks`."""

    label: str
    ends: tuple[Any, Any]

    @property
    def marks(self) -> tuple[str, str]:
        return f"«from {self.label}»", f"«to {self.label}»"


@dataclass
class Request:
    """What the native module reads."""

    kind: str = "formula"
    text: str = ""
    function: Callable[[bytes], bytes] | None = None
    outputs: int = 1
    variables: list[str] = field(default_factory=list)
    options: list[tuple[str, str]] = field(default_factory=list)
    grid: str | None = None
    progress: Callable[[int, float, tuple[float, float] | None], bool] | None = None
    params: dict[str, int | float] = field(default_factory=dict)
    # The rest stays in Python. What the function gets after the variables, and the limits that are still functions.
    args: tuple[Any, ...] = ()
    limits: list[Limits] = field(default_factory=list)
    # Whether the text of a limit holds for these values of the parameters alone.
    is_particular: bool = False
    # For limits that no formula can say: from rows of points as they are declared, the true points and their Jacobians.
    warp: Callable[[Any], tuple[Any, Any]] | None = None

    def seconds(self) -> float:
        """The time limit, if there is one. The native module refuses a wrong one."""
        found = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?) *([a-z]*)", (self.option("time") or "").strip())
        return float(found[1]) * SECONDS.get(found[2], 1) if found else math.inf

    def option(self, name: str) -> str | None:
        return dict(self.options).get(name)

    def param_options(self) -> list[tuple[str, str]]:
        return [("param", f"{name}={text_of(value)}") for name, value in self.params.items()]


def is_sympy(value: object) -> bool:
    return type(value).__module__.startswith("sympy.")


def text_of(value: Any) -> str:
    """A value as the command line spells it."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if is_sympy(value):
        return re.sub(r"\bE\b", "e", str(value))
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(text_of, value))}]"
    if callable(value):
        raise InputError(
            "an option takes a number or a formula, not a function; a limit goes in a pair: y=(0, lambda x: x)"
        )
    return str(value)


def real_numbers(name: object, values: Any) -> Any:
    """As an array. Whole numbers stay whole, since a function may count with them."""
    array = np.asarray(values)
    try:
        if array.dtype.kind != "c":
            return array if array.dtype.kind in "iu" else array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the parameter {name} must be a real number, not {values!r}")


def is_function(value: object) -> bool:
    return callable(value) and not is_sympy(value)


def pair(label: str, domain: Any, pending: list[Limits]) -> tuple[Any, Any]:
    """The limits, with marks in their place if one is a function."""
    if not hasattr(domain, "__len__") or len(domain) != 2:
        raise InputError(f"the limits of {label} must be (low, high), as in [(0, 1)] or x=(0, 1), not {domain!r}")
    if not any(map(is_function, domain)):
        return domain[0], domain[1]
    pending.append(Limits(label, (domain[0], domain[1])))
    return pending[-1].marks


def declaration(name: object, domain: Any, pending: list[Limits]) -> str:
    if isinstance(domain, str):
        is_law = DISTRIBUTION.match(domain) or ".." not in domain and re.match(r"\s*[~A-Za-z]", domain)
        return f"{name}~{domain.strip().lstrip('~')}" if is_law else f"{name}={domain}"
    low, high = pair(str(name), domain, pending)
    return f"{name}=({text_of(low)})..({text_of(high)})"


def declarations(variables: Any, pending: list[Limits]) -> list[str]:
    if isinstance(variables, Mapping):
        return [declaration(name, domain, pending) for name, domain in variables.items()]
    items = [variables] if isinstance(variables, str) else list(variables)
    if len(items) == 2 and all(isinstance(item, numbers.Real) for item in items):
        items = [items]
    if items and all(not isinstance(item, str) and np.shape(item) == (2,) for item in items):
        pairs = [pair(f"x[{index}]", item, pending) for index, item in enumerate(items, 1)]
        return [declaration(f"x[1..{len(items)}]", list(zip(*pairs, strict=True)), pending)]
    if not all(isinstance(item, str) or np.shape(item) == (3,) for item in items):
        raise InputError("variables must be all (low, high), or each (name, low, high) or a text such as 'x=0..1'")
    return [item if isinstance(item, str) else declaration(item[0], item[1:], pending) for item in items]


def is_variable(name: str, value: object) -> bool:
    """No option takes a pair, a range or a distribution, except those that can be repeated."""
    if name in REPEATABLE or name in ("exact", "device"):
        return False
    if isinstance(value, str):
        is_law = DISTRIBUTION.match(value) or CALL.match(value) and not _native.has_option(name)
        return name != "checkpoint" and (".." in value or bool(is_law))
    if hasattr(value, "ppf"):
        raise InputError(f'the distribution of {name} must be one of the formula language, as in {name}="normal(0,1)"')
    return isinstance(value, tuple | list | np.ndarray)


def takes_args(integrand: Any, variables: Any, keywords: dict[str, Any]) -> bool:
    """Whether `args` has SciPy's meaning: for a function that has no such argument, and has its variables."""
    if "args" not in keywords or not is_function(integrand):
        return False
    is_argument = any(each.name == "args" and each.kind != each.VAR_POSITIONAL for each in parameters_of(integrand))
    others = (is_variable(name, value) for name, value in keywords.items() if name != "args")
    return not is_argument and (variables is not None or any(others))


def unpacked(integrand: Any, variables: Any) -> tuple[Any, Any]:
    """A SymPy integral, which may have a constant factor, as its integrand and its variables."""
    if not is_sympy(integrand):
        return integrand, variables
    import sympy

    if not integrand.has(sympy.Integral):
        return integrand, variables
    factor, integral = integrand.as_independent(sympy.Integral, as_Add=False)
    if (
        not isinstance(integral, sympy.Integral)
        or integral.function.has(sympy.Integral)
        or factor.has(*integral.variables)
    ):
        raise InputError("a SymPy expression with an integral must be that one integral, times a constant")
    if any(len(limit) != 3 for limit in integral.limits):
        raise InputError("the SymPy integral needs both limits of each variable, as in Integral(f, (x, 0, 1))")
    if variables is not None:
        raise InputError("a SymPy integral has its own limits, so it takes no `variables`")
    # SymPy lists the innermost variable first.
    return factor * integral.function, [tuple(limit) for limit in reversed(integral.limits)]


def reporter(report: Any) -> Callable[[int, float, tuple[float, float] | None], bool] | None:
    """What the native module calls, for a function of a `Progress`."""
    if not callable(report):
        if report not in (None, False, True):
            raise InputError(f"`progress` must be True or a function, not {report!r}")
        return None
    return lambda count, fraction, estimate: report(Progress(count, fraction, *(estimate or (None, None)))) is not False


def request_of(integrand: Any, variables: Any, keywords: dict[str, Any]) -> Request:
    """Everything but the integrand."""
    keywords = {name: value for name, value in keywords.items() if value is not None}
    request = Request(grid=keywords.pop("grid", None))
    request.variables = [] if variables is None else declarations(variables, request.limits)
    if takes_args(integrand, variables, keywords):
        args = keywords.pop("args")
        request.args = tuple(args) if isinstance(args, tuple | list) else (args,)
    request.params = {str(name): real_numbers(name, value).item() for name, value in keywords.pop("params", {}).items()}
    request.options = request.param_options()
    request.progress = reporter(keywords.pop("progress", None))
    # A result always has its iterations.
    keywords.pop("show_iterations", None)
    for name, value in keywords.items():
        if name in WEIGHTS and callable(value):
            request.options.append((name, ""))
        elif name == "device" and isinstance(value, list | tuple):
            request.options.append((name, ",".join(map(text_of, value))))
        elif is_variable(name, value):
            request.variables.append(declaration(name, value, request.limits))
        else:
            values = value if name in REPEATABLE and isinstance(value, list | tuple | np.ndarray) else [value]
            request.options += [("samples" if name == "n" else name, text_of(each)) for each in values]
    return request
