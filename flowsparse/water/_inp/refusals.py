"""What an input file can hold and flowsparse can solve, but EPANET refuses."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..._utils.messages import listing
from .._elements.network_data import NetworkData
from .._elements.validation import pressure_limits

# The ends of valves that may not meet at a node.
_CLASHES = (
    (("PRV", "end"), ("PRV", "end")),
    (("PRV", "end"), ("PRV", "start")),
    (("PSV", "start"), ("PSV", "start")),
    (("PSV", "start"), ("PSV", "end")),
    (("PRV", "end"), ("PSV", "start")),
    (("FCV", "end"), ("PSV", "start")),
    (("PRV", "end"), ("FCV", "start")),
)


def refusals(network: NetworkData) -> Iterator[str]:
    options, junction = network.options, network.node_kind == "junction"
    if not options.demand_multiplier:
        yield "the demand multiplier is 0"
    least, enough = pressure_limits(network)
    if options.pressure_driven and np.any((enough - least)[junction] < 0.0999999 * options._units().pressure):
        yield f"the required pressure is less than 0.1 {options._units().pressure_name} above the minimum"
    if spaced := [id for id in (*network.node_ids, *network.link_ids) if " " in id]:
        yield f"ids hold blanks ({listing(spaced)})"

    ends = {"start": network.start_node, "end": network.end_node}
    valves = np.flatnonzero(np.isin(network.link_kind, ("PRV", "PSV", "FCV"))).tolist()
    if direct := [network.link_ids[k] for k in valves if not all(junction[nodes[k]] for nodes in ends.values())]:
        yield f"valves are joined straight to a tank or reservoir ({listing(direct)})"
    meeting = Counter((nodes[k], network.link_kind[k], side) for k in valves for side, nodes in ends.items())
    crowded = {
        network.node_ids[node]
        for node, *_ in meeting
        for one, other in _CLASHES
        if meeting[node, *one] and meeting[node, *other] > (one == other)
    }
    if crowded:
        yield f"valves meet with no pipe between them (at {listing(sorted(crowded))})"
