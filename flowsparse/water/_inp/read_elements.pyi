from ..._files.rows import Rows
from ..._utils.arrays import Offsets
from .._elements.tables import NetworkTables

def read_elements(network: NetworkTables, sections: dict[str, Rows], default_pattern: str) -> dict[str, Offsets]: ...
