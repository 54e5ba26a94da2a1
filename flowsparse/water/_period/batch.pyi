from typing import Any

from .._steady.lanes import Lanes
from .recorder import Recorder
from .simulation import Simulation

class Batch:
    def __init__(self, plan: Any, n_runs: int, **changes: Any) -> None: ...
    def run(
        self, simulations: list[Simulation], lanes: Lanes | None, start: int, duration: int, recorder: Recorder
    ) -> Any: ...
