from typing import Any

from .newton import Steady

class Lanes:
    def __init__(self, steadies: list[Steady], layout: Any) -> None: ...
