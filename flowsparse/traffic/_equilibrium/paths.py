"""The paths that an assignment found, as users see them."""

from dataclasses import dataclass

from ..._utils.arrays import Floats, Indices, Offsets
from ..._utils.pickling import Versioned


@dataclass(frozen=True, eq=False)
class Paths(Versioned):
    """The paths that carry flow. Many sets give the same link flows; a proportional result has the most likely.

    Attributes
    ----------
    vehicle_class, origin, destination : ndarray of shape (n_paths,)
        Positions in `class_names` and in the network's `zone_ids`.
    flow : ndarray of shape (n_paths,)
        In vehicles.
    indptr, links : ndarray
        Path ``k`` takes the links ``links[indptr[k]:indptr[k + 1]]``, in that order.
    """

    vehicle_class: Indices
    origin: Indices
    destination: Indices
    flow: Floats
    indptr: Offsets
    links: Indices
