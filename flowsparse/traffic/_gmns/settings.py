"""The settings of a folder, in any of the forms that its producers give them."""

import re
from typing import NamedTuple

import numpy as np

from ..._files.csv import read_sections
from ..._files.faults import Faults
from ..._files.table import Table, column_name
from ..._utils.messages import listing
from .folder import Folder, doubt_other_columns

MODE = "mode_type", "agent_type", "type"
# Each table by the columns of which it needs one, and by its names as a file, a section or a YAML list.
_TABLES = {
    "agent_type": (MODE, ("mode_type", "agent_type", "mode_types", "agents")),
    "demand_period": (("time_period",), ("demand_period", "demand_periods")),
    "demand_file_list": (("file_name",), ("demand_file_list", "demand_files")),
    "link_type": (("link_type",), ("link_type", "link_types")),
}
_FLAT = "demand_period_starting_hours", "first_through_node_id", "number_of_iterations", "key"
_CONFIG = "long_length", "speed", "dataset_name", "version_number", "crs"
# Switches for what is no plain equilibrium, each with its value when off.
_SWITCHES = {"odme_mode": "0", "base_demand_mode": "0", "assignment_mode": "ue"}
_SCENARIOS = r".*scenario|subarea|dynamic_traffic_management.*"


class Period(NamedTuple):
    """`number` ends the names of its columns in link.csv. `hours` is None if nothing gives it."""

    name: str
    number: str
    hours: float | None


class Settings:
    """Single values, each in the first row of a table, and whole `tables`."""

    def __init__(self, folder: Folder) -> None:
        self._values: dict[str, Table] = {}
        self.tables: dict[str, Table] = {}
        self._take_values(folder.optional("config.csv", _CONFIG))
        for name, (required, files) in _TABLES.items():
            for file in files[:2]:
                if table := folder.optional(f"{file}.csv", required):
                    self.tables.setdefault(name, table)
        if re.search(r'(?m)^"?\[\w+\]', text := folder.text("settings.csv")):
            self._take_sections(read_sections(folder.faults(folder.locate("settings.csv")), text))
        else:
            self._take_values(folder.optional("settings.csv", _FLAT))
        for name in "settings.yml", "settings.yaml":
            if text := folder.text(name):
                self._take_sections(_yaml_sections(folder.faults(folder.locate(name)), text))
        for key, off in _SWITCHES.items():
            if self.word(key) not in ("", off):
                self.doubt(key, f"{key} is {self.word(key)}, which is not applied: this is a static equilibrium")

    def _take_values(self, table: Table | None) -> None:
        if table and table.find("key") and table.find("value"):
            for key, value, line in zip(table.labels("key"), table.ids("value"), table.lines, strict=True):
                self._values.setdefault(key, Table(table.faults, [key], [[value]], [line]))
        elif table:
            self._values = dict.fromkeys(table.names, table) | self._values

    def _take_sections(self, sections: dict[str, Table]) -> None:
        known = {alias: name for name, (_, aliases) in _TABLES.items() for alias in aliases}
        for name, table in sections.items():
            if table and name in known:
                self.tables.setdefault(known[name], table)
                table.doubt([word == "true" for word in table.labels("enable")], "special events are not applied")
            elif table and re.fullmatch(_SCENARIOS, name):
                table.doubt([word != "0" for word in table.ids("activate")], f"the section {name} is not applied")
            else:
                self._take_values(table)

    def doubt_other_columns(self) -> None:
        """Those of link types are judged with the links."""
        tables = [table for name, table in self.tables.items() if name != "link_type"]
        for table in dict.fromkeys([*tables, *self._values.values()]):
            doubt_other_columns(table)

    def names(self) -> set[str]:
        modes = self.tables.get("agent_type")
        return {*self._values, *self.tables, *(modes.names if modes else ())}

    def text(self, key: str) -> str:
        return self._values[key].ids(key)[0] if key in self._values else ""

    def word(self, key: str) -> str:
        return self.text(key).lower()

    def number(self, key: str) -> float:
        return float(self._values[key].numbers(key)[0]) if key in self._values else np.nan

    def doubt(self, key: str, cause: str) -> None:
        self._values[key].faults.doubt(self._values[key].lines[0], cause)

    def blame(self, key: str, cause: str) -> None:
        self._values[key].faults.add(self._values[key].lines[0], cause)

    def period(self, wanted: str | None) -> Period:
        """The period with this name or id; by default the first for which trips are listed."""
        table = self.tables.get("demand_period")
        if not table:
            if wanted is not None and not wanted.isdecimal():
                raise ValueError(f"the folder defines no periods, so period must be a number, not {wanted!r}")
            return Period("", wanted or "1", self._flat_hours())
        names = table.labels("demand_period", "period")
        numbers = [word or str(k + 1) for k, word in enumerate(table.ids("demand_period_id"))]
        files = self.tables.get("demand_file_list")
        listed = files.labels("demand_period", "period") if files else []
        if files:
            files.doubt([word not in ("", *names) for word in listed], "this period is not defined, so it is left out")
        used = [name for name in names if name in listed] or names
        choice = used[0] if wanted is None else wanted.lower()
        if choice not in names + numbers:
            raise ValueError(f"period must be one of {listing(names)}, not {wanted!r}")
        k = names.index(choice) if choice in names else numbers.index(choice)
        if any(listed) and not {"", names[k]} & set(listed):
            table.faults.doubt(None, f"no trips are listed for {names[k]}, so those taken may be another period's")
        if wanted is None and len(used) > 1:
            table.faults.doubt(
                None, f"of the periods {listing(used)} only the first is taken; for another, pass period"
            )
        return Period(names[k], numbers[k], _hours(table, k))

    def _flat_hours(self) -> float | None:
        keys = "demand_period_starting_hours", "demand_period_ending_hours"
        start, end = map(self.number, keys)
        if (key := next(filter(self.word, keys), None)) and not end > start:
            self.doubt(key, "the period needs a start, and an end after that; pass period_hours")
        return end - start if end > start else None


def _hours(periods: Table, k: int) -> float | None:
    word = periods.ids("time_period")[k]
    if times := re.fullmatch(r"(\d?\d):?(\d\d)\s*[-_]\s*(\d?\d):?(\d\d)", word):
        start, end = (int(times[part]) + int(times[part + 1]) / 60 for part in (1, 3))
        return (end - start) % 24 or 24.0
    periods.faults.doubt(periods.lines[k], f"the time_period {word!r} is not like 0700_0800; pass period_hours")
    return None


def _yaml_sections(faults: Faults, text: str) -> dict[str, Table]:
    """As much of YAML as settings use: under each top key, pairs or a list of them. Deeper pairs join their item."""
    sections: dict[str, list[tuple[int, dict[str, str]]]] = {"": []}
    items, item_indent = sections[""], None
    for line, row in enumerate(text.split("\n"), 1):
        row = re.sub(r"(^|\s)#.*", "", row).rstrip()
        pair = re.fullmatch(r"(\s*)(-\s+)?([\w ]+):(?:\s+([^{].*))?", row)
        if not pair:
            if re.search(r"\w:", row):
                faults.doubt(line, "this form of YAML is not read")
            continue
        indent, dash, key, value = len(pair[1]), pair[2], column_name(pair[3]), (pair[4] or "").strip("'\"")
        if not (indent or dash):
            items, item_indent = sections.setdefault("" if value else key, []), None
        if dash and item_indent is None:
            item_indent = indent
        if (value and not items) or (dash and indent == item_indent):
            items.append((line, {}))
        if value:
            items[-1][1].setdefault(key, value)
    tables = {}
    for name, items in sections.items():
        keys = list(dict.fromkeys(key for _, item in items for key in item))
        rows = [[item.get(key, "") for key in keys] for _, item in items]
        tables[name] = Table(faults, keys, rows, [line for line, _ in items])
    return tables
