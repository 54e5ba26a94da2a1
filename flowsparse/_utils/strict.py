"""Attributes that cannot be misspelt."""

import inspect
from typing import Any, ClassVar


class Strict:
    """Refuses attributes that the class neither has, annotates nor lists as `_editable`, so a slip is not ignored."""

    _editable: ClassVar[tuple[str, ...]] = ()
    _known: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        cls._known = cls._known.union(dir(cls), inspect.get_annotations(cls), cls._editable)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._known and not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        object.__setattr__(self, name, value)
