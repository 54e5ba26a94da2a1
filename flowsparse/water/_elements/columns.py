"""Columns of NumPy arrays that grow by rows."""

import copy
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Table:
    """`schema` gives each column's dtype and default. A table with `noun` also has an id for each row."""

    def __init__(self, noun: str, schema: Mapping[str, tuple[Any, Any]]) -> None:
        self.noun, self._schema, self.size = noun, schema, 0
        self._columns = {name: np.empty(0, dtype) for name, (dtype, _) in schema.items()}
        self.index: dict[str, int] = {}
        self._ids: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self.size]

    @property
    def ids(self) -> tuple[str, ...]:
        if len(self._ids) != len(self.index):
            self._ids = tuple(self.index)
        return self._ids

    def find(self, id: str) -> int:
        try:
            return self.index[id]
        except (KeyError, TypeError):
            raise ValueError(f"there is no {self.noun} {id!r}") from None

    def reserve(self, count: int) -> None:
        """Make room for that many more rows."""
        self._columns = self._with_room(self.size + count)

    def _with_room(self, size: int) -> dict[str, NDArray[Any]]:
        if all(size <= len(column) for column in self._columns.values()):
            return self._columns
        room = max(size, 2 * self.size)
        columns = {name: np.empty(room, column.dtype) for name, column in self._columns.items()}
        for name, column in columns.items() if self.size else ():
            column[: self.size] = self[name]
        return columns

    def claim(self, ids: Sequence[str]) -> bool:
        """If these ids are all new and none is empty, give them to the rows that `extend` adds next."""
        self.index.update(zip(ids, range(self.size, self.size + len(ids)), strict=True))
        if len(self.index) == self.size + len(ids) and all(ids):
            return True
        self.index = dict(zip(self.index, range(self.size), strict=False))
        return False

    def extend(self, count: int, ids: Sequence[str] = (), **values: Any) -> None:
        """Add rows, whose ids the caller knows to be new. Nothing is added if a value does not fit its column."""
        if not count:
            return
        rows = slice(self.size, self.size + count)
        # A column moves only if the size changes too, which is how a kept plan learns of it.
        columns = self._with_room(rows.stop)
        for name, (_, default) in self._schema.items():
            try:
                columns[name][rows] = values.get(name, default)
            except (TypeError, ValueError) as error:
                raise ValueError(f"{name} cannot take that value: {error}") from None
        self.index.update(zip(ids, range(rows.start, rows.stop), strict=bool(ids)))
        self._columns, self.size = columns, rows.stop

    def require_new(self, id: str) -> None:
        if not isinstance(id, str) or not id:
            raise ValueError(f"the id of a {self.noun} must be a string that is not empty, not {id!r}")
        if id in self.index:
            raise ValueError(f"there is already a {self.noun} {id!r}")

    def append(self, id: str, **values: Any) -> int:
        self.require_new(id)
        self.extend(1, [id], **values)
        return self.size - 1

    def remove(self, gone: NDArray[np.bool_]) -> None:
        """The columns and the index are made anew, so whatever holds the old ones keeps them."""
        self._columns = {name: column[~gone] for name, column in self.columns().items()}
        self._ids = tuple(compress(self.ids, (~gone).tolist()))
        self.index = {id: k for k, id in enumerate(self._ids)}
        self.size -= int(gone.sum())

    def detach(self, *names: str) -> None:
        """Before a fixed column is changed, so that whatever holds it keeps it as it was."""
        self._columns |= {name: self._columns[name].copy() for name in names}

    def columns(self) -> dict[str, NDArray[Any]]:
        return {name: column[: self.size] for name, column in self._columns.items()}

    def __deepcopy__(self, memo: Any) -> "Table":
        table = copy.copy(self)
        table._columns, table.index = (
            {name: column.copy() for name, column in self.columns().items()},
            self.index.copy(),
        )
        return table

    def state(self) -> dict[str, Any]:
        return {"count": self.size, "ids": self.ids, **{name: column.copy() for name, column in self.columns().items()}}


class Column:
    """An attribute of a network that shows one column of one of its tables."""

    def __init__(self, table: str, name: str | None = None, *, fixed: bool = False) -> None:
        self._table, self._name, self._fixed = table, name, fixed

    def __set_name__(self, owner: type, name: str) -> None:
        self._attribute, self._name = name, self._name or name

    def __get__(self, network: Any, owner: type | None = None) -> NDArray[Any]:
        if network is None:
            return self  # type: ignore[return-value]
        column = getattr(network, self._table)[self._name]
        if self._fixed:
            column.setflags(write=False)
        return column

    def __set__(self, network: Any, values: Any) -> None:
        column = self.__get__(network)
        if self._fixed:
            raise AttributeError(f"{self._attribute} cannot be changed")
        try:
            np.copyto(column, values, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self._attribute} takes a scalar or {len(column)} values: {error}") from None
