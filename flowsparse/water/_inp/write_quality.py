"""The rows of an INP file on water quality and energy. Options at their defaults are left out."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._elements.network_data import NetworkData
from .._elements.quality import wall_rates
from .._elements.records import Options
from .._elements.units import DAY, DIFFUSIVITY, KILOWATT, KILOWATT_HOUR, quality_unit, source_unit
from .read_options import ANALYSIS_WORDS, RELATIVE_DIFFUSIVITY
from .read_quality import MIXING_WORDS, SOURCE_WORDS, correlates_in_file_units
from .sections import label

Lines = Iterator[tuple[Any, ...]]

_DEFAULTS = Options()
_WORDS = {name: word for word, name in (SOURCE_WORDS | MIXING_WORDS).items()}
# EPANET gives the global price to a pump whose own is 0, but not to one with this.
_NEXT_TO_FREE = 1e-30


class QualityRows:
    """`nodes` and `links` are the ids as they are written, and `id` spells any other."""

    def __init__(self, network: NetworkData, nodes: list[str], links: list[str], id: Callable[[Any], str]) -> None:
        self.network, self.options, self.nodes, self.links, self.id = network, network.options, nodes, links, id

    def sections(self) -> dict[str, Lines]:
        sections = {"ENERGY": self._energy(), "QUALITY": self._initial(), "SOURCES": self._sources()}
        return sections | {"REACTIONS": self._reactions(), "MIXING": self._mixing(), "OPTIONS": self._options()}

    def _changed(self, *options: tuple[str, str, float]) -> Lines:
        """For each option's words, field and unit."""
        for words, name, unit in options:
            if (value := getattr(self.options, name)) != getattr(_DEFAULTS, name):
                yield words, value / unit

    def _energy(self) -> Lines:
        network = self.network
        yield from self._changed(
            ("GLOBAL EFFIC", "pump_efficiency", 1),
            ("GLOBAL PRICE", "energy_price", 1 / KILOWATT_HOUR),
            ("DEMAND CHARGE", "demand_charge", 1 / KILOWATT),
        )
        if self.options.price_pattern is not None:
            yield "GLOBAL PATTERN", self.id(self.options.price_pattern)
        for k in np.flatnonzero(network.link_kind == "pump"):
            if not np.isnan(price := network.energy_price[k]):
                yield "PUMP", self.links[k], "PRICE", price * KILOWATT_HOUR or _NEXT_TO_FREE
            for word, name in ("PATTERN", network.price_pattern[k]), ("EFFIC", network.efficiency_curve[k]):
                if name is not None:
                    yield "PUMP", self.links[k], word, self.id(name)

    def _initial(self) -> Lines:
        values = self.network.initial_quality / quality_unit(self.options.quality)
        return ((self.nodes[k], values[k]) for k in np.flatnonzero(values))

    def _sources(self) -> Lines:
        network = self.network
        for k in np.flatnonzero(network.source_kind.astype(bool)):
            kind, pattern = network.source_kind[k], network.source_pattern[k]
            strength = network.source_strength[k] / source_unit(kind)
            yield self.nodes[k], _WORDS[kind], strength, "" if pattern is None else self.id(pattern)

    def _reactions(self) -> Lines:
        network, wall = self.network, self.options._units().wall_reaction(self.options.wall_order)
        # WNTR converts each rate by the order that it has read so far.
        yield from self._changed(
            *((f"ORDER {place.upper()}", f"{place}_order", 1) for place in ("bulk", "wall", "tank")),
            ("GLOBAL BULK", "bulk_reaction", 1 / DAY),
            ("GLOBAL WALL", "wall_reaction", wall),
            ("LIMITING POTENTIAL", "limiting_concentration", 1),
            ("ROUGHNESS CORRELATION", "roughness_correlation", wall),
        )
        pipe, tank = network.link_kind == "pipe", network.node_kind == "tank"
        walls = wall_rates(network) if correlates_in_file_units(network) else network.wall_reaction
        for word, ids, among, rates in (
            ("BULK", self.links, pipe, network.bulk_reaction * DAY),
            ("WALL", self.links, pipe, walls / wall),
            ("TANK", self.nodes, tank, network.tank_reaction * DAY),
        ):
            yield from ((word, ids[k], rates[k]) for k in np.flatnonzero(among & ~np.isnan(rates)))

    def _mixing(self) -> Lines:
        network = self.network
        for k in np.flatnonzero(network.node_kind == "tank"):
            if (model := network.mixing[k]) != "mixed":
                yield self.nodes[k], _WORDS[model], network.mixing_fraction[k] if model == "two_compartment" else ""

    def _options(self) -> Lines:
        options = self.options
        if options.quality == "chemical":
            if options.chemical.upper().startswith(tuple(ANALYSIS_WORDS)):
                raise ValueError(f"EPANET would take the chemical {options.chemical!r} for another kind of analysis")
            yield "QUALITY", label(options.chemical), label(options.concentration_units)
        elif options.quality != "none":
            yield "QUALITY", options.quality.upper(), self.id(options.trace_node) if options.quality == "trace" else ""
        relative = options.diffusivity / DIFFUSIVITY > RELATIVE_DIFFUSIVITY
        yield from self._changed(
            ("DIFFUSIVITY", "diffusivity", DIFFUSIVITY if relative else options._units().length ** 2),
            ("TOLERANCE", "quality_tolerance", quality_unit(options.quality)),
        )
