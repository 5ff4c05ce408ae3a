"""Pictures of results, with Matplotlib."""

from typing import Any

import numpy as np

# Edges whose bins differ in width by more than this, and hardly in ratio, are drawn on a logarithmic axis.
UNEVEN = 2


def axes_for(count: int, given: Any) -> list[Any]:
    if given is not None:
        return list(np.ravel(given))
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plotting needs Matplotlib: pip install matplotlib") from error
    return list(pyplot.subplots(count, squeeze=False, layout="constrained")[1][:, 0])


def is_geometric(places: Any) -> bool:
    if len(places) < 3 or np.min(places) <= 0:
        return False
    steps = np.abs(np.diff(places))
    return bool(steps.max() > UNEVEN * steps.min() and np.allclose(places[1:] / places[:-1], places[1] / places[0]))


def draw_histogram(histogram: dict[str, Any], ax: Any) -> None:
    edges, widths = histogram["edges"], np.diff(histogram["edges"])
    is_log = is_geometric(edges)
    centres = np.sqrt(edges[1:] * edges[:-1]) if is_log else edges[:-1] + widths / 2
    steps = ax.stairs(histogram["values"] / widths, edges)
    ax.errorbar(
        centres, histogram["values"] / widths, histogram["errors"] / widths, fmt="none", color=steps.get_edgecolor()
    )
    ax.set(xlabel=histogram["formula"], ylabel="integral per unit", xscale="log" if is_log else "linear")


def plot_result(histograms: list[dict[str, Any]], trace: list[dict[str, Any]], given: Any) -> Any:
    axes = axes_for(max(len(histograms), 1), given)
    for place, histogram in enumerate(histograms):
        draw_histogram(histogram, axes[place % len(axes)])
    if not histograms:
        counts, values, errors = ([point[key] for point in trace] for key in ("evaluations", "value", "error"))
        axes[0].errorbar(counts, values, errors, fmt="o-", markersize=3)
        axes[0].set(xlabel="evaluations", ylabel="estimate", xscale="log")
    return axes[0] if len(axes) == 1 else axes


def plot_sweep(sweep: Any, inputs: dict[str, Any], given: Any) -> Any:
    """A curve for each result, each part of it and each value of the slower parameters."""
    ax, length, name = axes_for(1, given)[0], sweep.shape[-1], list(inputs)[-1]
    places = inputs[name][:length]
    for part in [np.real, np.imag] if np.iscomplexobj(sweep.value) else [np.real]:
        values, errors = (part(own).T.reshape(-1, length) for own in (sweep.value, sweep.error))
        for curve, bars in zip(values, errors, strict=True):
            ax.errorbar(places, curve, bars, fmt="o-", markersize=3)
    is_log = places.dtype.kind in "iuf" and is_geometric(places)
    ax.set(xlabel=name, ylabel="integral", xscale="log" if is_log else "linear")
    return ax
