"""What a water network returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._utils.arrays import Floats
from .._utils.extras import require_extra
from .._utils.messages import clock, listing
from .._utils.pickling import Versioned

MEANINGS = {
    "cut_off": "cut off from every source, so their demand is not met",
    "negative_pressure": "negative pressure",
    "surplus": "full tanks that spill what their wells yield beyond the demand",
    "tank_oscillation": 'tanks whose levels swing because the step is too long; use tanks="implicit"',
    "tank_chatter": 'tanks that open and shut every few seconds, and so lose or make water; use tanks="implicit"',
    "excessive_head": "constant-power pumps that lift over 10 km at so small a flow",
    "pump_cannot_deliver": "pumps that cannot deliver the head or the flow",
    "setting_not_held": "valves that cannot hold their setting",
    "control_conflict": "links whose pressure controls undo each other",
    "not_converged": "no verified solution; the links at fault",
}


@dataclass(frozen=True, eq=False)
class HydraulicWarning(Versioned):
    """Something that an engineer should know of a result.

    Attributes
    ----------
    kind : str
        Of nodes with a demand: "cut_off" or "negative_pressure". Of tanks: "surplus", "tank_oscillation" or
        "tank_chatter". Of links: "pump_cannot_deliver", "excessive_head",
        "setting_not_held", "control_conflict" or "not_converged".
    ids : tuple of str
        The nodes or links, in the order in which it first befell them.
    times, last_times : ndarray of int
        For each of them, the first and the last time at which it did, in s.
    """

    kind: str
    ids: tuple[str, ...]
    times: NDArray[np.int64]
    last_times: NDArray[np.int64]

    def __str__(self) -> str:
        first, last = self.times.min(), self.last_times.max()
        when = f"at {clock(first)}" if first == last else f"between {clock(first)} and {clock(last)}"
        return f"{MEANINGS[self.kind]} {when}: {listing(self.ids)}"


@dataclass(frozen=True, kw_only=True, eq=False)
class WaterBalance(Versioned):
    """Where the water of a period came from and went, in m3. For many scenarios each is an array.

    Attributes
    ----------
    supplied : float
        The net outflow of the reservoirs, and what negative demands brought in.
    delivered, leaked : float
        What the demands took, and what left through emitters and leaks.
    stored : float
        What the tanks gained.
    spilled : float
        What tanks lost by overflowing, a well's surplus included.
    """

    supplied: Any
    delivered: Any
    leaked: Any
    stored: Any
    spilled: Any

    @property
    def error(self) -> Any:
        """What is unaccounted for. Explicit steps lose or make a little water whenever a tank reaches a limit."""
        return self.supplied - self.delivered - self.leaked - self.stored - self.spilled


@dataclass(frozen=True, kw_only=True, eq=False)
class WaterResult(Versioned):
    """Heads and flows in SI. The last axis of each array is over `node_ids` or `link_ids`.

    `simulate` puts a time axis before it, and the calls for many scenarios put a scenario axis first; there
    `success`, `message`, `warnings`, the residuals and the counts have an entry for each scenario. A quantity that
    was not kept is None. From a step that failed onward, values are NaN and statuses -1.

    Attributes
    ----------
    success : bool
        Whether, at every step, continuity, each link's law and each valve's and pump's conditions were verified.
    message : str
    warnings : list of HydraulicWarning
    node_ids, link_ids : tuple of str
    times : ndarray of int, or int
        Every multiple of the report step, in s; or the time of a snapshot.
    head, pressure : ndarray
        In m. NaN at a node that is cut off.
    demand : ndarray
        All that leaves the network at a node, `leakage` included. At a tank or reservoir, its net inflow.
    leakage : ndarray
        What leaves through emitters and pipe leaks.
    flow : ndarray
        Exactly 0 in a closed link.
    link_status : ndarray of int8
        See `LinkStatus`.
    head_residual, flow_residual : float
        The largest error in a link's law, in m, and in continuity, in m3/s.
    n_steps, n_iter : int
        The instants that were solved, and all the Newton iterations that the run took.
    balance : WaterBalance or None
        Of a period.
    """

    # Format 2 added `balance`.
    _format_version = 2

    success: Any
    message: Any
    warnings: Any
    times: Any
    head_residual: Any
    flow_residual: Any
    n_steps: Any
    n_iter: Any
    balance: WaterBalance | None = None
    node_ids: tuple[str, ...] = field(repr=False)
    link_ids: tuple[str, ...] = field(repr=False)
    head: Any = field(repr=False)
    demand: Any = field(repr=False)
    leakage: Any = field(repr=False)
    flow: Any = field(repr=False)
    link_status: Any = field(repr=False)
    _elevation: Floats = field(repr=False)

    @cached_property
    def pressure(self) -> Any:
        """Head less elevation."""
        return None if self.head is None else self.head - self._elevation

    def node_frame(self) -> Any:
        """Return the nodes' results as a pandas frame, indexed by any scenario and time, and then by id."""
        return self._frame("node", self.node_ids, ("head", "pressure", "demand", "leakage"))

    def link_frame(self) -> Any:
        """Return the links' results as `node_frame` does the nodes'."""
        return self._frame("link", self.link_ids, ("flow", "link_status"))

    def _frame(self, noun: str, ids: tuple[str, ...], names: tuple[str, ...]) -> Any:
        pandas, axes = require_extra("pandas", "tables"), dict[str, Any]()
        if np.ndim(self.success):
            axes["scenario"] = range(len(self.success))
        if np.ndim(self.times):
            axes["time"] = self.times
        index = pandas.MultiIndex.from_product([*axes.values(), ids], names=[*axes, noun])
        columns = {name: getattr(self, name).ravel() for name in names if getattr(self, name) is not None}
        return pandas.DataFrame(columns, index if axes else index.get_level_values(0))

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state | {"balance": None}

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pressure"}
