from typing import Any

from .._steady.circuit import Circuit
from .._steady.newton import Steady
from .changes import Changes
from .forecast import Forecast
from .journal import Journal
from .recorder import Recorder

SUMMARY: Any

class Simulation:
    steady: Steady
    circuit: Circuit
    journal: Journal
    changes: Changes | None
    meter: Any
    forecast: Forecast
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
    def start_from(self, other: Simulation) -> None: ...
    def release(self) -> Any: ...
    def summarise(self) -> Any: ...
    def revise(self, plan: Any) -> None: ...
    def snapshot(self, time: int, recorder: Recorder | None) -> tuple[float, float, int] | None: ...
