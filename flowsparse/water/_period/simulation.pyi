from typing import Any, final

from .._output.recorder import Recorder
from .._output.status_log import StatusLog
from .._output.warning_log import WarningLog
from .._steady.checkpoint import Checkpoint
from .._steady.demand_curve import DemandCurve
from .._steady.hydraulic_state import HydraulicState
from .._steady.newton import HydraulicSolver
from .parameters import Parameters

SUMMARY: Any

@final
class Simulation:
    solver: HydraulicSolver
    operations: Any
    state: HydraulicState
    warning_log: WarningLog
    status_log: StatusLog | None
    totals: Any
    summary: dict[str, Any]
    cancelled: bool
    on_progress: Any
    def __init__(
        self,
        plan: Any,
        tol: float,
        level_tol: float = ...,
        max_steps: int = ...,
        logged: bool = ...,
        tariff: Any = ...,
        transport: Any = ...,
    ) -> None: ...
    def load(self, plan: Any, start: Checkpoint | None = None) -> None: ...
    def vary(self, parameters: Parameters) -> None: ...
    def impose(self, times: Any, sources: Any, heads: Any) -> None: ...
    def report_at(self, times: Any) -> None: ...
    def unload(self) -> None: ...
    def warm_start(self, time: int, curve: DemandCurve | None = None) -> Checkpoint: ...
    def save(self, checkpoint: Checkpoint) -> None: ...
    def restore(self, checkpoint: Checkpoint) -> None: ...
    def commanded_devices(self) -> Any: ...
    def summarise(self) -> Any: ...
    def snapshot(self, time: int, recorder: Recorder | None) -> tuple[float, float, int] | None: ...
