"""From the kernels' records to what users read."""

from typing import Any

import numpy as np

from ..._utils.messages import clock
from .._accounts import ChangeLog, PumpEnergy, WaterBalance
from .._period.events import Cause
from .._period.pumping import COLUMNS
from .._plan.tariff import Tariff
from .._quality.balance import MassBalance
from .._results import HydraulicWarning
from .._steady.newton import Outcome

_FAILURES = {
    Outcome.UNSETTLED: "the valves and pumps found no statuses that agree",
    Outcome.UNCONVERGED: "Newton's method did not reach the tolerance",
    Outcome.TOO_MANY_STEPS: "the run had taken max_steps; raise that limit if it is meant",
    Outcome.UNBALANCED: "the mass balance of the water's quality did not hold",
}
_WORDS = {Cause.CONTROLLED: "control", Cause.RULED: "rule", Cause.PATTERNED: "pattern"}
_CAUSES = np.array([_WORDS.get(cause, cause.name.lower()) for cause in Cause], object)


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


def pump_energy(accounts: Any, summaries: Any, tariff: Tariff, link_ids: tuple[str, ...]) -> PumpEnergy:
    # What a failed run had used so far would pass for a cheap schedule.
    accounts = np.where(summaries["outcome"][..., None, None], np.nan, accounts)
    used, cost, running, efficiency, peak = (accounts[..., :-1, k] for k in range(len(COLUMNS)))
    total_peak = accounts[..., -1, COLUMNS.index("peak")][()]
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
