from typing import Any

from .recorder import Recorder
from .simulation import Simulation

class Batch:
    def __init__(self, plan: Any, n_runs: int, **changes: Any) -> None: ...
    def run(self, simulation: Simulation, start: int, duration: int, recorder: Recorder) -> Any: ...
