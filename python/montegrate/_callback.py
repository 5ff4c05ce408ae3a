"""The functions that are called from the run: one call of the native module gets the values of them all."""

import contextlib
import functools
import multiprocessing
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ._calling import Probe
from ._request import Request
from ._result import Form
from ._workers import shared

# With a tolerance and no budget, a function that is called back stops here.
CALLBACK_CAP = "1e8"


class TurnedComplex(Exception):
    """The function was real at the probes, and is not elsewhere."""


def evaluate(
    called: list[tuple[Probe, bool]], warp: Callable[[Any], tuple[Any, Any]] | None, is_log: bool, points: Any
) -> Any:
    """A row of real numbers for each point."""
    columns = []
    # The survey probes poles and far tails, and the run itself reports a bad value at any point that counts.
    with np.errstate(all="ignore"):
        points, jacobians = warp(points) if warp else (points, None)
        for found, is_complex in called:
            values = found.evaluate(points)
            if jacobians is not None:
                values = (values.T + np.log(jacobians) if is_log else values.T * jacobians).T
            if np.iscomplexobj(values) and not is_complex:
                raise TurnedComplex
            values = np.ascontiguousarray(values, dtype=complex if is_complex else float)
            columns.append(values.reshape(len(points), -1).view(float))
    return columns[0] if len(columns) == 1 else np.hstack(columns)


def why_one_process(request: Request) -> str | None:
    if any(found.draws for found, _ in request.called):
        return "it draws random numbers, and copies of it would draw the same ones"
    return "a daemon process can have no workers" if multiprocessing.current_process().daemon else None


@contextlib.contextmanager
def calling(request: Request, form: Form) -> Iterator[tuple[Request, Form]]:
    """The request with its `function`, for as long as any workers last."""
    if not request.called:
        yield request, form
        return
    is_batched = all(found.batched for found, _ in request.called)
    form = replace(form, mode="batched" if is_batched else "pointwise")
    # One thread, since the function may not be safe for more and holds the GIL anyway.
    options = [("threads", "1"), *request.options]
    if request.option("rtol") or request.option("atol"):
        options.insert(0, ("samples", CALLBACK_CAP))
    is_log = request.option("log_integrand") not in (None, "false")
    function: Callable[[Any], Any] = functools.partial(evaluate, request.called, request.warp, is_log)
    with contextlib.ExitStack() as stack:
        if request.workers > 1 and (reason := why_one_process(request)):
            form = replace(form, notes=(*form.notes, f"the function ran in one process, since {reason}"))
        elif request.workers > 1:
            function = stack.enter_context(shared(function, request.workers, is_batched))

        def call(data: bytes) -> bytes:
            return bytes(function(np.frombuffer(data).reshape(-1, request.axes)).tobytes())

        yield replace(request, function=call, options=options), form
