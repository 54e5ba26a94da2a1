from typing import Any

from ..._utils.arrays import Floats, Indices
from .._steady.circuit import Circuit
from .._steady.newton import Steady
from .journal import Journal

SUMMARY: Any

class Recorder:
    def __init__(
        self,
        layout: Any,
        nodes: Indices,
        links: Indices,
        head: Floats,
        demand: Floats,
        leakage: Floats,
        flow: Floats,
        link_status: Any,
    ) -> None: ...

class Simulation:
    steady: Steady
    circuit: Circuit
    journal: Journal
    cancelled: bool
    on_progress: Any
    def __init__(self, plan: Any, tol: float, level_tol: float = ..., max_steps: int = ...) -> None: ...
    def start_from(self, other: Simulation) -> None: ...
    def release(self) -> Any: ...
    def run(self, start: int, duration: int, n_runs: int, recorder: Recorder, **changes: Any) -> Any: ...
