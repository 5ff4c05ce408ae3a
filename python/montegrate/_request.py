"""From Python's arguments to the texts that the command line would take."""

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from ._errors import InputError
from ._result import Progress

REPEATABLE = {"importance", "control", "control_value", "control_coefficient", "histogram"}
WEIGHTS = ("weight", "log_weight")
DISTRIBUTION = re.compile(r"\s*~?\s*(uniform|normal|lognormal|exponential|cauchy|triangular|power)\s*\(")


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
        raise InputError("limits and options take numbers or formulas, not functions; write y=(0, 'x^2'), for instance")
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


def declaration(name: object, domain: Any) -> str:
    if isinstance(domain, str):
        return f"{name}~{domain.strip().lstrip('~')}" if DISTRIBUTION.match(domain) else f"{name}={domain}"
    if not hasattr(domain, "__len__") or len(domain) != 2:
        raise InputError(f"the limits of {name} must be (low, high), as in [(0, 1)] or x=(0, 1), not {domain!r}")
    return f"{name}=({text_of(domain[0])})..({text_of(domain[1])})"


def declarations(variables: Any) -> list[str]:
    if isinstance(variables, Mapping):
        return [declaration(name, domain) for name, domain in variables.items()]
    items = [variables] if isinstance(variables, str) else list(variables)
    if len(items) == 2 and all(isinstance(item, numbers.Real) for item in items):
        items = [items]
    if items and all(not isinstance(item, str) and np.shape(item) == (2,) for item in items):
        return [declaration(f"x[1..{len(items)}]", list(zip(*items, strict=True)))]
    if not all(isinstance(item, str) or np.shape(item) == (3,) for item in items):
        raise InputError("variables must be all (low, high), or each (name, low, high) or a text such as 'x=0..1'")
    return [item if isinstance(item, str) else declaration(item[0], item[1:]) for item in items]


def is_variable(name: str, value: object) -> bool:
    """No option takes a pair, a range or a distribution, except those that can be repeated."""
    if name in REPEATABLE or name in ("exact", "device"):
        return False
    if isinstance(value, str):
        return name != "checkpoint" and (".." in value or bool(DISTRIBUTION.match(value)))
    return isinstance(value, tuple | list | np.ndarray)


def request_of(variables: Any, keywords: dict[str, Any]) -> Request:
    """Everything but the integrand."""
    keywords = {name: value for name, value in keywords.items() if value is not None}
    request = Request(variables=[] if variables is None else declarations(variables), grid=keywords.pop("grid", None))
    request.params = {str(name): real_numbers(name, value).item() for name, value in keywords.pop("params", {}).items()}
    request.options = request.param_options()
    if report := keywords.pop("progress", None):
        request.progress = lambda count, fraction, estimate: (
            report(Progress(count, fraction, *(estimate or (None, None)))) is not False
        )
    # A result always has its iterations.
    keywords.pop("show_iterations", None)
    for name, value in keywords.items():
        if name in WEIGHTS and callable(value):
            request.options.append((name, ""))
        elif name == "device" and isinstance(value, list | tuple):
            request.options.append((name, ",".join(map(text_of, value))))
        elif is_variable(name, value):
            request.variables.append(declaration(name, value))
        else:
            values = value if name in REPEATABLE and isinstance(value, list | tuple | np.ndarray) else [value]
            request.options += [("samples" if name == "n" else name, text_of(each)) for each in values]
    return request
