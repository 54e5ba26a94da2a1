"""Bases of the public classes: pickled states that carry a version, and attributes that cannot be misspelt."""

import pickle
from typing import Any, ClassVar


class Versioned:
    """Base of every public class that pickles.

    A state holds only what defines the object, never a kernel's layout, so that layouts are free to change.
    """

    _format_version: ClassVar[int] = 1

    def _state(self) -> dict[str, Any]:
        return dict(vars(self))

    def _restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": self._format_version, **self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("format_version", None)
        if version != self._format_version:
            raise pickle.UnpicklingError(
                f"this {type(self).__name__} was saved in format {version}, and this flowsparse reads format "
                f"{self._format_version}; upgrade flowsparse"
            )
        self._restore(state)


class Strict:
    """Refuses attributes that are neither on the class nor `_editable`, so that a misspelt one is not ignored."""

    _editable: ClassVar[tuple[str, ...]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name.startswith("_") or name in self._editable or hasattr(type(self), name)):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        super().__setattr__(name, value)
