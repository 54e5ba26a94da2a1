"""Many variants of one network."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from ..._runtime.scenarios import Changes, Outputs, Recipe, reason, rows_of, run_study
from .._elements.doubts import quality_doubts, size_doubts, warn_of
from .._elements.network_data import NetworkData
from .._elements.schema import VARIABLES, Part
from .._output.reports import describe
from .._output.result import WaterResult
from .._output.status_log import CHANGE
from .._output.warning_log import ENTRY
from .._period.parameters import Parameters
from .._period.pool import Workspace
from .._period.simulation import SUMMARY
from .._plan.plan import Plan, demand_at
from .._plan.reuse import plan_of
from .._runs.job import Job, blank, settings_of
from .._runs.threads import PooledStudy
from .._steady.demand_curve import DemandCurve
from .._steady.lanes import n_lanes
from .._steady.newton import Outcome
from .limits import Limits
from .series import PATTERN, require_free_settings, with_series
from .sparse import scenario_rows, varied

# Beside the recorder's arrays. The logs of several scenarios in a row stand at the first of them.
_RECORDS = ("summaries", "errors", "warning_logs", "status_logs")
_OF_QUALITY, _SIZES, _OF_OUTLETS = (
    {name for name, field in VARIABLES.items() if field.part == part}
    for part in (Part.QUALITY, Part.SIZES, Part.OUTLETS)
)
# About two milliseconds of work, in links times instants; an instant costs this many links beside its own.
_GRAIN, _STEP_WORK = 50_000, 15
# A chunk should fill the lanes about this many times: they are sorted within it, and some stand idle at its end.
_SETS_OF_LANES = 16


def _unknown(dtype: Any) -> Any:
    return tuple(_unknown(dtype[name]) for name in dtype.names) if dtype.names else np.nan if dtype.kind == "f" else 0


def suits_lanes(plan: Plan) -> bool:
    """A supernodal factor is vectorised in itself."""
    return plan.layout.analysis.method == "column"


class _Variants(PooledStudy):
    """Every run starts from the network's own solution at the start of the job, moved towards its `own_demands`."""

    def __init__(
        self, network: NetworkData, varied: dict[str, Any], implicit: bool, own_demands: bool, options: dict[str, Any]
    ) -> None:
        super().__init__(plan := plan_of(network, implicit=implicit, varied=varied))
        self._arguments, self._network = (network, varied, implicit, own_demands, options), network
        self._curve = DemandCurve() if own_demands else None
        self.job, self.limits = Job(network, plan, **options), Limits(network)
        self.grain = _GRAIN // ((len(network.link_ids) + _STEP_WORK) * self.job.n_rows)
        if suits_lanes(plan):
            self.width, self.ample_chunk = n_lanes(), _SETS_OF_LANES * n_lanes()
        with self.blas():
            (simulation,) = self.acquire(settings_of(self.job.tol)).simulations
            self._start = simulation.warm_start(self.job.start, self._curve)
        self.release()

    def recipe(self) -> Recipe:
        return type(self), self._arguments

    def allocate(self, n: int) -> Outputs:
        records = np.zeros(n, SUMMARY), *np.empty((3, n), object)
        return self.job.allocate(n) | dict(zip(_RECORDS, records, strict=True))

    def fail(self, outputs: Outputs, k: int, error: BaseException) -> None:
        blank({name: column for name, column in outputs.items() if name not in _RECORDS}, k)
        outputs["summaries"][k], outputs["errors"][k] = _unknown(SUMMARY), reason(error)
        outputs["summaries"]["outcome"][k] = Outcome.UNCONVERGED

    def runner(self) -> Callable[[Changes, Outputs], None]:
        workspace = self.acquire(self.job.settings, self.width, start=self._start)

        def run(changes: Changes, outputs: Outputs) -> None:
            changes = {name: np.ascontiguousarray(rows, float) for name, rows in changes.items()}
            errors, start = self.limits.errors(changes), 0
            for stop in [*sorted(errors), len(outputs["summaries"])]:
                if start < stop:
                    part = slice(start, stop)
                    self._run(workspace, rows_of(changes, part), rows_of(outputs, part))
                if stop in errors:
                    self.fail(outputs, stop, errors[stop])
                start = stop + 1

        return run

    def _run(self, workspace: Workspace, changes: Changes, outputs: Outputs) -> None:
        summaries, _, warning_logs, status_logs = (outputs.pop(name) for name in _RECORDS)
        parameters = Parameters(self.plan, curve=self._curve, **self._parameters(changes))
        for simulation in workspace.simulations:
            simulation.vary(parameters)
        summaries[:], warning_logs[0], status_logs[0] = self.job.run(workspace, outputs)

    def _parameters(self, changes: Changes) -> dict[str, Any]:
        """The changes as `Parameters` take them."""
        patterns, names = self.plan.patterns, changes.keys() & VARIABLES
        own = {name: changes[name] for name in names - _OF_QUALITY - _OF_OUTLETS}
        own["quality"] = {name: changes[name] for name in names & (_SIZES | _OF_QUALITY)}
        if names & _SIZES:
            own = {name: getattr(self._network, name)[None] for name in _SIZES} | own
        # Without outlets in the plan, no scenario differs from the network.
        if names & _OF_OUTLETS and self.plan.outlets:
            own["outlets"] = self.plan.outlets.of_scenarios(
                self._network, {name: changes[name] for name in names & _OF_OUTLETS}
            )
        for k, id in enumerate(self._network.patterns):
            if (rows := changes.get(f"{PATTERN}{id}")) is not None:
                if "multipliers" not in own:
                    own["multipliers"] = np.tile(patterns.values, (len(rows), 1))
                own["multipliers"][:, patterns.start[k] : patterns.start[k + 1]] = rows
        return own


def _rows(network: NetworkData, name: str, given: Any, time: int) -> Any:
    if name == "source_head":
        nodes = np.flatnonzero(network.node_kind != "junction")
        heads = (network.elevation + (network.node_kind == "tank") * network.initial_level)[nodes]
        ids = [network.node_ids[k] for k in nodes.tolist()]
        return scenario_rows(given, name, ids, lambda: heads, partial(_source_index, network, nodes))
    table = network._nodes if VARIABLES[name].table == "node" else network._links
    bases = {"demand": lambda: demand_at(network, time), "demand_factor": lambda: np.ones(table.size)}
    return scenario_rows(given, name, table.ids, bases.get(name, lambda: getattr(network, name).copy()), table.find)


def _source_index(network: NetworkData, sources: Any, id: str) -> int:
    if network.node_index(id) not in sources:
        raise ValueError(f"node {id!r} is a junction, so it has no source_head")
    return int(np.searchsorted(sources, network.node_index(id)))


def run_many(
    network: NetworkData,
    changes: Changes,
    options: dict[str, Any],
    n_threads: int | None,
    executor: Executor | None,
    progress: bool,
    implicit: bool = False,
) -> WaterResult:
    changes, time = dict(changes), options.get("start", 0)
    network, given = with_series(network, *(changes.pop(name, None) for name in ("patterns", "schedule", "hold")))
    given |= {name: _rows(network, name, rows, time) for name, rows in changes.items() if rows is not None}
    if (idle := given.keys() & _OF_QUALITY) and not options.get("quality"):
        raise ValueError(f"{min(idle)} changes nothing without quality=True")
    masks = {name: varied(given[name], getattr(network, name)) for name in given.keys() & {"status", *_OF_OUTLETS}}
    masks["demand"] = "demand" in given and bool(network.options.pressure_driven)
    study = _Variants(network, masks, implicit, "demand" in given or "demand_factor" in given, options)
    if "setting" in given:
        require_free_settings(network, varied(given["setting"], network.setting))
    study.limits.prepare(given)
    job, outputs = study.job, run_study(study, given, n_threads, executor, progress)
    study.release()
    _doubt_units(network, study.plan, given)
    summaries, errors, warning_logs, status_logs = (outputs.pop(name) for name in _RECORDS)
    warning_logs, messages = _parts(warning_logs), ["verified"] * len(summaries)
    failed = np.flatnonzero(summaries["outcome"])
    for k, entries in zip(failed, _each(warning_logs, failed), strict=True):
        messages[k] = errors[k] or describe(summaries[k], job.names.warnings(entries))
    warnings = partial(_all_warnings, job.names, warning_logs, len(summaries))
    result = job.result(
        outputs, summaries, warnings, messages, _joined(_parts(status_logs), CHANGE) if job.logged else None
    )
    if "diameter" in given and result.flow is not None and result._links is not None:
        diameters = given["diameter"].take(job.links, axis=1)
        result._links["diameter"] = diameters[:, None] if np.ndim(result.times) else diameters
    return result


def _doubt_units(network: NetworkData, plan: Plan, given: Changes) -> None:
    """A wrong unit is in every scenario, so the first stands for all."""
    first = {name: np.asarray(given[name][:1])[0] for name in given.keys() & (_SIZES | _OF_QUALITY) if len(given[name])}
    if first.keys() & _SIZES:
        warn_of(size_doubts(network, plan.pipe, first))
    if first.keys() & _OF_QUALITY:
        warn_of(quality_doubts(network, first))


def _parts(column: Any) -> list[tuple[int, Any]]:
    return [(first, part) for first, part in enumerate(column.tolist()) if part]


def _joined(parts: list[tuple[int, Any]], dtype: Any) -> Any:
    """The entries of all parts, with their scenarios counted from the first of all."""
    joined = np.frombuffer(bytearray().join(part for _, part in parts), dtype)
    joined["run"] += np.array([first for first, _ in parts], np.int32).repeat(
        [len(part) // dtype.itemsize for _, part in parts] or 0
    )
    return joined[np.argsort(joined["run"], kind="stable")]


def _each(warning_logs: list[tuple[int, Any]], scenarios: Any) -> list[Any]:
    entries = _joined(warning_logs if len(scenarios) else [], ENTRY)
    starts, stops = np.searchsorted(entries["run"], [scenarios, scenarios + 1]).tolist()
    return [entries[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _all_warnings(names: Any, warning_logs: list[tuple[int, Any]], n: int) -> list[Any]:
    return [names.warnings(entries) if len(entries) else [] for entries in _each(warning_logs, np.arange(n))]
