"""From the kernels' records to what users read."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.messages import clock
from .._quality.balance import MassBalance
from .._steady.newton import Outcome
from .accounts import ChangeLog, PumpEnergy, WaterBalance
from .result import TOO_MANY_STEPS, HydraulicWarning
from .status_log import Cause
from .warning_log import Event

PUMP_COLUMNS = ("used", "cost", "running", "efficiency", "peak")
OF_NODES = {Event.CUT_OFF, Event.NEGATIVE_PRESSURE, Event.SURPLUS, Event.TANK_OSCILLATION, Event.TANK_CHATTER}

_EVENTS = {event.value: event.name.lower() for event in Event}
_FAILURES = {
    Outcome.UNSETTLED: "the valves and pumps found no statuses that agree",
    Outcome.UNCONVERGED: "Newton's method did not reach the tolerance",
    Outcome.TOO_MANY_STEPS: TOO_MANY_STEPS,
    Outcome.UNBALANCED: "the mass balance of the water's quality did not hold",
}
_WORDS = {Cause.CONTROLLED: "control", Cause.RULED: "rule", Cause.PATTERNED: "pattern"}
_CAUSES = np.array([_WORDS.get(cause, cause.name.lower()) for cause in Cause], object)


class WarningNames:
    """Turns the entries of a warning log into warnings."""

    def __init__(self, node_ids: tuple[str, ...], link_ids: tuple[str, ...], layout: Any) -> None:
        self._node_ids, self._link_ids, self._layout = node_ids, link_ids, layout

    def warnings(self, entries: Any) -> list[HydraulicWarning]:
        found = []
        for event in sorted(set(entries["event"].tolist())):
            own, names = entries[entries["event"] == event], self._node_names if event in OF_NODES else self._arc_names
            # Those of one time go in the network's order, and not in that of the kernels.
            positions = self._layout.nodes if event in OF_NODES else np.append(self._layout.links, -1)
            own = own[np.lexsort((positions[own["element"]], own["first"]))]
            found.append(
                HydraulicWarning(_EVENTS[event], tuple(names[own["element"]]), own["first"].copy(), own["last"].copy())
            )
        return found

    @cached_property
    def _node_names(self) -> Any:
        return np.array([*self._node_ids, None], "O")[self._layout.nodes]

    @cached_property
    def _arc_names(self) -> Any:
        links = np.append(self._layout.links, -1)
        names = np.array([*self._link_ids, "none"], "O")[links]
        outlets = np.flatnonzero(links[:-1] < 0)
        names[outlets] = [f"the outflow of {node}" for node in self._node_names[self._layout.tails[outlets]]]
        return names


def describe(summary: Any, warnings: list[HydraulicWarning]) -> str:
    if not summary["outcome"]:
        return "verified"
    blamed = [f"; {warning}" for warning in warnings if warning.kind == "not_converged"]
    return f"at {clock(summary['time'])} {_FAILURES[summary['outcome']]}{''.join(blamed)}"


def water_balance(summaries: Any) -> WaterBalance:
    return WaterBalance(**{name: summaries[name].copy()[()] for name in WaterBalance.__annotations__})


def mass_balance(summaries: Any) -> MassBalance:
    masses = {name: summaries["masses"][name].copy()[()] for name in MassBalance.__annotations__}
    return MassBalance(**masses | {"balanced": masses["balanced"] != 0})


def pump_energy(accounts: Any, summaries: Any, tariff: Any, link_ids: tuple[str, ...]) -> PumpEnergy:
    # What a failed run had used so far would pass for a cheap schedule.
    accounts = np.where(summaries["outcome"][..., None, None], np.nan, accounts)
    used, cost, running, efficiency, peak = (accounts[..., :-1, k] for k in range(len(PUMP_COLUMNS)))
    total_peak = accounts[..., -1, PUMP_COLUMNS.index("peak")][()]
    with np.errstate(invalid="ignore"):
        return PumpEnergy(
            pump_ids=tuple(link_ids[k] for k in tariff.links),
            used=used,
            cost=cost,
            peak_power=peak,
            utilization=running / np.maximum(summaries["time"], 1)[..., None],
            efficiency=efficiency / running,
            total_peak_power=total_peak,
            demand_charge=total_peak * tariff.demand_charge,
        )


def change_log(changes: Any, link_ids: tuple[str, ...], many: bool) -> ChangeLog:
    return ChangeLog(
        times=changes["time"].copy(),
        link_ids=np.array([link_ids[k] for k in changes["link"].tolist()], object),
        status=changes["status"].astype(np.int8),
        setting=changes["setting"].copy(),
        cause=_CAUSES[changes["cause"]],
        origin=changes["origin"].copy(),
        scenario=changes["run"].astype(np.int64) if many else None,
    )
