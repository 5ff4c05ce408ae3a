"""What a run gives back."""

import math
import re
import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ._plot import plot_result


class MontegrateWarning(UserWarning):
    """A reason to doubt a result. `code` is stable, such as ``heavy-tail``; `message` has the advice."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


@dataclass(frozen=True)
class Progress:
    """How far a run has come. `value` and `error` are None until there is an estimate."""

    evaluations: int
    fraction: float
    value: float | None
    error: float | None


@dataclass(frozen=True)
class Form:
    """How the integrand runs, and how its real outputs make up its value."""

    mode: str = "formula"
    shape: tuple[int, ...] | None = None
    is_complex: bool = False
    notes: tuple[str, ...] = ()
    # For the text that stands for a function in an option, the function's name.
    labels: tuple[tuple[str, str], ...] = ()

    def assemble(self, outputs: Any) -> Any:
        array = np.asarray(outputs, dtype=float)
        if self.is_complex:
            array = array.ravel()[0::2] + 1j * array.ravel()[1::2]
        if self.shape is not None:
            array = array.reshape(self.shape)
        return array.item() if array.ndim == 0 else array


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """An integral and its error. The fields are those of ``--json``; what does not apply is None.

    `value` is a float, a complex number or an array, like the integrand's. `error` is 1σ, rounding included, and has
    the same type: a complex one holds the errors of the two parts. Read `warnings` before you trust it.

    `mode` says how the integrand ran: ``formula``; ``traced``, a function that became a formula and runs as fast, on
    any device; ``compiled``; or ``batched`` or ``pointwise``, where a Python function was called. `notes` say why.

    With ``log_integrand=True``, `log_value` and `log_error` stay finite where `value` is 0 or infinite. Each of
    `derivatives` has ``by``, ``value`` and ``error``.
    """

    value: Any
    error: Any
    statistical_error: Any
    rounding_error: Any
    warnings: list[MontegrateWarning]
    notes: list[str]
    evaluations: int
    seconds: float
    method: str
    device: dict[str, Any]
    precision: str
    seed: int
    stop: str
    statistical: bool
    mode: str
    exact: Any = None
    confidence: float | None = None
    interval: Any = None
    tolerance_met: bool | None = None
    chi2_per_dof: float | None = None
    q: float | None = None
    nonfinite: int = 0
    covariance: Any = None
    histograms: list[dict[str, Any]] = field(default_factory=list)
    iterations: list[dict[str, Any]] = field(default_factory=list)
    points: dict[str, Any] | None = None
    grid: str | None = None
    chains: int | None = None
    acceptance: float | None = None
    effective_samples: float | None = None
    r_hat: float | None = None
    weight_integral: dict[str, float] | None = None
    log_weight_integral: dict[str, float] | None = None
    text: str = ""
    events: dict[str, Any] | None = None
    efficiency: float | None = None
    overweight: int | None = None
    trace: list[dict[str, Any]] = field(default_factory=list)
    log_value: float | None = None
    log_error: float | None = None
    derivatives: list[dict[str, Any]] = field(default_factory=list)

    @property
    def traced(self) -> bool:
        """Whether a function was turned into a formula."""
        return self.mode == "traced"

    def plot(self, ax: Any = None) -> Any:
        """Draw the histograms or, without any, the running estimate, with Matplotlib, and return the axes."""
        return plot_result(self.histograms, self.trace or [vars(self)], ax)

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __str__(self) -> str:
        return self.text or f"{self.value} ± {self.error}"

    def __format__(self, spec: str) -> str:
        """Digits and a type, as in ``.3e``, apply to the value and the error. A width applies to the whole."""
        parts = re.fullmatch(r"(.?[<>^])?([-+ ]?z?#?)(\d*)([,_]?(?:\.\d+)?[eEfFgGn%]?)", spec)
        if parts is None:
            return format(str(self), spec)
        align, sign, width, digits = parts.groups("")
        pairs = zip(np.ravel(self.value).tolist(), np.ravel(self.error).tolist(), strict=True)
        text = ", ".join(f"{value:{sign}{digits}} ± {error:{digits}}" for value, error in pairs)
        text = str(self) if not sign + digits else f"[{text}]" if np.ndim(self.value) else text
        return format(text, f"{align}{width.lstrip('0')}")

    def __repr__(self) -> str:
        facts = f"{self.method}, {self.mode}, {self.device['kind']}, {self.evaluations:,} evaluations"
        return f"<Result {self} ({facts}){''.join(f' [{warning.code}]' for warning in self.warnings)}>"


def with_arrays(record: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value if key in ("formula", "variables", "efficiency") else np.array(value)
        for key, value in record.items()
    }


def with_values(record: dict[str, Any], form: Form, sign: float) -> dict[str, Any]:
    """Its numbers in the integrand's type. JSON has null for one that has overflowed, to an infinity of this sign."""

    def assemble(outputs: Any, sign: float) -> Any:
        return sign * math.inf if outputs is None else form.assemble(outputs)

    keys = {"value", "error", "statistical_error", "rounding_error", "exact"} & record.keys()
    found = {key: assemble(record[key], sign if key == "value" else 1) for key in keys}
    if "interval" in record:
        ends = np.moveaxis(np.array(record["interval"], dtype=object), -1, 0)
        found["interval"] = tuple(assemble(end, sign) for end in ends)
    return record | found


def result_of(record: dict[str, Any], form: Form) -> Result:
    found = [MontegrateWarning(each["code"], each["message"]) for each in record["warnings"]]
    record = {**record, "mode": form.mode, "warnings": found, "notes": [*form.notes, *record["notes"]]}
    if record.get("complex"):
        form = replace(form, is_complex=True, shape=None if np.ndim(record["value"]) > 1 else ())
    sign = -1 if "".join(record.get("text", [])).startswith("-") else 1
    record = with_values(record, form, sign)
    record["derivatives"] = [
        with_values(each, form, math.copysign(1, sign * (each.get("relative", {}).get("value") or 1)))
        for each in record.get("derivatives", [])
    ]
    if "log_value" in record and record["log_value"] is None:
        record |= {"log_value": -math.inf, "log_error": math.inf}
    if "covariance" in record:
        record["covariance"] = np.array(record["covariance"])
    record["histograms"] = [with_arrays(histogram) for histogram in record.get("histograms", [])]
    for histogram in record["histograms"]:
        histogram["formula"] = dict(form.labels).get(histogram["formula"]) or histogram["formula"]
    record |= {key: record.get(key) and with_arrays(record[key]) for key in ("points", "events")}
    texts = record.get("text", [])
    if form.is_complex:
        texts = [f"({real}) + ({imaginary})j" for real, imaginary in zip(texts[0::2], texts[1::2], strict=True)]
    record["text"] = f"[{', '.join(texts)}]" if np.ndim(record["value"]) and texts else "".join(texts)
    return Result(**{each.name: record[each.name] for each in fields(Result) if each.name in record})


def warn(found: list[MontegrateWarning]) -> None:
    """Once for each code, at the line that called the public function."""
    for warning in {warning.code: warning for warning in reversed(found)}.values():
        warnings.warn(warning, stacklevel=3)
