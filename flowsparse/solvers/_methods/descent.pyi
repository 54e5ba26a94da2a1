from dataclasses import dataclass

from .._scaling.model import Measured
from .run import Run

@dataclass(frozen=True)
class Scheme:
    chords: bool
    forcing: float
    max_steps: int
    patience: int = ...

NEWTON: Scheme

def iterate(run: Run, start: Measured, scheme: Scheme) -> None: ...
def polish(run: Run, start: Measured) -> None: ...
