"""What a water network returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.arrays import Floats
from ..._utils.deferred import Deferred
from ..._utils.messages import clock, listing
from ..._utils.pickling import Versioned
from ..._utils.validation import require_choice
from .._elements.units import GRAVITY
from .._quality.balance import MassBalance
from .accounts import ChangeLog, PumpEnergy, WaterBalance, labelled_frame

# In m3/s: under 0.1 L a day, and more than the error of continuity at the usual tolerance.
_ROUNDING_FLOW = 1e-9
TOO_MANY_STEPS = "the run had taken max_steps; raise that limit if it is meant"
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
    "pump_throttled": "pumps that run against a full tank, and so use more energy than if a control stopped them",
    "change_undone": "links on which a control, a rule or a pattern undid the scenario's change; hold= prevents that",
    "not_converged": "no verified solution; the links at fault",
}


@dataclass(frozen=True, eq=False)
class HydraulicWarning(Versioned):
    """Something that an engineer should know of a result.

    Attributes
    ----------
    kind : str
        Of nodes with a demand: "cut_off" or "negative_pressure". Of tanks: "surplus", "tank_oscillation" or
        "tank_chatter". Of links: "pump_cannot_deliver", "excessive_head", "pump_throttled", "setting_not_held",
        "control_conflict", "change_undone" or "not_converged".
    ids : tuple of str
        The nodes or links, in the order in which it first befell them, and then in the network's.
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
    velocity : ndarray
        The mean speed of the water, whichever way it flows; 0 in a pump.
    headloss : ndarray
        The head lost in the direction of the flow, in m: negative in a pump, and 0 without flow.
    unit_headloss : ndarray
        That for each metre of a pipe; 0 in other links.
    friction_factor : ndarray
        Darcy's factor that would give a pipe's whole head loss, whatever the formula; 0 in other links and without
        flow.
    link_status : ndarray of int8
        See `LinkStatus`.
    setting : ndarray or None
        If `quantities` names it: a pump's speed, or the setting that a valve follows; otherwise NaN.
    quality, link_quality : ndarray or None
        With ``quality=True``, at each node and as the mean in each link: age in s, a trace in percent, or a chemical
        in the network's `concentration_units`.
    reaction_rate : ndarray or None
        If `quantities` names it: how fast reactions in the bulk and at the wall change a chemical, as the mean in each
        pipe. It is in `concentration_units` for each second, and negative for decay.
    head_residual, flow_residual : float
        The largest error in a link's law, in m, and in continuity, in m3/s.
    n_steps, n_iter : int
        The instants that were solved, and all the Newton iterations that the run took.
    balance : WaterBalance or None
        Of a period.
    mass_balance : MassBalance or None
        Of a period that was run with ``quality=True``. It must hold for `success`.
    energy : PumpEnergy or None
        Of a period that was run with ``energy=True``.
    changes : ChangeLog or None
        Of a period: every change of a status or a setting, with its time and cause.
    """

    # Format 2 added `balance`, 4 `setting` and `reaction_rate`, and 3 the other fields that have a default.
    _format_version = 4

    success: Any
    message: Any
    warnings: Any = Deferred()  # noqa: RUF009 - a descriptor, not a default
    times: Any
    head_residual: Any
    flow_residual: Any
    n_steps: Any
    n_iter: Any
    balance: WaterBalance | None = None
    mass_balance: MassBalance | None = field(default=None, repr=False)
    energy: PumpEnergy | None = field(default=None, repr=False)
    changes: ChangeLog | None = field(default=None, repr=False)
    node_ids: tuple[str, ...] = field(repr=False)
    link_ids: tuple[str, ...] = field(repr=False)
    head: Any = field(repr=False)
    demand: Any = field(repr=False)
    leakage: Any = field(repr=False)
    flow: Any = field(repr=False)
    link_status: Any = field(repr=False)
    quality: Any = field(default=None, repr=False)
    link_quality: Any = field(default=None, repr=False)
    setting: Any = field(default=None, repr=False)
    reaction_rate: Any = field(default=None, repr=False)
    _elevation: Floats = field(repr=False)
    # The links' "kind", "length" and "diameter"; and the head at their starts less that at their ends, or else the
    # "start" and "end" among the kept nodes from which it follows.
    _links: dict[str, Any] | None = field(default=None, repr=False)
    _drop: Any = field(default=None, repr=False)
    # The name and the unit of what `quality` is of.
    _analysis: tuple[str, str] | None = field(default=None, repr=False)

    @property
    def status(self) -> Any:
        """One of "verified", "max_steps" or "failed"; for many scenarios, an array of those."""
        stopped = np.char.find(np.asarray(self.message, str), TOO_MANY_STEPS) >= 0
        words = np.where(self.success, "verified", np.where(stopped, "max_steps", "failed"))
        return words if words.ndim else words.item()

    @cached_property
    def pressure(self) -> Any:
        """Head less elevation."""
        return None if self.head is None else self.head - self._elevation

    @cached_property
    def velocity(self) -> Any:
        """Flow over the area of the bore."""
        if self.flow is None or self._links is None:
            return None
        bore = np.where(self._links["kind"] == "pump", np.inf, self._links["diameter"])
        return np.abs(self.flow) / (np.pi / 4 * bore**2)

    @cached_property
    def headloss(self) -> Any:
        """The head upstream less that downstream."""
        drop = self._drop
        if drop is None and self._links is not None and "start" in self._links:
            drop = self.head[..., self._links["start"]] - self.head[..., self._links["end"]]
        if drop is None or self.flow is None or self._links is None:
            return None
        # The sign of a flow that is only rounding means nothing, and a pump or a valve has a large drop even then.
        still = np.abs(self.flow) <= np.where(self._links["kind"] == "pipe", 0, _ROUNDING_FLOW)
        return np.where(still, 0, drop * np.sign(self.flow))

    @cached_property
    def unit_headloss(self) -> Any:
        """Head loss over length."""
        if self.headloss is None or self._links is None:
            return None
        return self.headloss / np.where(self._links["kind"] == "pipe", self._links["length"], np.inf) + 0.0

    @cached_property
    def friction_factor(self) -> Any:
        """``2 g d h / (L v^2)``, for the diameter d, head loss h, length L and velocity v."""
        if self.unit_headloss is None or self._links is None:
            return None
        still = (np.abs(self.flow) <= _ROUNDING_FLOW) | (self._links["kind"] != "pipe")
        speed = np.where(still, np.inf, self.velocity)
        return 2 * GRAVITY * self._links["diameter"] * np.abs(self.unit_headloss) / speed**2

    def to_frame(self, elements: str = "nodes") -> Any:
        """Return `node_frame` or `link_frame`.

        Parameters
        ----------
        elements : {"nodes", "links"}, default="nodes"
        """
        require_choice(elements, "elements", ("nodes", "links"))
        return self.node_frame() if elements == "nodes" else self.link_frame()

    def node_frame(self) -> Any:
        """Return the nodes' results as a pandas frame, indexed by any scenario and time, and then by id."""
        return self._frame("node", self.node_ids, ("head", "pressure", "demand", "leakage", "quality"))

    def link_frame(self) -> Any:
        """Return the links' results as `node_frame` does the nodes'."""
        names = (
            "flow",
            "link_status",
            "velocity",
            "headloss",
            "unit_headloss",
            "link_quality",
            "setting",
            "reaction_rate",
        )
        return self._frame("link", self.link_ids, names)

    def _frame(self, noun: str, ids: tuple[str, ...], names: tuple[str, ...]) -> Any:
        axes = dict[str, Any]()
        if np.ndim(self.success):
            axes["scenario"] = range(len(self.success))
        if np.ndim(self.times):
            axes["time"] = self.times
        return labelled_frame(axes | {noun: ids}, {name: getattr(self, name) for name in names})

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return dict.fromkeys(cls.__dataclass_fields__) | state

    def _state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
