"""The several ways to say what a control or a rule does, brought to one."""

from typing import Any

from .records import LinkStatus
from .tables import NetworkTables


def status_word(value: Any) -> Any:
    """A status in lower case. A `LinkStatus` is also an integer, and must not pass for a setting."""
    if isinstance(value, LinkStatus):
        return value.name.lower()
    return value.lower() if isinstance(value, str) else value


def plain_action(network: NetworkTables, link: str, action: Any) -> Any:
    """Return "open", "closed" or a setting; or None if a link that holds no setting is told to be active."""
    word = status_word(action)
    if not isinstance(word, str) or word != "active":
        return word
    index = network.link_index(link)
    return None if network.link_kind[index] in ("pipe", "pump", "GPV") else float(network.setting[index])
