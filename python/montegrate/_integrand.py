"""Makes a request's integrand from text, a SymPy expression or a function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._calling import Caller, Probe, callers, check_one_reading, close, probe
from ._compiled import Compiled, compiled_of
from ._errors import InputError
from ._request import Request, is_sympy, real_numbers
from ._result import Form
from ._sample import sample, values_at
from ._signature import Signature
from ._trace import obstacle
from ._trace import trace as trace_call


@dataclass
class Manner:
    """What is asked of a function, and what a run has shown of it."""

    trace: bool | None
    is_complex: bool = False
    allows_batches: bool = True


@dataclass
class Reading:
    """A function as a formula, or else why it is none."""

    found: Probe
    axes: int
    text: str | None = None
    is_complex: bool = False
    notes: tuple[str, ...] = ()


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


def traced(request: Request, candidates: list[Caller], found: Probe, variables: list[str]) -> tuple[str, bool]:
    """The function as a formula, if that gives the function's own values at the probes; and whether it is complex."""
    if found.is_random:
        raise ValueError("it draws random numbers" if found.draws else "it takes only batches")
    if request.warp:
        raise ValueError("one of its limits cannot")
    errors: list[Exception] = []
    # What fails in the way that it is really called tells most.
    for caller in sorted(candidates, key=lambda own: own is not found.single):
        try:
            steps, results = trace_call(caller, variables, caller.params, request.arrays)
            is_complex = np.iscomplexobj(found.values) or any(result.is_complex for result in results)
            forms = ["re({})", "im({})"] if is_complex else ["{}"]
            parts = [own.format(result.text) for result in results for own in forms]
            form = Form("traced", found.shape, is_complex)
            values = np.array([form.assemble(row) for row in values_at(request, steps, parts)[: len(found.values)]])
            if not close(values, np.nan_to_num(found.values, posinf=0, neginf=0), found.values):
                raise ValueError("its trace gives other values than it does")
            return steps + listed(parts), is_complex
        except Exception as error:
            errors.append(error)
    raise errors[0]


def listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"


def read(request: Request, source: Any, role: str, manner: Manner) -> Reading:
    domain = sample(request, "1")
    variables, points = domain["variables"], np.array(domain["coordinates"])
    function = function_of(source, variables, request.params) if is_sympy(source) else source
    candidates = callers(Signature.of(function, request.params, request.args), variables)
    with np.errstate(all="ignore"):
        points = request.warp(points)[0] if request.warp else points
        if request.args:
            check_one_reading(candidates, points[0])
        found = probe(candidates, points, manner.allows_batches, request.seconds())
        reading = Reading(found, len(variables), is_complex=manner.is_complex or bool(np.iscomplexobj(found.values)))
        if manner.trace is False:
            return reading
        try:
            return Reading(found, len(variables), *traced(request, candidates, found, variables))
        except Exception as error:
            reason = obstacle(error, None if is_sympy(source) else function)
            if manner.trace or request.option("derivative"):
                need = "" if manner.trace else ", which a derivative needs"
                raise InputError(f"the {role} cannot be traced{need}: {reason}") from error
            return replace(reading, notes=(f"the {role} is called from Python, since it cannot be traced: {reason}",))


def with_helpers(request: Request, manner: Manner) -> tuple[Request, Form]:
    """The request with text for the functions in its options."""
    texts, called, notes, axes = {}, list[tuple[Any, bool]](), list[str](), 0
    for mark, (role, source) in request.helpers.items():
        own = read(replace(request, args=()), source, role, replace(manner, is_complex=False))
        if own.is_complex or own.found.shape:
            raise InputError(f"the {role} must be one real number")
        texts[mark], axes = own.text or f"_f{len(called)}", own.axes
        called += [(own.found, False)] * (own.text is None)
        notes += own.notes
    options = request.options
    for mark, text in texts.items():
        options = [(name, value.replace(mark, text)) for name, value in options]
    labels = tuple((text, getattr(request.helpers[mark][1], "__name__", "")) for mark, text in texts.items())
    names = [f"_f{place}" for place in range(len(called))]
    return replace(request, options=options, called=called, names=names, axes=axes), Form(
        notes=tuple(notes), labels=labels
    )


def with_function(request: Request, form: Form, integrand: Any, manner: Manner) -> tuple[Request, Form]:
    own = read(request, integrand, "function", manner)
    form = replace(form, mode="traced", shape=own.found.shape, is_complex=own.is_complex, notes=own.notes + form.notes)
    # A part that is 0 could never meet a relative tolerance, so for complex values that is of the modulus.
    request = replace(request, options=[("rtol-of", "pairs")] * own.is_complex + request.options)
    if own.text is not None:
        return replace(request, text=own.text), form
    outputs = int(np.prod(own.found.shape)) * (1 + own.is_complex)
    # Beside other functions, it is a formula of its own results.
    names = [f"_f{len(request.names) + place}" for place in range(outputs)] if request.names else []
    called = [*request.called, (own.found, own.is_complex)]
    text = listed(names) if names else ""
    return replace(request, text=text, names=request.names + names, called=called, outputs=outputs, axes=own.axes), form


def with_compiled(request: Request, compiled: Compiled) -> Request:
    count = len(sample(request, "1")["variables"])
    if not compiled.takes_array and (count > 1 or request.args):
        raise InputError(f"the compiled function takes one number, but there are {count + len(request.args)}")
    args = [float(real_numbers("args", each)) for each in request.args]
    return replace(request, compiled=replace(compiled, args=args))


def with_source(
    request: Request, integrand: Any, builtin: str | None, wgsl: str | None, manner: Manner
) -> tuple[Request, Form]:
    if sum(source is not None for source in (integrand, builtin, wgsl, request.option("library"))) != 1:
        raise TypeError("give exactly one of an integrand, builtin=, wgsl= and library=")
    request, form = with_helpers(request, manner)
    if integrand is None:
        mode = "compiled" if request.option("library") else "formula"
        return replace(request, kind="builtin" if builtin else "wgsl", text=builtin or wgsl or ""), replace(
            form, mode=mode
        )
    if isinstance(integrand, str):
        return replace(request, text=integrand), form
    compiled = compiled_of(integrand)
    if compiled and not request.warp and not request.called:
        return with_compiled(request, compiled), replace(form, mode="compiled")
    if compiled and (compiled.takes_array or compiled.takes_user or not callable(integrand)):
        raise InputError("beside a compiled integrand, every other function must be one that can be traced")
    if not callable(integrand) and not is_sympy(integrand):
        raise TypeError(f"the integrand must be a formula, a function or a SymPy expression, not {integrand!r}")
    return with_function(request, form, integrand, manner)
