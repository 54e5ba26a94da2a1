"""Times as an INP file spells them.

EPANET 2.3.5 turns every time into hours. It rounds those of [TIMES] back to seconds, but truncates those of controls
and rules, so that 4:06 is 14,759 s there. The arithmetic here keeps its order, to lose the same seconds.
"""

from ..._files.faults import to_number
from ..._files.tokens import keyword
from ..._utils.messages import clock

_LONGEST_HOURS = 1e15 / 3600


def read_hours(words: list[str]) -> float:
    """From decimal hours or h:m:s, followed perhaps by a unit, or by AM or PM."""
    if not 1 <= len(words) <= 2 or words[0].count(":") > 2 or words[0].isalpha():
        raise ValueError(f"{' '.join(words)[:40]!r} is not a time")
    text = words[0].upper()
    unit = words[-1].upper() if len(words) > 1 else ""
    if not unit and text.endswith(("AM", "PM")):
        text, unit = text[:-2], text[-2:]
    parts = [to_number(part, "the time") for part in text.split(":")]
    hours = _hours(*parts)
    if min(parts) < 0 or hours > _LONGEST_HOURS:
        raise ValueError(f"the time {words[0]} is out of range")
    unit = unit and keyword(unit, ("SEC", "MIN", "HOU", "DAY", "AM", "PM"), "the unit of time")
    if unit in ("AM", "PM"):
        if hours >= 13:
            raise ValueError(f"{text} {unit} is not a time of day")
        return hours % 12 + 12 * (unit == "PM")
    if unit in ("", "HOU"):
        return hours
    if len(parts) > 1:
        raise ValueError(f"a time with a colon is in hours, and cannot be followed by {words[1]}")
    return {"SEC": hours / 3600, "MIN": hours / 60, "DAY": hours * 24}[unit]


def _hours(hours: float, minutes: float = 0, seconds: float = 0) -> float:
    return hours + minutes / 60 + seconds / 3600


def read_time(words: list[str]) -> int:
    """The nearest second."""
    return int(3600 * read_hours(words) + 0.5)


def read_trigger_time(words: list[str]) -> int:
    """The second at which EPANET has a control or a rule act."""
    return int(3600 * read_hours(words))


def trigger_time(seconds: float) -> str:
    """A spelling that `read_trigger_time` takes back to the same second.

    WNTR reads only whole numbers between colons. So where h:m:s would lose a second, time is carried to the right,
    as in 4:05:60. Where that never helps, it is decimal hours, a little over.
    """
    seconds = int(seconds)
    for hours in range(seconds // 3600, max(seconds // 3600 - 24, -1), -1):
        rest = seconds - 3600 * hours
        for minutes in range(rest // 60, -1, -1):
            if int(3600 * _hours(hours, minutes, rest - 60 * minutes)) == seconds:
                return f"{hours}:{minutes:02}:{rest - 60 * minutes:02}"
    return f"{(seconds + 0.01) / 3600:.7f}"


def time_of_day(seconds: int) -> str:
    """With AM or PM, without which WNTR takes 12:30 for half past midnight."""
    afternoon, rest = divmod(int(seconds) % 86400, 43200)
    return f"{clock(rest + 43200 * (rest < 3600))} {'PM' if afternoon else 'AM'}"
