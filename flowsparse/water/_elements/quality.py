"""What the data of water quality must satisfy, and what they come to once the options fill what columns leave open."""

from collections.abc import Iterator

import numpy as np

from ..._utils.arrays import Floats, Mask
from .records import ANALYSES, MIXING_MODELS, SOURCE_KINDS
from .tables import NetworkTables
from .units import QUALITY_TOLERANCE, quality_unit
from .validation import Fault, faults_where, is_finite, is_time, missing_patterns, option_rules, raise_faults


def validate_quality(network: NetworkTables) -> None:
    """For a network that has passed `validate`."""
    raise_faults([*quality_faults(network)] or [*quality_reference_faults(network)])


def quality_faults(network: NetworkTables) -> Iterator[Fault]:
    numbers = "bulk_order", "tank_order", "bulk_reaction", "wall_reaction"
    faults = [
        *option_rules(
            network,
            (("quality",), ANALYSES.__contains__, f"one of {', '.join(ANALYSES)}"),
            (("chemical", "concentration_units"), lambda v: isinstance(v, str) and v, "a name"),
            (("trace_node",), lambda v: v is None or isinstance(v, str), "the id of a node, or None"),
            (("quality_step",), is_time, "whole seconds from 0 to 2**40"),
            (("quality_tolerance",), lambda v: v is None or (is_finite(v) and v >= 0), "at least 0, or None"),
            (("diffusivity",), lambda v: is_finite(v) and v >= 0, "at least 0"),
            (("wall_order",), lambda v: is_finite(v) and v in (0, 1), "0 or 1"),
            ((*numbers, "limiting_concentration", "roughness_correlation"), is_finite, "a number"),
        )
    ]
    yield from faults or _column_faults(network)


def _column_faults(network: NetworkTables) -> Iterator[Fault]:
    """Only the entries of tanks count for mixing and those of pipes for rates, so a whole column may take a scalar."""
    tank, sourced = network.node_kind == "tank", ~_among(network.source_kind, None)
    initial, fraction = network.initial_quality, network.mixing_fraction
    for table, broken, cause in (
        ("node", ~(np.isfinite(initial) & (initial >= 0)), "its initial_quality must be at least 0"),
        (
            "node",
            ~_among(network.source_kind, None, *SOURCE_KINDS),
            f"its source_kind must be None or one of {', '.join(SOURCE_KINDS)}",
        ),
        ("node", sourced & ~np.isfinite(network.source_strength), "its source_strength is not finite"),
        ("node", ~sourced & (network.source_strength != 0), "it has a source_strength, but no source_kind"),
        (
            "node",
            tank & ~_among(network.mixing, *MIXING_MODELS),
            f"its mixing must be one of {', '.join(MIXING_MODELS)}",
        ),
        ("node", tank & ~((fraction > 0) & (fraction <= 1)), "its mixing_fraction must be above 0 and at most 1"),
        ("node", ~np.isfinite(tank_rates(network)), "its tank_reaction is not finite"),
        ("link", ~np.isfinite(bulk_rates(network)), "its bulk_reaction is not finite"),
        ("link", ~np.isfinite(wall_rates(network)), "its wall_reaction is not finite"),
    ):
        yield from faults_where(network, table, broken, cause)


def _among(column: np.ndarray, *choices: str | None) -> Mask:
    return np.any([np.equal(column, np.array(choice, object)) for choice in choices], axis=0)


def quality_reference_faults(network: NetworkTables) -> Iterator[Fault]:
    options = network.options
    if options.quality == "trace" and options.trace_node not in network._nodes.index:
        yield Fault("option", "trace_node", f"the option trace_node must be a node, not {options.trace_node!r}")
    yield from missing_patterns(network, "node", network.source_kind.astype(bool), "source_pattern")


def tolerance(network: NetworkTables, analysis: str) -> float:
    own = network.options.quality_tolerance
    return QUALITY_TOLERANCE * quality_unit(analysis) if own is None else own


def correlated_wall_rates(network: NetworkTables, scale: float = 1.0) -> Floats:
    """The wall rates that follow from roughness. Darcy-Weisbach's relative roughness is multiplied by `scale`."""
    factor, roughness = network.options.roughness_correlation, network.roughness
    with np.errstate(all="ignore"):
        if network.options.headloss == "D-W":
            return factor / np.abs(np.log(scale * roughness / network.diameter))
        return factor / roughness if network.options.headloss == "H-W" else factor * roughness


def wall_rates(network: NetworkTables) -> Floats:
    """Over all links; 0 but for pipes."""
    options = network.options
    common = correlated_wall_rates(network) if options.roughness_correlation else options.wall_reaction
    return np.where(network.link_kind == "pipe", _own_or(network.wall_reaction, common), 0.0)


def bulk_rates(network: NetworkTables) -> Floats:
    """Over all links; 0 but for pipes."""
    return np.where(network.link_kind == "pipe", _own_or(network.bulk_reaction, network.options.bulk_reaction), 0.0)


def tank_rates(network: NetworkTables) -> Floats:
    """Over all nodes; 0 but for tanks."""
    return np.where(network.node_kind == "tank", _own_or(network.tank_reaction, network.options.bulk_reaction), 0.0)


def _own_or(own: Floats, common: Floats | float) -> Floats:
    return np.where(np.isnan(own), common, own)
