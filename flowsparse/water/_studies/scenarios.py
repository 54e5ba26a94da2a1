"""Many variants of one network."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..._runtime.scenarios import Changes, Outputs, Recipe, Study, reason, rows_of, run_study, scenario_array
from ..._utils.arrays import Mask
from .._elements.network_data import NetworkData
from .._elements.validation import LARGEST, SMALLEST, least_roughness
from .._period.simulation import SUMMARY, Simulation
from .._plan.reuse import plan_of
from .._results import WaterResult
from .._steady.newton import Outcome
from .job import Job, blank, describe

_RECORDS = ("summaries", "warnings", "messages")


class _Variants(Study):
    def __init__(
        self, network: NetworkData, switched: Mask | bool, any_demand: bool, implicit: bool, options: dict[str, Any]
    ) -> None:
        self._arguments = network, switched, any_demand, implicit, options
        self._network = network
        self._plan = plan_of(network, switched=switched, any_demand=any_demand, implicit=implicit)
        self.job = Job(network, self._plan, **options)
        self._base = self.job.simulation()
        Job(network, self._plan, start=self.job.start, quantities=()).run_once(self._base)
        self._simulations: list[Simulation] = []

    def recipe(self) -> Recipe:
        return type(self), self._arguments

    def allocate(self, n: int) -> Outputs:
        records = np.zeros(n, SUMMARY), np.empty(n, object), np.empty(n, object)
        return self.job.allocate(n) | dict(zip(_RECORDS, records, strict=True))

    def fail(self, outputs: Outputs, k: int, error: BaseException) -> None:
        blank({name: column for name, column in outputs.items() if name not in _RECORDS}, k)
        outputs["summaries"][k] = Outcome.UNCONVERGED, 0, 0, 0, 0, *[np.nan] * 7
        outputs["warnings"][k], outputs["messages"][k] = [], reason(error)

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
        summaries, warnings, messages = (outputs.pop(name) for name in _RECORDS)
        summaries[:], entries = self.job.run(simulation, outputs, **self._arrange(changes))
        bounds = np.searchsorted(entries["run"], np.arange(len(summaries) + 1)).tolist()
        for k, summary in enumerate(summaries):
            warnings[k] = self.job.warnings(entries[bounds[k] : bounds[k + 1]]) if bounds[k] < bounds[k + 1] else []
            messages[k] = describe(summary, warnings[k])

    def _arrange(self, changes: Changes) -> dict[str, Any]:
        plan, network = self._plan, self._network
        values = {name: np.ascontiguousarray(column, float) for name, column in changes.items()}
        arranged: dict[str, Any] = {
            name: plan.arrange_nodes(values[name]) for name in ("demand", "demand_factor") if name in values
        }
        if "diameter" in values or "roughness" in values:
            sizes = values.get("diameter", network.diameter), values.get("roughness", network.roughness)
            arranged["coefficients"] = plan.arrange_coefficients(network, *sizes)
        if "status" in values:
            arranged["status"] = values["status"].take(plan.device_links, axis=1).astype(np.int32)
        return arranged | ({"source_head": values["source_head"]} if "source_head" in values else {})

    def _errors(self, changes: Changes) -> dict[int, ValueError]:
        """For each scenario with a value out of range, the first of them."""
        network = self._network
        plan = self._plan
        errors = dict[int, ValueError]()
        pump, tank = network.link_kind == "pump", plan.sources["n_points"] > 0
        limits: dict[str, tuple[Any, Any]] = {
            "demand": (-LARGEST * plan.junction, LARGEST * plan.junction),
            "demand_factor": (-LARGEST, LARGEST),
            "roughness": (np.where(plan.pipe, least_roughness(network), -LARGEST), LARGEST),
            "diameter": (np.where(pump, -LARGEST, SMALLEST), LARGEST),
            "status": (0, np.where(plan.pipe | pump, 1, 2)),
            "source_head": (
                np.where(tank, plan.sources["lowest"], -LARGEST),
                np.where(tank, plan.sources["highest"], LARGEST),
            ),
        }
        for name, values in changes.items():
            valid = (values >= limits[name][0]) & (values <= limits[name][1])
            if name == "status":
                valid &= values == np.floor(values)
            for k in np.flatnonzero(~valid.all(axis=1)).tolist():
                place = np.argmin(valid[k])
                node = np.flatnonzero(~plan.junction)[place] if name == "source_head" else place
                id = network.node_ids[node] if name.startswith(("demand", "source")) else network.link_ids[place]
                errors.setdefault(k, ValueError(f"the {name} of {id} cannot be {values[k, place]}"))
        return errors


def run_many(
    network: NetworkData,
    changes: Changes,
    options: dict[str, Any],
    n_threads: int | None,
    executor: Executor | None,
    progress: bool,
    implicit: bool = False,
) -> WaterResult:
    widths = dict.fromkeys(("demand", "demand_factor"), len(network.node_ids))
    widths["source_head"] = int(np.count_nonzero(network.node_kind != "junction"))
    given = {
        name: scenario_array(values, name, widths.get(name, len(network.link_ids)))
        for name, values in changes.items()
        if values is not None
    }
    switched = (given["status"] != network.status).any(axis=0) if "status" in given else False
    study = _Variants(network, switched, "demand" in given, implicit, options)
    outputs = run_study(study, given, n_threads, executor, progress)
    summaries, warnings, messages = (outputs.pop(name) for name in _RECORDS)
    return study.job.result(outputs, summaries, warnings.tolist(), messages.tolist())
