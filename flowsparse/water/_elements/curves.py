"""From the curves of a network to the laws and polylines of the kernels."""

import math
from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._utils.validation import real_array
from .._steady.devices import Kind
from .tables import NetworkTables
from .units import CFS, FOOT, HORSEPOWER

Knots = list[tuple[float, float]]

# A GPV whose curve starts above zero loss reaches that loss at this flow, so that its law has no jump.
_CRACK = 1e-10
# EPANET's feet of head times cfs for one horsepower.
LIFT_PER_WATT = 8.814 * FOOT * CFS / HORSEPOWER


class Law(NamedTuple):
    kind: int
    offset: float = 0.0
    coefficient: float = 0.0
    exponent: float = 1.0
    design_flow: float = 0.0
    knots: tuple[tuple[float, float], ...] = ()


def curve_uses(network: NetworkTables) -> Iterator[tuple[str, str, str, int]]:
    """Each curve's id and use, and the table and position of the element that uses it."""
    for table in network._nodes, network._links:
        for index in table["curve"].astype(bool).nonzero()[0].tolist():
            yield table["curve"][index], table["kind"][index], table.noun, index
    for index in np.flatnonzero(network.link_kind == "pump").tolist():
        if name := network.efficiency_curve[index]:
            yield name, "efficiency", "link", index


def curve_points(network: NetworkTables, name: str, least: int) -> Knots:
    if not isinstance(name, Hashable) or name not in network.curves:
        raise ValueError(f"there is no curve {name!r}")
    array = real_array(network.curves[name], f"curve {name}")
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < least:
        raise ValueError(f"curve {name} needs {least} or more points, each an x and a y")
    points = [(x, y) for x, y in array.tolist()]
    if any(a[0] >= b[0] for a, b in pairwise(points)):
        raise ValueError(f"the x values of curve {name} must increase")
    return points


def tank_knots(network: NetworkTables, node: int) -> Knots:
    """Volume against head; nothing for a tank whose level never moves."""
    nodes = network._nodes
    bottom, name = nodes["elevation"][node], nodes["curve"][node]
    if name is None:
        area = math.pi * nodes["diameter"][node] ** 2 / 4
        return [(bottom, 0.0), (bottom + 1, area)] if area else []
    points = curve_points(network, name, 2)
    if any(a[1] > b[1] for a, b in pairwise(points)) or points[0][1] == points[-1][1]:
        raise ValueError(f"the volumes of curve {name} must increase")
    if nodes["min_level"][node] < points[0][0] - 1e-6 or nodes["max_level"][node] > points[-1][0] + 1e-6:
        raise ValueError(f"curve {name} must cover all of its levels")
    knots = [(bottom + points[0][0], points[0][1])]
    sliver = 1e-9 * max(abs(points[0][1]), abs(points[-1][1]))
    for level, volume in points[1:]:
        # A level must follow from a volume, even where the curve is flat.
        knots.append((bottom + level, max(volume, knots[-1][1] + sliver)))
    return knots


def link_law(network: NetworkTables, link: int) -> Law:
    """The law of a pump or a valve."""
    kind, name = network._links["kind"][link], network._links["curve"][link]
    if kind == "pump" and name is None:
        power = network._links["power"][link]
        if not power > 0:
            raise ValueError("it needs a head curve or a power")
        return Law(Kind.POWER_PUMP, coefficient=power * LIFT_PER_WATT, design_flow=power * LIFT_PER_WATT / 50)
    if kind == "pump":
        return _pump_law(curve_points(network, name, 1), name)
    if kind == "GPV":
        return Law(Kind.GPV, knots=_odd_polyline(curve_points(network, name, 2)))
    if kind == "PCV":
        points = [(0.0, 0.0)] if name is None else curve_points(network, name, 1)
        # Only where the curve stops short does it run straight to shut, or to fully open.
        shut, wide = [(0.0, 0.0)] * (points[0][0] > 0), [(100.0, 100.0)] * (points[-1][0] < 100)
        return Law(Kind.PCV, knots=(*shut, *points, *wide))
    return Law(Kind[kind])


def _pump_law(points: Knots, name: str) -> Law:
    if len(points) == 1:
        flow, head = points[0]
        points = [(0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0)]
    if points[0][0] < 0 or points[0][1] <= 0 or any(a[0] >= b[0] or a[1] <= b[1] for a, b in pairwise(points)):
        raise ValueError(f"the head of curve {name} must be positive at first, and fall as the flow rises")
    if len(points) == 3 and points[0][0] == 0:
        (_, shut_off), (flow, head), (most_flow, least_head) = points
        exponent = math.log((shut_off - least_head) / (shut_off - head)) / math.log(most_flow / flow)
        if not 0 < exponent <= 20 or not 1e-250 < flow**exponent < 1e250:
            raise ValueError(f"curve {name} gives a power law with the exponent {exponent:.3g}, outside 0 to 20")
        return Law(Kind.PUMP, -shut_off, (shut_off - head) / flow**exponent, exponent, flow)
    knots = [(flow, -head) for flow, head in points]
    if knots[0][0] > 0:
        # As in EPANET, the pump lifts no higher than its first point.
        knots.insert(0, (0.0, knots[0][1] * (1 + 1e-7)))
    return Law(Kind.CURVE_PUMP, design_flow=(points[0][0] + points[-1][0]) / 2, knots=tuple(knots))


def _odd_polyline(points: Knots) -> tuple[tuple[float, float], ...]:
    (x0, y0), (x1, y1) = points[:2]
    at_rest = y0 - x0 * (y1 - y0) / (x1 - x0)
    half = [(_CRACK, at_rest)] * (at_rest > 1e-9 * abs(y1)) + [point for point in points if point[0] > _CRACK]
    if not half:
        raise ValueError("its curve needs a point with a positive flow")
    return (*((-x, -y) for x, y in reversed(half)), *half)
