"""The definitions that a trace writes."""

import hashlib
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._templates import BITWISE, CLOSED, REAL_VALUED, TEMPLATES, TRUTH_VALUED

# A loop that never ends on symbols must not take all memory.
MOST_STEPS = 40_000


class Untraceable(TypeError):
    """The function does something that a formula cannot."""


@dataclass(frozen=True)
class Term:
    """A number, an array or a matrix of the formula."""

    text: str
    shape: tuple[int, ...] = ()
    is_complex: bool = False
    is_truth: bool = False


@dataclass
class Script:
    # The problem's arrays, to which it adds the function's own.
    arrays: dict[str, Any]
    steps: list[str] = field(default_factory=list)

    def define(self, text: str, shape: tuple[int, ...] = (), is_complex: bool = False, is_truth: bool = False) -> Term:
        if len(self.steps) >= MOST_STEPS:
            raise Untraceable("it is too long")
        self.steps.append(f"_t{len(self.steps)} = {text}; ")
        return Term(f"_t{len(self.steps) - 1}", shape, is_complex, is_truth)

    def constant(self, value: Any) -> Term:
        is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
        if not is_array and not isinstance(value, numbers.Number | np.bool_):
            raise Untraceable(f"it uses a {type(value).__name__} as a number")
        array = np.asarray(value)
        if array.dtype.kind == "c":
            real, imaginary = self.constant(array.real), self.constant(array.imag)
            return Term(f"({real.text} + {imaginary.text} * 1j)", array.shape, is_complex=True)
        if not array.ndim:
            return Term(f"({float(array)!r})".replace("nan", "0/0"), is_truth=array.dtype == bool)
        numbers_alone = np.array(array, dtype=float, order="C")
        # By its contents, so that two traces are the same text only if they are the same function.
        name = "_a" + hashlib.blake2b(numbers_alone.tobytes() + str(array.shape).encode(), digest_size=8).hexdigest()
        self.arrays[name] = numbers_alone
        return Term(name, array.shape, is_truth=array.dtype == bool)

    def apply(self, name: str, terms: list[Term]) -> Term:
        """A function of `TEMPLATES`, or "sum" for an addition that counts."""
        of_truths = all(term.is_truth for term in terms)
        # NumPy adds two truth values by `or`, but counts them in a sum.
        name = "add" if name == "sum" else "logical_or" if name == "add" and of_truths else name
        if name in BITWISE and not of_truths:
            raise Untraceable("it works on the bits of a number")
        if name not in TEMPLATES:
            raise Untraceable(f"formulas have no `{name}`")
        return self.define(
            TEMPLATES[name].format(*(term.text for term in terms)),
            max((term.shape for term in terms), key=len),
            any(term.is_complex for term in terms) and name not in REAL_VALUED,
            name in TRUTH_VALUED or (name in CLOSED and of_truths),
        )
