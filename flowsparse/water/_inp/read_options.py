"""The [OPTIONS] and [TIMES] of an INP file."""

from itertools import dropwhile
from typing import Any

from ..._files.faults import to_number
from ..._files.rows import Rows
from .._elements.records import FORMULAS, Options
from .._elements.units import FLOWS, PRESSURES, VISCOSITY
from .sections import keyword
from .times import read_time

# They tune EPANET's solver, or belong to water quality or to reports. They are kept for `write_inp` only.
_KEPT_OPTIONS = (
    *("QUAL", "DIFF", "TOLE", "TRIA", "ACCU", "UNBA", "CHECK", "MAXCH", "DAMP", "HEADERR", "FLOWCH", "SEGM"),
    *("HYDR", "MAP", "VERI", "HTOL", "QTOL", "RQTOL", "PREC"),
)
_KEPT_TIMES = ("QUAL", "STAT", "MINI")
_NUMERIC = {
    "SPEC": "specific_gravity",
    "DEMA": "demand_multiplier",
    "EMIT": "emitter_exponent",
    "MINI": "minimum_pressure",
    "REQ": "required_pressure",
    "PRES": "pressure_exponent",
}
_OPTIONS = ("UNIT", "HEADL", "PATT", "VISC", "BACK", *_NUMERIC)
_TIMES = {
    "DURA": "duration",
    "HYDR": "hydraulic_step",
    "RULE": "rule_step",
    "REPO": "report_step",
    "STAR": "start_clock_time",
    "PATT": "pattern_step",
}


class _NoValue(Exception):
    """A row names an option and stops, which EPANET allows."""


def _word(words: list[str], place: int) -> str:
    if len(words) <= place:
        raise _NoValue
    return words[place]


def _option(words: list[str]) -> tuple[str, Any] | None:
    """The field that a row sets and its value in the file's units; None for a row that is only kept."""
    first = words[0].upper()
    if not first.startswith(_KEPT_OPTIONS + _OPTIONS):
        raise ValueError(f"{words[0][:40]!r} is not an option")
    second = _word(words, 1).upper()
    if first.startswith(_KEPT_OPTIONS):
        return None
    if first.startswith("UNIT"):
        return "flow_units", "LPS" if second == "SI" else keyword(second, FLOWS, "the unit of flow")
    if first.startswith("HEADL"):
        return "headloss", keyword(second, FORMULAS, "the head loss formula")
    if first.startswith("PATT"):
        return "pattern", words[1]
    if first.startswith("PRES") and not second.startswith("EXP"):
        return "pressure_units", keyword(second, PRESSURES, "the unit of pressure")
    if first.startswith("VISC"):
        return "viscosity", to_number(second, "the viscosity")
    # The others have names of two words.
    value = _word(words, 2)
    if first.startswith("DEMA") and "MULT".startswith(second):
        second = "MULT"
    if first.startswith("DEMA") and keyword(second, ("MULT", "MODEL"), "the word after DEMAND") == "MODEL":
        return "pressure_driven", keyword(value, ("DDA", "PDA"), "the demand model") == "PDA"
    if first.startswith("BACK") or (first.startswith("EMIT") and second.startswith("BACK")):
        return "emitter_backflow", keyword(value, ("YES", "NO"), "the backflow option") == "YES"
    name = "viscosity" if second.startswith("VISC") else _NUMERIC[keyword(first, _NUMERIC, "the option")]
    return name, to_number(value, f"the {name.replace('_', ' ')}")


def _time_option(words: list[str]) -> tuple[str, int] | None:
    """The name may be of any number of words, as in HYDRAULIC TIME STEP."""
    first, second = words[0].upper(), _word(words, 1).upper()
    if first.startswith(_KEPT_TIMES) or (first.startswith("REPO") and second.startswith("STAR")):
        return None
    name = _TIMES[keyword(first, _TIMES, "the time option")]
    if name == "pattern_step" and second.startswith("STAR"):
        name = "pattern_start"
    return name, read_time(list(dropwhile(lambda word: not any(map(str.isdigit, word)), words[1:])) or words[-1:])


def read_options(sections: dict[str, Rows], verbatim: dict[str, list[str]]) -> tuple[Options, str, dict[str, int]]:
    """Return the options in SI, the id of the default pattern, and the line of each option."""
    values: dict[str, Any] = {"flow_units": "GPM"}
    lines = {}
    for name, read in ("OPTIONS", _option), ("TIMES", _time_option):
        faults = sections[name].faults
        for line, words in sections[name]:
            try:
                pair = read(words)
            except ValueError as error:
                faults.add(line, str(error))
            except _NoValue:
                # EPANET's own editor writes a bare PATTERN.
                if not words[0].upper().startswith(("PATT", *_KEPT_OPTIONS)):
                    faults.doubt(line, f"{' '.join(words)[:40]!r} is not an option with its value, and is ignored")
            else:
                if pair:
                    values[pair[0]], lines[pair[0]] = pair[1], line
                else:
                    quoted = (f'"{word}"' if " " in word else word for word in words)
                    verbatim.setdefault(name, []).append(" ".join(quoted))
    for name in "hydraulic_step", "pattern_step":
        values[name] = values.get(name) or 3600
    values["report_step"] = values.get("report_step", 3600) or values["pattern_step"]
    pattern = values.pop("pattern", "1")
    viscosity = values.pop("viscosity", 1.0)
    options = Options(**values)
    if options.specific_gravity > 0:
        units = options._units()
        # EPANET takes a value this small for the viscosity itself, and a larger one as relative to water's.
        options.viscosity = viscosity * (VISCOSITY if viscosity > 1e-3 else units.length**2)
        options.required_pressure = values.get("required_pressure", options.minimum_pressure + 0.1) * units.pressure
        options.minimum_pressure *= units.pressure
    options.start_clock_time %= 86400
    return options, pattern, lines
