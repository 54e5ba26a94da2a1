from collections.abc import Callable

from .constraints import Constraints
from .system import NewtonSystem

class KrylovSystem(NewtonSystem):
    def __init__(self, constraints: Constraints, method: str, make_direct: Callable[[], NewtonSystem]) -> None: ...
