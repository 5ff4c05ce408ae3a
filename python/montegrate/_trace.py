"""Turns a function of arithmetic, NumPy and SciPy into a formula, by calling it with symbols."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ._randomness import LIBRARIES
from ._scipy import stand_ins
from ._script import Script, Term
from ._symbols import Symbol, term_of, unwrap, wrap


def trace(
    call: Callable[[Any, dict[str, Any]], Any], variables: list[str], params: dict[str, Any], arrays: dict[str, Any]
) -> tuple[str, list[Term]]:
    """The definitions that `call` makes from an array of the variables and the parameters by name, and its results.

    The arrays that those name are added to `arrays`.
    """
    script, point = Script(arrays), np.empty(len(variables), dtype=object)
    point[:] = [Symbol(script, Term(name)) for name in variables]
    named = {name: value if np.ndim(value) else Symbol(script, Term(name)) for name, value in params.items()}
    with stand_ins(call):
        results = call(wrap(point), named)
    terms = [term_of(wrap(each), script) for each in np.array(unwrap(results), dtype=object).flat]
    return "".join(script.steps), terms


def obstacle(error: BaseException, function: Any) -> str:
    """Why a trace failed, and where: at the user's innermost line, or else where the function starts."""
    own = {__package__, *LIBRARIES}
    frames = [
        (frame.f_code, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in own
    ]
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    code, line = frames[-1] if frames else (code, code.co_firstlineno if code else 0)
    reason = str(error).strip().partition("\n")[0] or type(error).__name__
    return f"{reason} ({Path(code.co_filename).name}, line {line})" if code else reason
