"""The [OPTIONS] and [TIMES] of an INP file."""

from typing import Any

from .._files import to_number
from .._rows import Rows
from ._model import FORMULAS, Options
from ._units import FLOWS, PRESSURES, VISCOSITY

# They tune EPANET's solver, or belong to water quality or to reports. They are kept for `write_inp` only.
_KEPT_OPTIONS = (
    *("QUAL", "DIFF", "TOLE", "TRIA", "ACCU", "UNBA", "CHECK", "MAXCH", "DAMP", "HEADERR", "FLOWCH", "SEGM"),
    *("HYDR", "MAP", "VERI", "HTOL", "QTOL", "RQTOL"),
)
_KEPT_TIMES = ("QUAL", "STAT", "MINI")
_SECONDS = {"SEC": 1, "MIN": 60, "HOU": 3600, "DAY": 86400}


def keyword(word: str, choices: Any, what: str) -> str:
    """The choice that a word starts with, whatever its case, as EPANET matches keywords."""
    for choice in choices:
        if word.upper().startswith(choice):
            return choice
    raise ValueError(f"{what} is {word[:40]!r}, but must be one of {', '.join(choices)}")


def read_time(words: list[str]) -> int:
    """Seconds from decimal hours or h:m:s, followed perhaps by a unit, or by AM or PM."""
    if not 1 <= len(words) <= 2 or words[0].count(":") > 2:
        raise ValueError(f"{' '.join(words)[:40]!r} is not a time")
    text, unit = words[0].upper(), words[-1].upper() if len(words) > 1 else ""
    if not unit and text.endswith(("AM", "PM")):
        text, unit = text[:-2], text[-2:]
    parts = [to_number(part, "the time") for part in text.split(":")]
    seconds = sum(part * size for part, size in zip(parts, (3600, 60, 1), strict=False))
    if min(parts) < 0 or seconds > 1e15:
        raise ValueError(f"the time {words[0]} is out of range")
    unit = unit and keyword(unit, [*_SECONDS, "AM", "PM"], "the unit of time")
    if unit in ("AM", "PM"):
        if seconds >= 13 * 3600:
            raise ValueError(f"{text} {unit} is not a time of day")
        seconds = seconds % 43200 + 43200 * (unit == "PM")
    elif unit and len(parts) == 1:
        seconds = parts[0] * _SECONDS[unit]
    elif unit not in ("", "HOU"):
        raise ValueError(f"a time with a colon is in hours, and cannot be followed by {words[1]}")
    return round(seconds)


def _option(words: list[str]) -> tuple[str, Any] | None:
    """The field that a row sets and its value in the file's units; None for a row that is only kept."""
    first, second, last = words[0].upper(), words[1].upper(), words[min(2, len(words) - 1)]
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
    if first.startswith("DEMA") and second.startswith("MODEL"):
        return "pressure_driven", keyword(last, ("DDA", "PDA"), "the demand model") == "PDA"
    if first.startswith("BACK") or (first.startswith("EMIT") and second.startswith("BACK")):
        return "emitter_backflow", keyword(last, ("YES", "NO"), "the backflow option") == "YES"
    if first.startswith("VISC") or second.startswith("VISC"):
        return "viscosity", to_number(words[1] if first.startswith("VISC") else last, "the viscosity")
    numeric = {
        "SPEC": "specific_gravity",
        "DEMA": "demand_multiplier",
        "EMIT": "emitter_exponent",
        "MINI": "minimum_pressure",
        "REQ": "required_pressure",
        "PRES": "pressure_exponent",
    }
    for start, name in numeric.items():
        if first.startswith(start):
            return name, to_number(last, f"the {name.replace('_', ' ')}")
    raise ValueError(f"{words[0][:40]!r} is not an option")


def _time_option(words: list[str]) -> tuple[str, int] | None:
    first, second = words[0].upper(), words[1].upper()
    if first.startswith(_KEPT_TIMES) or (first.startswith("REPO") and second.startswith("STAR")):
        return None
    names = {"DURA": "duration", "HYDR": "hydraulic_step", "RULE": "rule_step", "REPO": "report_step"}
    names |= {"STAR": "start_clock_time", "PATT": "pattern_start" if second.startswith("STAR") else "pattern_step"}
    return names[keyword(first, names, "the time option")], read_time(words[2:] if second[:1].isalpha() else words[1:])


def read_options(sections: dict[str, Rows], verbatim: dict[str, list[str]]) -> tuple[Options, str, dict[str, int]]:
    """Return the options in SI, the id of the default pattern, and the line of each option."""
    values: dict[str, Any] = {"flow_units": "GPM"}
    lines = {}
    for name, read in ("OPTIONS", _option), ("TIMES", _time_option):
        section = sections[name]
        for line, words in section:
            with section.faults.at(line):
                if len(words) == 1 and not words[0].upper().startswith(("PATT", *_KEPT_OPTIONS)):
                    raise ValueError(f"{words[0][:40]} has no value")
                if len(words) > 1 and (pair := read(words)):
                    values[pair[0]], lines[pair[0]] = pair[1], line
                elif len(words) > 1:
                    verbatim.setdefault(name, []).append(
                        " ".join(f'"{word}"' if " " in word else word for word in words)
                    )
    for name in "hydraulic_step", "pattern_step":
        values[name] = values.get(name) or 3600
    values["report_step"] = values.get("report_step", 3600) or values["pattern_step"]
    pattern, viscosity = values.pop("pattern", "1"), values.pop("viscosity", 1.0)
    options = Options(**values)
    if options.specific_gravity > 0:
        units = options._units()
        # EPANET takes a value this small for the viscosity itself, and a larger one as relative to water's.
        options.viscosity = viscosity * (VISCOSITY if viscosity > 1e-3 else units.length**2)
        options.required_pressure = values.get("required_pressure", options.minimum_pressure + 0.1) * units.pressure
        options.minimum_pressure *= units.pressure
    options.start_clock_time %= 86400
    return options, pattern, lines
