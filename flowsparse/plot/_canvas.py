"""What the pictures share."""

from typing import Any

import numpy as np

from .._utils.arrays import Floats
from .._utils.extras import require_extra


def axes_of(ax: Any, size: tuple[float, float] = (7, 4.5)) -> Any:
    return ax or require_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]


def draw_links(ax: Any, segments: Any, **style: Any) -> Any:
    if not any(np.isfinite(points).all() for points in segments):
        raise ValueError("the network has no coordinates to draw it by")
    lines = ax.add_collection(require_extra("matplotlib.collections", "plot").LineCollection(segments, **style))
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return lines


def color_limits(values: Floats) -> tuple[float, float]:
    """The range of a colour bar, which on a large network a few outliers must not set."""
    known = values[np.isfinite(values)]
    return tuple(np.percentile(known, [1, 99] if len(known) > 200 else [0, 100])) if len(known) else (0, 1)


def thickness(n_links: int) -> float:
    return float(np.clip(40 / np.sqrt(n_links + 1), 0.4, 3))
