"""The one line search: on a convex function, by the sign of its derivative."""

import math
from collections.abc import Callable

# While the function falls, the step grows by at least this share, and at most by this multiple plus its square. One
# that still falls at the longest step falls for ever.
_LEAST_GROWTH, _MOST_GROWTH, _LONGEST = 0.1, 10, 1e30
# Regula falsi moves at least this share of its bracket, and bisects once an end has stayed put so many times.
_LEAST_SHARE, _STUCK = 1e-3, 3
# It gives up after so many trials, or when the bracket is this narrow.
_MOST_TRIALS, _NARROWEST = 100, 1e-14


def line_search(derivative: Callable[[float], float], initial: float, limit: float, accuracy: float) -> float:
    """Return a step up to `limit` at which the derivative has shrunk to `accuracy` of its `initial` negative value.

    A step of 1 is tried first. The result is `limit`, which may be infinite, if the function falls all the way.
    """
    goal = -accuracy * initial
    low = 0.0
    at_low = initial
    high = min(1.0, limit)
    while (at_high := derivative(high)) < -goal:
        if high == limit or high > _LONGEST:
            return limit
        reach = (high - low) * at_high / (at_low - at_high) if at_high > at_low else math.inf
        low = high
        at_low = at_high
        high = min(high + min(max(reach, _LEAST_GROWTH * high), (_MOST_GROWTH + high) * high), limit)
    if at_high <= goal:
        return high
    # Regula falsi. An end that stays put counts for less each time, which copes with kinks and steep powers.
    kept, step = 0, high
    for _ in range(_MOST_TRIALS):
        share = at_low / (at_low - at_high) if at_high < math.inf else 0.5
        stuck = abs(kept) >= _STUCK and low > 0
        step = math.sqrt(low * high) if stuck else low + max(share, _LEAST_SHARE) * (high - low)
        value = derivative(step)
        if abs(value) <= goal:
            return step
        if value < 0:
            low = step
            at_low = value
            at_high = at_high / 2 if kept > 0 else at_high
            kept = max(kept, 0) + 1
        else:
            high = step
            at_high = value
            at_low = at_low / 2 if kept < 0 else at_low
            kept = min(kept, 0) - 1
        if high - low <= _NARROWEST * high:
            break
    return low
