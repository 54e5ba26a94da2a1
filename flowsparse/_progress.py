"""Progress bars."""

from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    # Its monitor is a thread that would outlive the bar, even a disabled one, and make a later fork unsafe.
    monitor_interval = 0


def progress_bar(shown: bool, total: int, unit: str) -> Any:
    layout = "{l_bar}{bar}| {elapsed}{postfix}" if unit == "%" else None
    return _Bar(total=total, unit=unit, disable=not shown, bar_format=layout)
