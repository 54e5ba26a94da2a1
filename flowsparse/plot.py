"""Pictures of networks and solves. They need matplotlib, which comes with the extra "plot"."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._utils.arrays import Floats
from ._utils.extras import require_extra
from ._utils.validation import require_choice, require_type
from .linalg import Factor, as_csc
from .solvers import Result
from .traffic import TrafficResult
from .water import WaterNetwork, WaterResult

__all__ = ["convergence", "sparsity", "tank_levels", "traffic_map", "water_map"]


def _axes(ax: Any, size: tuple[float, float] = (7, 4.5)) -> Any:
    return ax or require_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]


def _draw_links(ax: Any, segments: Floats, **style: Any) -> Any:
    if not np.isfinite(segments).all(axis=(1, 2)).any():
        raise ValueError("the network has no coordinates to draw it by")
    lines = ax.add_collection(require_extra("matplotlib.collections", "plot").LineCollection(segments, **style))
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return lines


def _limits(values: Floats) -> tuple[float, float]:
    """The range of a colour bar, which on a large network a few outliers must not set."""
    known = values[np.isfinite(values)]
    return tuple(np.percentile(known, [1, 99] if len(known) > 200 else [0, 100])) if len(known) else (0, 1)


def _thickness(n_links: int) -> float:
    return float(np.clip(40 / np.sqrt(n_links + 1), 0.4, 3))


def water_map(
    network: WaterNetwork,
    result: WaterResult,
    color: str = "pressure",
    *,
    time: int | None = None,
    file_units: bool = False,
    ax: Any = None,
) -> Any:
    """Draw a pipe network, with tanks as squares, reservoirs as triangles and cut-off nodes as red crosses.

    Parameters
    ----------
    network : WaterNetwork
    result : WaterResult
        Of `solve` or `simulate`, for all the nodes and links.
    color : {"pressure", "head", "flow"}, default="pressure"
    time : int, optional
        One of a period's `times`; by default the first.
    file_units : bool, default=False
        Use the units of the network's options, not SI.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(network, "network", WaterNetwork)
    require_type(result, "result", WaterResult)
    require_choice(color, "color", ("pressure", "head", "flow"))
    values = getattr(result, color)
    whole = (result.node_ids, result.link_ids) == (network.node_ids, network.link_ids)
    if values is None or not whole or np.ndim(result.success):
        raise ValueError(f"the result must be of one run of this network, and keep the {color} of every element")
    if time is not None and time not in np.atleast_1d(result.times):
        raise ValueError(f"the result has nothing for the time {time}")
    values = values[np.searchsorted(result.times, time or 0)] if values.ndim == 2 else values
    units = network.options._units()
    sizes = {"pressure": (units.pressure, units.pressure_name), "head": (units.length, units.length_name)}
    sizes["flow"] = units.flow, units.flow_name
    size, unit = sizes[color] if file_units else (1, "m³/s" if color == "flow" else "m")
    ax = _axes(ax, (7, 6))
    places = np.c_[network.x, network.y]
    width = _thickness(len(network.link_ids))
    segments = places[np.c_[network.start_node, network.end_node]]
    junction = network.node_kind == "junction"
    if color == "flow":
        flows = np.abs(values) / size
        order, top = np.argsort(flows), _limits(flows)[1] or 1
        scale = require_extra("matplotlib.colors", "plot").PowerNorm(0.5, 0, top)
        widths = width * (0.5 + 1.5 * np.sqrt(np.minimum(np.nan_to_num(flows[order]) / top, 1)))
        shown = _draw_links(ax, segments[order], array=flows[order], linewidths=widths, norm=scale, cmap="viridis_r")
    else:
        _draw_links(ax, segments, colors="0.7", linewidths=0.6 * width, zorder=1)
        shown = ax.scatter(*places[junction].T, c=values[junction] / size, s=9 * width**2, linewidths=0, zorder=2)
        shown.set_clim(*_limits(values[junction] / size))
        ax.scatter(*places[np.isnan(values)].T, marker="x", color="red", s=12 * width, zorder=3)
    for kind, marker in ("tank", "s"), ("reservoir", "v"):
        ax.scatter(*places[network.node_kind == kind].T, marker=marker, color="white", edgecolors="black", zorder=4)
    ax.figure.colorbar(shown, ax=ax, label=f"{color} ({unit})", shrink=0.7)
    return ax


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
    along, width = segments[:, 1] - segments[:, 0], _thickness(len(order))
    if np.isfinite(along).any():
        extent = np.max(np.nanmax(segments, axis=(0, 1)) - np.nanmin(segments, axis=(0, 1)))
        right = along[:, ::-1] * [1, -1] / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        segments += (0.0028 * width * extent * right)[:, None]
    widths = width * (0.3 + 1.7 * np.minimum(result.flow[order] / (_limits(result.flow)[1] or 1), 1))
    values = (result.flow if color == "flow" else result._columns()["load"])[order]
    ax = _axes(ax, (7, 6))
    style = {"cmap": "viridis_r"} if color == "flow" else {"cmap": "RdYlGn_r", "clim": (0, 1.5)}
    lines = _draw_links(ax, segments, array=values, linewidths=widths, **style)
    label, extend = ("flow", "neither") if color == "flow" else ("flow / capacity", "max")
    ax.figure.colorbar(lines, ax=ax, label=label, shrink=0.7, extend=extend)
    return ax


def tank_levels(
    network: WaterNetwork,
    run: WaterResult,
    tanks: Sequence[str] | None = None,
    *,
    file_units: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the levels of tanks over a period.

    Parameters
    ----------
    network : WaterNetwork
    run : WaterResult
        Of `simulate`.
    tanks : sequence of str, optional
        By default all that the run kept.
    file_units, ax
        As for `water_map`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(network, "network", WaterNetwork)
    require_type(run, "run", WaterResult)
    if run.head is None or np.ndim(run.success) or not np.ndim(run.times):
        raise ValueError("the result must be of one period, and keep heads")
    kept = {id: k for k, id in enumerate(run.node_ids) if network.node_kind[network.node_index(id)] == "tank"}
    if not kept or set(tanks or ()) - set(kept):
        raise ValueError(f"the tanks in the result are: {', '.join(kept) or 'none'}")
    ax, units = _axes(ax), network.options._units()
    for k, id in enumerate(tanks or kept):
        level = run.pressure[:, kept[id]] / (units.length if file_units else 1)
        ax.plot(run.times / 3600, level, label=id, linestyle=("-", "--", ":", "-.")[k // 10 % 4])
    ax.set(xlabel="time (h)", ylabel=f"level ({units.length_name if file_units else 'm'})")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", ncols=1 + len(ax.lines) // 21, frameon=False)
    return ax


def convergence(results: Result | TrafficResult | Mapping[str, Result | TrafficResult], *, ax: Any = None) -> Any:
    """Draw the larger residual of a solve, or the gap of an assignment, at each iteration.

    Parameters
    ----------
    results : Result or TrafficResult, or a dict of them by label
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    labelled = results if isinstance(results, Mapping) else {"": results}
    for result in labelled.values():
        require_type(result, "results, or each in a dict of them,", Result, TrafficResult)
    ax = _axes(ax)
    for label, result in labelled.items():
        if isinstance(result, Result):
            errors = np.maximum(result.history["primal_residual"], result.history["dual_residual"])
            name = "residual"
        else:
            errors, name = result.gap_history, "gap"
        ax.semilogy(np.maximum(errors, 1e-16), marker="o", markersize=3, label=label)
        ax.set(xlabel="iteration", ylabel=f"relative {name}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.3)
    if any(labelled):
        ax.legend()
    return ax


def sparsity(factor: Any, *, ax: Any = None) -> Any:
    """Draw where a factor has entries. In a large one, a pixel is darker the more of them it covers.

    Parameters
    ----------
    factor : flowsparse.linalg.Factor or sparse matrix
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    matrix = (factor.L if isinstance(factor, Factor) else as_csc(factor)).tocoo()
    cell = max(-(-max(matrix.shape) // 300), 1)
    height, width = (max(-(-size // cell), 1) for size in matrix.shape)
    pixels = matrix.row // cell * width + matrix.col // cell
    counts = np.bincount(pixels, minlength=height * width).reshape(height, width)
    shade = np.where(counts, 0.45 + 0.55 * np.log1p(counts) / np.log1p(cell * cell), 0)
    ax = _axes(ax, (5, 5))
    ax.imshow(shade, cmap="Greys", vmin=0, vmax=1, extent=(0, width * cell, height * cell, 0), interpolation="nearest")
    ax.set_title(f"{matrix.nnz:,} entries")
    return ax
