"""What each class pays on each row of link.csv, beside its time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils.arrays import Floats
from .links import Links
from .modes import Mode
from .units import Units


def read_prices(
    links: Links, units: Units, modes: Sequence[Mode], weights: Sequence[dict[str, float]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The arguments of the network, and those of each class. `weights` are those that each class was given."""
    table = links.table
    own = [_weights(mode) | given for mode, given in zip(modes, weights, strict=True)]
    tolled, measured = (any(item.get(name) for item in own) for name in ("toll_weight", "distance_weight"))
    shared = {
        "length": links.numbers("length", "vdf_length_mi", default=0, needed=measured),
        "toll": links.numbers(*links.spellings("toll", "toll"), default=0, needed=tolled),
        "fixed_cost": links.numbers(*links.spellings("penalty"), default=0),
    }
    columns = np.array([table.numbers(name, needed=False) for name in links.spellings("toll", "toll")])
    hidden = np.any(np.nan_to_num(columns) != 0, axis=0) & (shared["toll"] == 0)
    table.doubt(hidden, "one column of tolls has 0 here, so the toll in the other is not applied")
    for mode, item in zip(modes, own, strict=True):
        name = mode.name.lower()
        spellings = f"toll_{name}", *links.spellings(f"toll{name}"), *links.spellings(f"toll_{name}")
        item["toll"] = links.numbers(*spellings, default=shared["toll"], needed=tolled)
        item["fixed_cost"] = shared["fixed_cost"] + _operating_minutes(links, units, mode, item.get("toll_weight"))
        if "toll_weight" not in item:
            table.doubt(item["toll"] != 0, "tolls count for nothing without a value of time; pass toll_weight")
    return shared, own


def _weights(mode: Mode) -> dict[str, Any]:
    return {"toll_weight": 60 / mode.value_of_time} if mode.value_of_time > 0 else {}


def _operating_minutes(links: Links, units: Units, mode: Mode, toll_weight: float | None) -> Floats | float:
    if not mode.operating_cost:
        return 0.0
    if toll_weight is None:
        links.table.faults.doubt(None, f"the operating_cost of {mode.name} counts for nothing without a value of time")
        return 0.0
    miles = units.miles(np.ones(len(links.table), bool))
    links.table.blame_once(np.isnan(miles), "the link needs a length, for the operating_cost")
    return toll_weight * mode.operating_cost * np.nan_to_num(miles)
