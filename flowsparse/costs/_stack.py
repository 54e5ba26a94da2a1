"""Different cost families side by side."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from .._utils.arrays import Floats
from ._base import Cost, Segments


class Stack(Cost):
    """Costs for consecutive runs of variables.

    Parameters
    ----------
    costs : sequence of Cost
    sizes : sequence of int, optional
        How many variables each covers. Needed only if one of them has nothing but scalar parameters.

    Examples
    --------
    >>> from flowsparse.costs import PowerLaw, Quadratic
    >>> Stack([PowerLaw([1, 2]), Quadratic([10])]).marginal([2, 2, 2])
    array([ 4.,  8., 20.])
    """

    def __init__(self, costs: Sequence[Cost], sizes: Sequence[int] | None = None) -> None:
        if not isinstance(costs, Sequence) or not costs or not all(isinstance(cost, Cost) for cost in costs):
            raise ValueError("costs must be a list of one or more costs")
        counts: list[Any] = [cost.size for cost in costs] if sizes is None else list(sizes)
        if len(counts) != len(costs):
            raise ValueError(f"sizes has {len(counts)} entries, but there are {len(costs)} costs")
        for index, (cost, count) in enumerate(zip(costs, counts, strict=True)):
            if count is None:
                raise ValueError(f"costs[{index}] has only scalar parameters, so its size is unknown; pass sizes")
            if not isinstance(count, Integral) or count < 0 or cost.size not in (None, count):
                raise ValueError(f"sizes[{index}] is {count!r}, which does not fit {cost!r}")
        self.costs = tuple(costs)
        self.sizes = tuple(counts)
        self.size = sum(counts)
        self._parts = list(zip(costs, (slice(*ends) for ends in pairwise(np.cumsum([0, *counts]))), strict=True))

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        value, slope = zip(*(cost._evaluate(x[part]) for cost, part in self._parts), strict=True)
        return np.concatenate(value), np.concatenate(slope)

    def _integral(self, x: Floats) -> Floats:
        return np.concatenate([cost._integral(x[part]) for cost, part in self._parts])

    def _segments(self, size: int) -> Segments:
        if type(self)._evaluate is not Stack._evaluate:
            return super()._segments(size)
        return [part for cost, count in zip(self.costs, self.sizes, strict=True) for part in cost._segments(count)]

    def _domain(self) -> tuple[Any, Any]:
        lower, upper = np.empty((2, sum(self.sizes)))
        for cost, part in self._parts:
            lower[part], upper[part] = cost._domain()
        return lower, upper

    def _log_weights(self) -> Any:
        return np.concatenate([np.broadcast_to(cost._log_weights(), at.stop - at.start) for cost, at in self._parts])

    def _partials(self, x: Floats) -> dict[str, Any]:
        partials: dict[str, Any] = {}
        for cost, part in self._parts:
            for name, values in cost._partials(x[part]).items():
                partials.setdefault(name, np.zeros(len(x)))[part] = values
        return partials

    def __repr__(self) -> str:
        return f"Stack({list(self.costs)})"

    def _state(self) -> dict[str, Any]:
        return {"costs": self.costs, "sizes": self.sizes}

    def _restore(self, state: dict[str, Any]) -> None:
        Stack.__init__(self, **state)
