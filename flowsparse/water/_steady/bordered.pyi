from typing import Any

TIE: float

class BorderedSystem:
    weights: Any
    def linearise(self) -> Any: ...
