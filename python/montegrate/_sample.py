"""The few points of a domain at which functions are tried."""

import json
from typing import Any

import numpy as np

from . import _native
from ._calling import PROBES
from ._request import Request

# The options that limits may need.
SHAPING = ("dim", "data", "decimal")


class NoVolume(Exception):
    """Some limits are equal, so there is no point to call a function at."""


def sample(request: Request, formula: str) -> dict[str, Any]:
    """The points, the same each time, with each result's weight there."""
    options = [
        ("method", "plain"),
        ("samples", "2"),
        ("points", str(PROBES)),
        ("seed", "1"),
        ("device", "cpu"),
        ("nonfinite", "zero"),
    ]
    # An option that does not exist may be what should have been a variable, so it is named before that is missed.
    kept = [option for option in request.options if option[0] in SHAPING or not _native.has_option(option[0])]
    options = [*request.param_options(), *kept, *options]
    probing = Request(text=formula, variables=request.variables, options=options, arrays=request.arrays)
    points: dict[str, Any] | None = json.loads(_native.integrate(probing))["points"]
    if not points:
        raise NoVolume
    return points


def values_at(request: Request, steps: str, parts: list[str]) -> Any:
    """A row of these formulas' values for each point. The first result does not fall off, so the points stay put."""
    weights = np.array(sample(request, f"{steps}[1, {', '.join(parts)}]")["weights"])
    return weights[:, 1:] / weights[:, :1]
