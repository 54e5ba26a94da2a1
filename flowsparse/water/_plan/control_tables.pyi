from typing import Any, NamedTuple

from .._elements.tables import NetworkTables
from .layout import Layout

class Orders(NamedTuple):
    controls: Any
    n_rules: int
    premises: Any
    consequences: Any

class Compiler:
    def __init__(self, network: NetworkTables, layout: Layout) -> None: ...
    def order(self, link: str, action: Any) -> tuple[int, int, float] | None: ...

def involved(network: NetworkTables) -> tuple[list[int], list[int]]: ...
def compile_orders(network: NetworkTables, layout: Layout) -> Orders: ...
