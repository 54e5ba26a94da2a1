"""The map of a road network."""

from typing import Any

import numpy as np

from .._layers.scene import scene_of
from .._utils.arrays import Floats
from .._utils.validation import require_choice, require_type
from ..traffic import TrafficResult
from ._canvas import axes_of, draw_links, finish_map, thickness
from ._style import CONGESTION_LIMITS, color_limits

# How far a link lies to the right of its line, for each point of its width, as a share of the map.
_ASIDE = 0.0028


def traffic_map(result: TrafficResult, color: str = "congestion", *, title: str | None = None, ax: Any = None) -> Any:
    """Draw a road network, with each link as wide as its flow and to the right of its direction.

    Links follow their `geometry`, and zones are squares.

    Parameters
    ----------
    result : TrafficResult
    color : {"congestion", "flow"}, default="congestion"
        Congestion is flow over capacity.
    title : str, optional
        By default the name of the network's file or folder.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(result, "result", TrafficResult)
    require_choice(color, "color", ("congestion", "flow"))
    scene, order = scene_of(result.network, result), np.argsort(result.flow)
    width, shown = thickness(len(order)), scene.links.find(color)
    assert shown is not None
    extent = np.ptp(np.r_[scene.nodes.points()[0], scene.links.points()[0]], axis=0).max()
    paths = [_to_the_right(scene.links.shapes[k], _ASIDE * width * extent) for k in order]
    widths = width * (0.3 + 1.7 * np.minimum(result.flow[order] / (color_limits(result.flow)[1] or 1), 1))
    ax = axes_of(ax, (7, 6))
    style = {"cmap": "viridis_r"} if color == "flow" else {"cmap": "RdYlGn_r", "clim": CONGESTION_LIMITS}
    lines = draw_links(ax, paths, array=shown.values[order], linewidths=widths, **style)
    ax.figure.colorbar(lines, ax=ax, label=shown.label, shrink=0.7, extend="neither" if color == "flow" else "max")
    return finish_map(ax, scene, title)


def _to_the_right(path: Floats, distance: float) -> Floats:
    along = np.concatenate([path[1:], path[-1:]]) - np.concatenate([path[:1], path[:-1]])
    return path + along[:, ::-1] * (distance, -distance) / np.maximum(np.hypot(*along.T), 1e-300)[:, None]
