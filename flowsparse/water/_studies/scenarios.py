"""Many variants of one network."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..._runtime.scenarios import Changes, Outputs, Recipe, Study, reason, rows_of, run_study, scenario_array
from ..._utils.arrays import Mask
from .._elements.network_data import NetworkData
from .._elements.validation import LARGEST, SIGNED_VALVES, SMALLEST, least_roughness
from .._period.changes import CHANGE
from .._period.simulation import SUMMARY, Simulation
from .._plan.reuse import plan_of
from .._results import WaterResult
from .._steady.newton import Outcome
from .job import Job, blank
from .reports import describe
from .series import PATTERN, require_free_settings, with_series

_RECORDS = ("summaries", "warnings", "messages", "logs")
_DEMANDS = ("demand", "demand_factor")
_RATES = ("bulk_reaction", "wall_reaction", "tank_reaction")
_OF_QUALITY = ("initial_quality", "source_strength", *_RATES)
_OF_NODES = (*_DEMANDS, "initial_quality", "source_strength", "tank_reaction")


def _unknown(dtype: Any) -> Any:
    return tuple(_unknown(dtype[name]) for name in dtype.names) if dtype.names else np.nan if dtype.kind == "f" else 0


class _Variants(Study):
    def __init__(
        self, network: NetworkData, switched: Mask | bool, any_demand: bool, implicit: bool, options: dict[str, Any]
    ) -> None:
        self._arguments = network, switched, any_demand, implicit, options
        self._network = network
        self._plan = plan_of(network, switched=switched, any_demand=any_demand, implicit=implicit)
        self.job = Job(network, self._plan, **options)
        self._base = Simulation(self._plan, self.job.tol)
        Job(network, self._plan, start=self.job.start, quantities=()).run_once(self._base)
        self._simulations: list[Simulation] = []

    def recipe(self) -> Recipe:
        return type(self), self._arguments

    def allocate(self, n: int) -> Outputs:
        records = np.zeros(n, SUMMARY), *np.empty((3, n), object)
        return self.job.allocate(n) | dict(zip(_RECORDS, records, strict=True))

    def fail(self, outputs: Outputs, k: int, error: BaseException) -> None:
        blank({name: column for name, column in outputs.items() if name not in _RECORDS}, k)
        outputs["summaries"][k] = _unknown(SUMMARY)
        outputs["summaries"]["outcome"][k] = Outcome.UNCONVERGED
        outputs["warnings"][k], outputs["messages"][k], outputs["logs"][k] = [], reason(error), None

    def cancel(self) -> None:
        for simulation in self._simulations:
            simulation.cancelled = True

    def runner(self) -> Callable[[Changes, Outputs], None]:
        simulation = self.job.simulation()
        simulation.start_from(self._base)
        self._simulations.append(simulation)

        def run(changes: Changes, outputs: Outputs) -> None:
            errors, start = self._errors(changes), 0
            for stop in [*sorted(errors), len(outputs["summaries"])]:
                if start < stop:
                    part = slice(start, stop)
                    self._run(simulation, rows_of(changes, part), rows_of(outputs, part))
                if stop in errors:
                    self.fail(outputs, stop, errors[stop])
                start = stop + 1

        return run

    def _run(self, simulation: Simulation, changes: Changes, outputs: Outputs) -> None:
        summaries, warnings, messages, logs = (outputs.pop(name) for name in _RECORDS)
        if self.job.quality:
            names = changes.keys() & {"diameter", "roughness", *_OF_QUALITY}
            simulation.meter.carriage.transport.vary({name: changes[name].astype(float) for name in names})
        summaries[:], entries, log = self.job.run(simulation, outputs, **self._arrange(changes))
        bounds = np.searchsorted(entries["run"], np.arange(len(summaries) + 1)).tolist()
        for k, summary in enumerate(summaries):
            warnings[k] = self.job.warnings(entries[bounds[k] : bounds[k + 1]]) if bounds[k] < bounds[k + 1] else []
            messages[k] = describe(summary, warnings[k])
        if log is not None:
            for k, own in enumerate(np.split(log, np.searchsorted(log["run"], np.arange(1, len(summaries))))):
                logs[k] = own

    def _arrange(self, changes: Changes) -> dict[str, Any]:
        plan, network = self._plan, self._network
        values = {name: np.ascontiguousarray(column, float) for name, column in changes.items()}
        arranged: dict[str, Any] = {name: plan.arrange_nodes(values[name]) for name in _DEMANDS if name in values}
        if "diameter" in values or "roughness" in values:
            sizes = values.get("diameter", network.diameter), values.get("roughness", network.roughness)
            arranged["coefficients"] = plan.arrange_coefficients(network, *sizes)
        if "status" in values:
            arranged["status"] = values["status"].take(plan.device_links, axis=1).astype(np.int32)
        if "setting" in values:
            arranged["setting"] = values["setting"].take(plan.device_links, axis=1)
        for k, id in enumerate(network.patterns):
            if (own := values.get(f"{PATTERN}{id}")) is not None:
                if "multipliers" not in arranged:
                    arranged["multipliers"] = np.tile(plan.patterns.values, (len(own), 1))
                arranged["multipliers"][:, plan.patterns.start[k] : plan.patterns.start[k + 1]] = own
        return arranged | ({"source_head": values["source_head"]} if "source_head" in values else {})

    def _errors(self, changes: Changes) -> dict[int, ValueError]:
        """For each scenario with a value out of range, the first of them."""
        network = self._network
        plan = self._plan
        errors = dict[int, ValueError]()
        pump, tank = network.link_kind == "pump", plan.sources["n_points"] > 0
        limits: dict[str, tuple[Any, Any]] = {
            "demand": (-LARGEST * plan.junction, LARGEST * plan.junction),
            "roughness": (np.where(plan.pipe, least_roughness(network), -LARGEST), LARGEST),
            "diameter": (np.where(pump, -LARGEST, SMALLEST), LARGEST),
            "status": (0, np.where(plan.pipe | pump, 1, 2)),
            "setting": (np.where(plan.pipe | np.isin(network.link_kind, SIGNED_VALVES), -LARGEST, 0), LARGEST),
            "initial_quality": (0, LARGEST),
            "source_head": (
                np.where(tank, plan.sources["lowest"], -LARGEST),
                np.where(tank, plan.sources["highest"], LARGEST),
            ),
        }
        limits |= {f"{PATTERN}{id}": (0, LARGEST) for id in network.speed_pattern[pump]}
        if "source_strength" in changes:
            limits["source_strength"] = tuple(np.outer([-LARGEST, LARGEST], network.source_kind.astype(bool)))
        for name, values in changes.items():
            least, most = limits.get(name, (-LARGEST, LARGEST))
            valid = (values >= least) & (values <= most)
            if name == "status":
                valid &= values == np.floor(values)
            elif name in _RATES:
                valid |= np.isnan(values)
            for k in np.flatnonzero(~valid.all(axis=1)).tolist():
                place = np.argmin(valid[k])
                errors.setdefault(k, ValueError(f"{self._describe(name, place)} cannot be {values[k, place]}"))
        return errors

    def _describe(self, name: str, place: Any) -> str:
        if name.startswith(PATTERN):
            return f"value {place} of {name}"
        if name == "source_head":
            return f"the {name} of {self._network.node_ids[np.flatnonzero(~self._plan.junction)[place]]}"
        return f"the {name} of {(self._network.node_ids if name in _OF_NODES else self._network.link_ids)[place]}"


def run_many(
    network: NetworkData,
    changes: Changes,
    options: dict[str, Any],
    n_threads: int | None,
    executor: Executor | None,
    progress: bool,
    implicit: bool = False,
) -> WaterResult:
    changes = dict(changes)
    widths = dict.fromkeys(_OF_NODES, len(network.node_ids)) | {
        "source_head": int(np.count_nonzero(network.node_kind != "junction"))
    }
    network, given = with_series(network, changes.pop("patterns", None), changes.pop("schedule", None))
    given |= {
        name: scenario_array(values, name, widths.get(name, len(network.link_ids)))
        for name, values in changes.items()
        if values is not None
    }
    if (idle := given.keys() & _OF_QUALITY) and not options.get("quality"):
        raise ValueError(f"{min(idle)} changes nothing without quality=True")
    switched = (given["status"] != network.status).any(axis=0) if "status" in given else False
    study = _Variants(network, switched, "demand" in given, implicit, options)
    if "setting" in given:
        require_free_settings(network, given["setting"])
    outputs = run_study(study, given, n_threads, executor, progress)
    summaries, warnings, messages, logs = (outputs.pop(name) for name in _RECORDS)
    log = _joined(logs) if study.job.logged else None
    result = study.job.result(outputs, summaries, warnings.tolist(), messages.tolist(), log)
    if "diameter" in given and result.flow is not None and result._links is not None:
        diameters = given["diameter"].take(study.job.links, axis=1)
        result._links["diameter"] = diameters[:, None] if np.ndim(result.times) else diameters
    return result


def _joined(logs: Any) -> Any:
    parts = [b"" if log is None else log.tobytes() for log in logs]
    joined = np.frombuffer(bytearray(b"".join(parts)), CHANGE)
    joined["run"] = np.repeat(np.arange(len(parts)), [len(part) // CHANGE.itemsize for part in parts])
    return joined
