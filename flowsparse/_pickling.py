"""Pickled states that carry a version, and objects that have none."""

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


class Transient:
    """Base of the public classes that do not pickle."""

    def __reduce__(self) -> Any:
        raise TypeError(f"a {type(self).__name__} holds a factor and cannot be pickled; store what it was made from")
