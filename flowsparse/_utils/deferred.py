"""Fields that are worked out when they are first read."""

from functools import partial
from typing import Any


class Deferred:
    """A field of a dataclass that may be given a `functools.partial`, whose result it then becomes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            # A dataclass takes this to mean that the field has no default.
            raise AttributeError(self._name)
        value = vars(instance)[self._name]
        if isinstance(value, partial):
            value = vars(instance)[self._name] = value()
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value
