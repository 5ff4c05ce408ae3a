"""Makes a request's integrand from text, a SymPy expression or a function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ._calling import Caller, Probe, callers, check_one_reading, close, probe
from ._errors import InputError
from ._request import Request, is_sympy
from ._result import Form
from ._sample import sample, values_at
from ._signature import Signature
from ._trace import trace as trace_call

# With a tolerance and no budget, a function that is called back stops here.
CALLBACK_CAP = "1e8"


class TurnedComplex(Exception):
    """The function was real at the probes, and is not elsewhere."""


def function_of(expression: Any, variables: list[str], params: dict[str, Any]) -> Callable[..., Any]:
    import sympy

    free = {str(symbol): symbol for symbol in expression.free_symbols}
    unbound = sorted(set(free) - set(variables) - set(params))
    # Limits without names go to the symbols in alphabetical order.
    names = unbound if variables[0] == "x[1]" and len(unbound) == len(variables) else variables
    if missing := set(unbound) - set(names):
        raise InputError(f"{', '.join(sorted(missing))} in the expression has no limits or value")
    compiled = sympy.lambdify([free.get(name, sympy.Dummy()) for name in [*names, *params]], expression)
    return lambda *point, **values: compiled(*point, *(values[name] for name in params))


def traced(request: Request, candidates: list[Caller], found: Probe, variables: list[str]) -> tuple[str, Form]:
    """The function as a formula, if that gives the function's own values at the probes."""
    if found.is_random:
        raise ValueError("it draws random numbers, or takes only batches")
    if request.warp:
        raise ValueError("one of its limits cannot")
    errors: list[Exception] = []
    for caller in candidates:
        try:
            steps, results = trace_call(caller, variables, list(caller.params))
            is_complex = np.iscomplexobj(found.values) or any(len(result.parts) > 1 for result in results)
            parts = [part for result in results for part in ([*result.parts, "0"][:2] if is_complex else result.parts)]
            form = Form("traced", found.shape, is_complex)
            values = np.array([form.assemble(row) for row in values_at(request, steps, parts)[: len(found.values)]])
            if not close(values, np.nan_to_num(found.values, posinf=0, neginf=0), found.values):
                raise ValueError("its trace gives other values than it does")
            return steps + (parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"), form
        except Exception as error:
            errors.append(error)
    raise errors[0]


def with_form(request: Request, form: Form) -> tuple[Request, Form]:
    """A part that is 0 could never meet a relative tolerance, so for complex values that is of the modulus."""
    return replace(request, options=[("rtol-of", "pairs")] * form.is_complex + request.options), form


def called_back(request: Request, found: Probe, axes: int, is_complex: bool) -> tuple[Request, Form]:
    def function(data: bytes) -> bytes:
        # The survey probes poles and far tails, and the run itself reports a bad value at any point that counts.
        with np.errstate(all="ignore"):
            points = np.frombuffer(data).reshape(-1, axes)
            if request.warp:
                points, jacobians = request.warp(points)
                values = (found.evaluate(points).T * jacobians).T
            else:
                values = found.evaluate(points)
        if np.iscomplexobj(values) and not is_complex:
            raise TurnedComplex
        return np.ascontiguousarray(values, dtype=complex if is_complex else float).tobytes()

    # One thread, since the function may not be safe for more and holds the GIL anyway.
    options = [("threads", "1"), *request.options]
    if request.option("rtol") or request.option("atol"):
        options.insert(0, ("samples", CALLBACK_CAP))
    outputs = int(np.prod(found.shape)) * (1 + is_complex)
    form = Form("batched" if found.batched else "pointwise", found.shape, is_complex)
    return with_form(replace(request, function=function, outputs=outputs, options=options), form)


def with_integrand(
    request: Request, integrand: Any, trace: bool | None, is_complex: bool = False, allows_batches: bool = True
) -> tuple[Request, Form]:
    if isinstance(integrand, str):
        return replace(request, text=integrand), Form()
    if not callable(integrand) and not is_sympy(integrand):
        raise TypeError(f"the integrand must be a formula, a function or a SymPy expression, not {integrand!r}")
    domain = sample(request, "1")
    variables, points = domain["variables"], np.array(domain["coordinates"])
    function = function_of(integrand, variables, request.params) if is_sympy(integrand) else integrand
    candidates = callers(Signature.of(function, request.params, request.args), variables)
    with np.errstate(all="ignore"):
        points = request.warp(points)[0] if request.warp else points
        if request.args:
            check_one_reading(candidates, points[0])
        found = probe(candidates, points, allows_batches, request.seconds())
        if trace is not False:
            try:
                text, form = traced(request, candidates, found, variables)
                return with_form(replace(request, text=text), form)
            except Exception as error:
                if trace:
                    raise InputError(f"the function cannot be traced: {error}") from error
    return called_back(request, found, len(variables), is_complex or np.iscomplexobj(found.values))


def with_source(
    request: Request, integrand: Any, builtin: str | None, wgsl: str | None, trace: bool | None
) -> tuple[Request, Form]:
    if sum(source is not None for source in (integrand, builtin, wgsl)) != 1:
        raise TypeError("give exactly one of an integrand, builtin= and wgsl=")
    if integrand is not None:
        return with_integrand(request, integrand, trace)
    return replace(request, kind="builtin" if builtin else "wgsl", text=builtin or wgsl or ""), Form()
