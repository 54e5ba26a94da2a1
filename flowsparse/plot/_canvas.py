"""What the still pictures share."""

from typing import Any

import numpy as np

from .._layers.layer import Scene, printable
from .._utils.arrays import Floats
from .._utils.extras import require_extra
from ._style import KINDS


def axes_of(ax: Any, size: tuple[float, float] = (7, 4.5)) -> Any:
    return ax or require_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]


def plain(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as a formula."""
    return printable(text).replace("$", r"\$")


def draw_links(ax: Any, segments: Any, **style: Any) -> Any:
    return ax.add_collection(require_extra("matplotlib.collections", "plot").LineCollection(segments, **style))


def thickness(n_links: int) -> float:
    return float(np.clip(40 / np.sqrt(n_links + 1), 0.4, 3))


def middles(paths: Any) -> Floats:
    return np.array([(path[len(path) // 2] + path[(len(path) - 1) // 2]) / 2 for path in paths]).reshape(-1, 2)


def finish_map(ax: Any, scene: Scene, title: str | None) -> Any:
    """Add the symbols, their legend, and a title that also tells what is amiss."""
    width = thickness(len(scene.links.ids))
    for symbol in KINDS:
        for layer in scene.nodes, scene.links:
            if (kind := layer.find("kind")) and len(found := np.flatnonzero(kind.among(symbol.words) & layer.placed)):
                places = middles([layer.shapes[k].reshape(-1, 2) for k in found])
                # Many of them would hide the map.
                size = float(np.clip(120 / np.sqrt(len(found)), 4, 36)) * (1 if layer is scene.nodes else 0.6)
                look = {"color": "white", "edgecolors": "black", "linewidths": min(size / 25, 1), "zorder": 4}
                ax.scatter(*places.T, s=size, marker=symbol.marker, label=symbol.label, **look)
    ax.autoscale_view()
    ax.set_aspect(scene.aspect())
    ax.set_axis_off()
    if ax.get_legend_handles_labels()[0]:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 4}
        for handle in ax.legend(**place, fontsize="small", frameon=False).legend_handles:
            if hasattr(handle, "set_sizes"):
                handle.set(sizes=[30], linewidth=min(handle.get_linewidth()[0] / width * 3, 1))
    amiss = ["not converged"] * bool(scene.failure)
    for layer in scene.nodes, scene.links:
        if n_lost := np.count_nonzero(~layer.placed):
            amiss.append(f"{n_lost:,} of {len(layer.ids):,} {layer.noun}s have no coordinates")
    ax.set_title("\n".join(plain(line) for line in [scene.heading(0) if title is None else title, *amiss] if line))
    return ax
