"""The sections of an INP file on water quality and energy.

The hydraulics need none of them, so a row that cannot be read is left out with a warning, and the file still opens.
"""

from collections.abc import Callable

import numpy as np

from ..._files.faults import to_number
from ..._files.rows import Rows
from .._elements.columns import Table
from .._elements.network_data import NetworkData
from .._elements.quality import correlated_wall_rates
from .._elements.units import DAY, KILOWATT, KILOWATT_HOUR, US_FLOWS, quality_unit, source_unit
from .read_options import read_quality_options
from .sections import id_range, keyword, positions, tolerant

SOURCE_WORDS = {"CONCEN": "concentration", "MASS": "mass", "SETPOINT": "setpoint", "FLOWPACED": "flow_paced"}
MIXING_WORDS = {"MIXED": "mixed", "2COMP": "two_compartment", "FIFO": "fifo", "LIFO": "lifo"}


def read_quality(network: NetworkData, sections: dict[str, Rows]) -> None:
    read_quality_options(network, sections)
    _initial_quality(network, sections["QUALITY"])
    _each_row(network, sections["SOURCES"], 2, _source)
    _each_row(network, sections["MIXING"], 2, _mixing)
    _reactions(network, sections["REACTIONS"])


def read_energy(network: NetworkData, section: Rows) -> None:
    _each_row(network, section, 3, _energy)


def _each_row(network: NetworkData, section: Rows, least: int, read: Callable[[NetworkData, list[str]], None]) -> None:
    for line, row in section:
        try:
            if len(row) < least:
                raise ValueError("this row is cut short")
            read(network, row)
        except ValueError as error:
            section.faults.doubt(line, f"{error}, so the row is ignored")


def _fill(table: Table, column: str, section: Rows, first: int, what: str) -> None:
    """From rows that have an id at `first`, or the two ends of a range, and then a value. The last row counts."""
    if not len(section):
        return
    with tolerant(section) as rows:
        rows.blame(rows.lengths < first + 2, "this row is cut short")
        values = rows.numbers(np.where(rows.lengths < first + 2, -1, np.minimum(rows.lengths - 1, first + 2)), what)
        found = positions(table.index, rows.words(first))
        rows.blame((rows.lengths == first + 2) & (found < 0), f"there is no {table.noun} {{}}", first)
    sound = ~np.isin(section.lines, rows.faults.lines())
    section, found, values = section.select(sound), found[sound], values[sound]
    start = 0
    for k in np.flatnonzero(section.lengths > first + 2).tolist():
        table[column][found[start:k]] = values[start:k]
        table[column][id_range(table.ids, *section.row(k)[first : first + 2])] = values[k]
        start = k + 1
    table[column][found[start:]] = values[start:]


def _initial_quality(network: NetworkData, section: Rows) -> None:
    _fill(network._nodes, "initial_quality", section, 0, "initial quality")
    network.initial_quality *= quality_unit(network.options.quality)


def _pattern(network: NetworkData, name: str) -> str:
    if name not in network.patterns:
        raise ValueError(f"there is no pattern {name[:40]!r}")
    return name


def _source(network: NetworkData, row: list[str]) -> None:
    node = network.node_index(row[0])
    word, *rest = row[1:] if row[1][:1].isalpha() else ["CONCEN", *row[1:]]
    kind = SOURCE_WORDS[keyword(word, SOURCE_WORDS, "the type of source")]
    strength, name, *_ = *rest, "", ""
    pattern = None if name in ("", "*") else _pattern(network, name)
    network.source_strength[node] = to_number(strength, "the strength") * source_unit(kind)
    network.source_kind[node], network.source_pattern[node] = kind, pattern


def _mixing(network: NetworkData, row: list[str]) -> None:
    node = network.node_index(row[0])
    if network.node_kind[node] == "tank":
        model = MIXING_WORDS[keyword(row[1], MIXING_WORDS, "the mixing model")]
        fraction = to_number(row[2], "the fraction") if model == "two_compartment" and len(row) > 2 else 1
        network.mixing[node], network.mixing_fraction[node] = model, fraction or 1


def _reaction_option(network: NetworkData, row: list[str]) -> None:
    first = keyword(row[0], ("ORDER", "GLOB", "LIMIT", "ROUG"), "the first word")
    value = to_number(row[-1], "the value")
    if first == "ORDER":
        name = f"{keyword(row[1], ('BULK', 'WALL', 'TANK'), 'the word after ORDER').lower()}_order"
        if name == "wall_order" and value not in (0, 1):
            raise ValueError("the order of a wall reaction must be 0 or 1")
    elif first == "GLOB":
        name = f"{keyword(row[1], ('BULK', 'WALL'), 'the word after GLOBAL').lower()}_reaction"
    else:
        name = "limiting_concentration" if first == "LIMIT" else "roughness_correlation"
    setattr(network.options, name, value)


def _reactions(network: NetworkData, section: Rows) -> None:
    options, nodes, links = network.options, network._nodes, network._links
    starts = np.array([word[:4].upper() for word in section.words(0)], "U4")
    columns = {"BULK": (links, "bulk_reaction"), "WALL": (links, "wall_reaction"), "TANK": (nodes, "tank_reaction")}
    _each_row(network, section.select(~np.isin(starts, list(columns))), 3, _reaction_option)
    # The order of the wall reaction sets its unit, and may come last.
    wall = options._units().wall_reaction(options.wall_order)
    for word, (table, column) in columns.items():
        if (starts == word).any():
            _fill(table, column, section.select(starts == word), 1, "reaction rate")
            table[column][:] *= wall if word == "WALL" else 1 / DAY
            table[column][table["kind"] != ("tank" if word == "TANK" else "pipe")] = np.nan
    options.bulk_reaction /= DAY
    options.wall_reaction *= wall
    options.roughness_correlation *= wall
    if correlates_in_file_units(network):
        units = options._units()
        rates = correlated_wall_rates(network, units.diameter / units.roughness)
        unset = np.isnan(network.wall_reaction) & (network.link_kind == "pipe")
        network.wall_reaction[unset] = rates[unset]


def correlates_in_file_units(network: NetworkData) -> bool:
    """Whether EPANET would divide a roughness in thousandths of a foot by a diameter in inches, as plain numbers."""
    options = network.options
    return bool(options.roughness_correlation) and options.headloss == "D-W" and options.flow_units in US_FLOWS


def _energy(network: NetworkData, row: list[str]) -> None:
    options = network.options
    first = keyword(row[0], ("GLOB", "PUMP", "DEMA"), "the first word")
    if first == "DEMA":
        options.demand_charge = to_number(row[2], "the demand charge") / KILOWATT
        return
    name = keyword(row[-2], ("PRICE", "PATT", "EFFI"), "the word before the value")
    if first == "PUMP":
        _pump_energy(network, row[1], name, row[-1])
    elif name == "PRICE":
        options.energy_price = to_number(row[-1], "the price") / KILOWATT_HOUR
    elif name == "PATT":
        options.price_pattern = _pattern(network, row[-1])
    else:
        options.pump_efficiency = to_number(row[-1], "the efficiency")


def _pump_energy(network: NetworkData, id: str, name: str, value: str) -> None:
    pump = network.link_index(id)
    if network.link_kind[pump] != "pump":
        raise ValueError(f"link {id} is not a pump")
    if name == "PRICE":
        # To EPANET a price of 0 is none.
        network.energy_price[pump] = to_number(value, "the price") / KILOWATT_HOUR or np.nan
    elif name == "PATT":
        network.price_pattern[pump] = _pattern(network, value)
    elif value in network.curves:
        network.efficiency_curve[pump] = value
    else:
        raise ValueError(f"there is no curve {value[:40]!r}")
