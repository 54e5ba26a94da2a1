"""The map of a road network."""

from typing import Any

import numpy as np

from .._utils.validation import require_choice, require_type
from ..traffic import TrafficResult
from ._canvas import axes_of, color_limits, draw_links, thickness


def traffic_map(result: TrafficResult, color: str = "congestion", *, ax: Any = None) -> Any:
    """Draw a road network, with each link as wide as its flow and to the right of its direction.

    Parameters
    ----------
    result : TrafficResult
    color : {"congestion", "flow"}, default="congestion"
        Congestion is flow over capacity.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(result, "result", TrafficResult)
    require_choice(color, "color", ("congestion", "flow"))
    network = result.network
    unknown = (np.nan, np.nan)
    order = np.argsort(result.flow)
    ends = zip(network.tails[order].tolist(), network.heads[order].tolist(), strict=True)
    segments = np.array([[network.coordinates.get(node, unknown) for node in pair] for pair in ends], float)
    along, width = segments[:, 1] - segments[:, 0], thickness(len(order))
    if np.isfinite(along).any():
        extent = np.max(np.nanmax(segments, axis=(0, 1)) - np.nanmin(segments, axis=(0, 1)))
        right = along[:, ::-1] * [1, -1] / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        segments += (0.0028 * width * extent * right)[:, None]
    widths = width * (0.3 + 1.7 * np.minimum(result.flow[order] / (color_limits(result.flow)[1] or 1), 1))
    values = (result.flow if color == "flow" else result._columns()["load"])[order]
    ax = axes_of(ax, (7, 6))
    style = {"cmap": "viridis_r"} if color == "flow" else {"cmap": "RdYlGn_r", "clim": (0, 1.5)}
    lines = draw_links(ax, segments, array=values, linewidths=widths, **style)
    label, extend = ("flow", "neither") if color == "flow" else ("flow / capacity", "max")
    ax.figure.colorbar(lines, ax=ax, label=label, shrink=0.7, extend=extend)
    return ax
