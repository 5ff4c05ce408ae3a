"""Monte Carlo integration on any GPU or the CPU, with an error bar to publish.

>>> import math, montegrate
>>> result = montegrate.integrate("exp(-x^2-y^2)", x=(0, 1), y=(0, math.inf), rtol=1e-6)
>>> round(result.value, 4)
0.6619
"""

from . import _native
from ._errors import InputError, RunError
from ._integrate import builtins, devices, expect, integrate, verify
from ._result import MontegrateWarning, Progress, Result
from ._sweep import SweepResult, sweep

__all__ = [
    "InputError",
    "MontegrateWarning",
    "Progress",
    "Result",
    "RunError",
    "SweepResult",
    "builtins",
    "devices",
    "expect",
    "integrate",
    "sweep",
    "verify",
]
__version__: str = _native.VERSION
