"""Single integrals and means."""

import json
import re
from dataclasses import replace
from typing import Any

from . import _native
from ._callback import TurnedComplex, calling
from ._calling import MixesPoints
from ._errors import InputError
from ._integrand import Manner, with_source
from ._limits import with_limits
from ._progress import with_bar
from ._request import WEIGHTS, Request, request_of, unpacked
from ._result import Form, Result, result_of, warn
from ._sample import NoVolume


def run_integrand(
    request: Request, integrand: Any, builtin: str | None, wgsl: str | None, trace: bool | None
) -> Result:
    """A function that turns out to be other than it seemed at the probes starts again."""
    manner = Manner(trace)
    while True:
        try:
            ready, form = with_source(request, integrand, builtin, wgsl, manner)
        except NoVolume:
            if any(name in WEIGHTS for name, _ in request.options):
                raise InputError("the domain has no volume, so there is no mean") from None
            options = [(name, re.sub("«.*?»", "0", value)) for name, value in request.options]
            ready, form = replace(request, text="0", options=options), Form()
        try:
            with calling(ready, form) as (ready, form):
                return result_of(json.loads(_native.integrate(ready)), form)
        except TurnedComplex:
            if manner.is_complex:
                raise InputError("a weight or a histogram's function must be real") from None
            manner.is_complex = True
        except MixesPoints:
            manner.allows_batches = False


def integrate(
    integrand: Any = None,
    variables: Any = None,
    *,
    builtin: str | None = None,
    wgsl: str | None = None,
    trace: bool | None = None,
    **keywords: Any,
) -> Result:
    """Integrate a formula, a function or a SymPy expression.

    Args:
        integrand: A formula's text, a SymPy expression or ``Integral``, or a function of one argument for each
            variable or of one array of them. Its value may be real, complex or an array. numba's ``cfunc``, a ctypes
            function and ``scipy.LowLevelCallable`` are called natively.
        variables: A list of ``(low, high)``, which are ``x[1]``, ``x[2]`` and so on; or a list of
            ``(name, low, high)`` or of texts such as ``"y=0..x"``; or a dict of names. A limit may be a function of
            earlier variables.
        builtin: A name from `builtins`, in place of the integrand.
        wgsl: The source of a WGSL function, in place of the integrand.
        trace: True insists that a function is traced into a formula, and False forbids it.
        **keywords: More variables, as ``x=(0, 1)``, ``y=(0, "x")`` or ``z="normal(0,1)"``. ``params={"a": 2}``, where
            arrays are data. ``workers=4`` shares a function that is called back among processes. The
            options of ``montegrate integrate --help``, with ``_`` for ``-``: ``method``, ``samples``, ``rtol``,
            ``atol``, ``time``, ``seed``, ``device``, ``precision`` and the rest; a list repeats an option. ``grid``
            takes another result's. ``derivative=["a", "a,a"]`` adds derivatives by parameters, and
            ``log_integrand=True`` takes the integrand for its logarithm. ``args`` follow the variables in a function's
            call. ``progress=True`` shows a bar; a function is called with a `Progress` instead, and stops the run by
            returning False.

    Raises:
        InputError: The input makes no sense. It is a ValueError.
        RunError: The run failed, for instance at a NaN. It is a RuntimeError.

    >>> round(integrate(lambda x, y: x * y, [(0, 1), (0, 2)]).value, 3)
    1.0
    """
    integrand, variables = unpacked(integrand, variables)
    with with_bar(keywords) as keywords:
        result = run_integrand(
            with_limits(request_of(integrand, variables, keywords), integrand), integrand, builtin, wgsl, trace
        )
    warn(result.warnings)
    return result


def expect(
    integrand: Any = None,
    variables: Any = None,
    *,
    weight: Any = None,
    log_weight: Any = None,
    wgsl: str | None = None,
    trace: bool | None = None,
    **keywords: Any,
) -> Result:
    """The integrand's mean under a weight that need not be normalised, by Markov chains.

    `weight` or `log_weight` is a formula, a SymPy expression or a function. ``method`` is
    ``"metropolis"``, or ``"smc"``, which also gives `Result.weight_integral`. The rest is as for `integrate`.

    >>> round(expect("x", x=(0, 1), weight="x", seed=1).value, 2)
    0.67
    """
    if weight is None and log_weight is None:
        raise TypeError("expect needs weight= or log_weight=")
    keywords |= {"weight": weight, "log_weight": log_weight}
    integrand, variables = unpacked(integrand, variables)
    with with_bar(keywords) as keywords:
        request = with_limits(request_of(integrand, variables, keywords), integrand)
        result = run_integrand(request, integrand, None, wgsl, trace)
    warn(result.warnings)
    return result


def verify(
    integrand: Any = None, variables: Any = None, *, builtin: str | None = None, **keywords: Any
) -> dict[str, Any]:
    """Run the same points on a GPU and on the CPU. The answer is that of ``montegrate verify --json``."""
    integrand, variables = unpacked(integrand, variables)
    try:
        request, _ = with_source(
            with_limits(request_of(integrand, variables, keywords), None), integrand, builtin, None, Manner(True)
        )
    except NoVolume:
        raise InputError("the domain has no volume, so there are no points to compare") from None
    return dict(json.loads(_native.verify(request)))


def devices() -> list[dict[str, Any]]:
    """Every adapter, best first, and then the CPU."""
    return list(json.loads(_native.devices()))


def builtins() -> dict[str, str]:
    """The names that ``builtin=`` takes, each with a line on what it is."""
    return dict(_native.builtins())
