"""From Python's arguments to the texts that the command line would take."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from . import _native
from ._calling import Probe
from ._compiled import Compiled
from ._errors import InputError
from ._result import Progress
from ._signature import parameters_of

REPEATABLE = {"importance", "control", "control_value", "control_coefficient"}
WEIGHTS = ("weight", "log_weight")
DISTRIBUTION = re.compile(r"\s*~?\s*(uniform|normal|lognormal|exponential|cauchy|triangular|power)\s*\(")
# These are functions too, or came after options that they could be the value of.
FURTHER = re.compile(
    r"\s*(gamma\s*\(.*,|(beta|weibull|gumbel|student|chisquare|laplace|logistic|pareto|truncnormal|poisson|bernoulli|binomial)\s*\()"
)
SET = re.compile(r"\s*(in\s+(?![+*/^.]|- )|(?=(simplex|ball|sphere)\s*(\([^.]*(\.[^.]+)*\))?\s*$))")
# A variable may have one of these names, and any form of a variable then makes it one.
FILES = ("data", "library")
YIELDING = (*FILES, "decimal", "derivative", "events", "log_integrand", "workers")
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
    names: list[str] = field(default_factory=list)
    compiled: Compiled | None = None
    # The rest stays in Python. The parameters, and the arrays among them and in traces.
    params: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    # For the mark in an option's text of each function there, its role and itself.
    helpers: dict[str, tuple[str, Any]] = field(default_factory=dict)
    # The functions that are called back, each with whether it is complex; their variables; and their processes.
    called: list[tuple[Probe, bool]] = field(default_factory=list)
    axes: int = 0
    workers: int = 1
    # What the function gets after the variables, and the limits that are still functions.
    args: tuple[Any, ...] = ()
    limits: list[Limits] = field(default_factory=list)
    # Whether the text of a limit holds for these values of the parameters alone.
    is_particular: bool = False
    # For limits that no formula can say: from rows of points as they are declared, the true points and their Jacobians.
    warp: Callable[[Any], tuple[Any, Any]] | None = None

    @property
    def tables(self) -> list[tuple[str, int | None, bytes]]:
        """The arrays that some text names. Only a function sees the others."""
        words = set(re.findall(r"\w+", " ".join([self.text, *self.variables, *(text for _, text in self.options)])))
        used = {name: np.asarray(array, dtype=float) for name, array in self.arrays.items() if name in words}
        for name, array in used.items():
            if array.ndim > 2:
                raise InputError(f"`{name}` has {array.ndim} axes, but a formula takes only arrays and matrices")
        return [(name, array.shape[1] if array.ndim == 2 else None, array.tobytes()) for name, array in used.items()]

    def mark(self, role: str, source: Any) -> str:
        self.helpers[f"«{len(self.helpers)}»"] = role, source
        return list(self.helpers)[-1]

    def seconds(self) -> float:
        """The time limit, if there is one. The native module refuses a wrong one."""
        found = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?) *([a-z]*)", (self.option("time") or "").strip())
        return float(found[1]) * SECONDS.get(found[2], 1) if found else math.inf

    def option(self, name: str) -> str | None:
        return dict(self.options).get(name)

    def param_options(self) -> list[tuple[str, str]]:
        return [("param", f"{name}={text_of(value)}") for name, value in self.params.items() if not np.ndim(value)]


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
    if np.ma.is_masked(values):
        raise InputError(f"the parameter {name} has masked elements; leave them out, or fill them")
    try:
        array = np.asarray(values)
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
    if isinstance(domain, range):
        if domain.step != 1:
            raise InputError(f"the range of {name} must have a step of 1; multiply the variable instead")
        return f"{name} in {domain.start}..{domain.stop - 1}"
    if isinstance(domain, str) and (found := SET.match(domain)):
        return f"{name} in {domain[found.end() :]}"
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


def is_file(value: object) -> bool:
    """As in `f.csv`, `m=f.csv` or `f.so:name`."""
    parts = [value, value.partition("=")[2], value.rpartition(":")[0]] if isinstance(value, str) else []
    is_path = isinstance(value, str) and re.search(r"(^|[=/\\])\.\.[/\\]", value)
    return isinstance(value, os.PathLike) or bool(is_path) or any(map(os.path.isfile, parts))


def names_of(integrand: Any) -> set[str]:
    if is_function(integrand):
        return {each.name for each in parameters_of(integrand)}
    return set(re.findall(r"\w+", str(integrand)))


def is_names(value: object) -> bool:
    """As in "a", "a,b" or ("a", "b")."""
    if isinstance(value, list | tuple):
        return all(isinstance(each, str) and each.isidentifier() for each in value)
    return isinstance(value, str) and all(each.strip().isidentifier() for each in value.split(","))


def is_variable(name: str, value: object, integrand: Any) -> bool:
    """No option takes a pair, a range or a distribution, except those that can be repeated."""
    if name in REPEATABLE or name in ("exact", "device", "histogram"):
        return False
    if name in FILES and isinstance(value, list | tuple) and all(isinstance(each, str | os.PathLike) for each in value):
        return not any(map(is_file, value)) and len(value) == 2 and name in names_of(integrand)
    if name == "derivative" and isinstance(value, list | tuple) and all(map(is_names, value)):
        return len(value) == 2 and all(isinstance(each, str) for each in value) and name in names_of(integrand)
    if isinstance(value, str):
        is_free = name in YIELDING or not _native.has_option(name)
        is_meant = is_free or name not in WEIGHTS and name in names_of(integrand)
        is_law = DISTRIBUTION.match(value) or is_free and CALL.match(value)
        is_new = is_meant and (FURTHER.match(value) or SET.match(value))
        return (
            name != "checkpoint" and not (name in FILES and is_file(value)) and bool(".." in value or is_law or is_new)
        )
    if hasattr(value, "ppf"):
        raise InputError(f'the distribution of {name} must be one of the formula language, as in {name}="normal(0,1)"')
    return isinstance(value, tuple | list | np.ndarray | range)


def takes_args(integrand: Any, variables: Any, keywords: dict[str, Any]) -> bool:
    """Whether `args` has SciPy's meaning: for a function that has no such argument, and has its variables."""
    if "args" not in keywords or not is_function(integrand):
        return False
    is_argument = any(each.name == "args" and each.kind != each.VAR_POSITIONAL for each in parameters_of(integrand))
    others = (is_variable(name, value, integrand) for name, value in keywords.items() if name != "args")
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


def histograms_in(value: Any) -> list[Any]:
    """A list of them, a dict from formulas or functions to their bins, or one."""
    if isinstance(value, Mapping):
        return list(value.items())
    is_many = isinstance(value, list | tuple | np.ndarray) and all(
        isinstance(each, list | tuple)
        and not isinstance(each[0], numbers.Number)
        or isinstance(each, str)
        and "=" in each
        for each in value
    )
    return list(value) if is_many else [value]


def histogram_text(request: Request, histogram: Any) -> str:
    """From a text, or a formula or a function and then edges, a text of bins, or the ends and the number of bins."""
    if not isinstance(histogram, list | tuple):
        if callable(histogram):
            raise InputError('a histogram needs bins: write histogram=(function, edges) or (function, "0..1:20")')
        return text_of(histogram)
    source, *bins = histogram
    formula = request.mark("histogram's function", source) if callable(source) or is_sympy(source) else str(source)
    if len(bins) == 3:
        return f"{formula}={text_of(bins[0])}..{text_of(bins[1])}:{text_of(bins[2])}"
    if len(bins) != 1 or not isinstance(bins[0], str) and np.ndim(bins[0]) != 1:
        raise InputError('write a histogram as (function, edges), (function, low, high, bins) or (function, "0..1:20")')
    return f"{formula}={bins[0] if isinstance(bins[0], str) else ','.join(map(text_of, bins[0]))}"


def sources_in(value: Any) -> list[str]:
    named = list(value.items()) if isinstance(value, Mapping) else []
    files = [path for _, path in named] or (list(value) if isinstance(value, list | tuple) else [value])
    if not all(isinstance(each, str | os.PathLike) for each in files):
        raise InputError("`data` takes the names of files; arrays go in `params`")
    return [f"{name}={os.fspath(path)}" for name, path in named] or [os.fspath(each) for each in files]


def workers_of(value: Any) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not (value == -1 or 1 <= int(value) <= 4096)
    ):
        raise InputError(f"`workers` must be a whole number from 1, or -1 for one on each core, not {value!r}")
    return os.cpu_count() or 1 if value == -1 else int(value)


def request_of(integrand: Any, variables: Any, keywords: dict[str, Any]) -> Request:
    """Everything but the integrand."""
    keywords = {name: value for name, value in keywords.items() if value is not None}
    request = Request(grid=keywords.pop("grid", None))
    request.variables = [] if variables is None else declarations(variables, request.limits)
    if takes_args(integrand, variables, keywords):
        args = keywords.pop("args")
        request.args = tuple(args) if isinstance(args, tuple | list) else (args,)
    given = {str(name): real_numbers(name, value) for name, value in keywords.pop("params", {}).items()}
    request.params = {name: array.item() if array.size == 1 else array for name, array in given.items()}
    request.arrays = {name: array for name, array in given.items() if array.size != 1}
    request.options = request.param_options()
    request.progress = reporter(keywords.pop("progress", None))
    # A result always has its iterations.
    keywords.pop("show_iterations", None)
    for name, value in keywords.items():
        if name in WEIGHTS and (callable(value) or is_sympy(value)):
            request.options.append((name, request.mark(name, value)))
        elif name == "histogram":
            request.options += [(name, histogram_text(request, each)) for each in histograms_in(value)]
        elif name == "device" and isinstance(value, list | tuple):
            request.options.append((name, ",".join(map(text_of, value))))
        elif is_variable(name, value, integrand):
            request.variables.append(declaration(name, value, request.limits))
        elif name == "workers":
            request.workers = workers_of(value)
        elif name == "derivative" and isinstance(value, list | tuple):
            request.options += [(name, each if isinstance(each, str) else ",".join(each)) for each in value]
        elif name == "data":
            request.options += [(name, source) for source in sources_in(value)]
        else:
            values = value if name in REPEATABLE and isinstance(value, list | tuple | np.ndarray) else [value]
            request.options += [("samples" if name == "n" else name, text_of(each)) for each in values]
    return request
