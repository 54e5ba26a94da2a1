"""The proximal term of the tangent problems: no slope is taken as less than `damping` times a typical one.

It mends zero slopes, and eases the search for the used variables. It fades as fast as that search can follow.
"""

from .._scaling.model import Point
from .tangent import Tangent

# The damping of a problem that needs none, and the most that any gets.
LEAST_DAMPING, _MOST = 1e-9, 1e3
# A reduced cost must outweigh the damping this many times, or one far below the typical cost could not move its flow.
_OUTWEIGH = 1e3
# The factors after a tangent problem that was solved in so many steps, after one that took more, after one that was
# left unsolved, and after one whose step had to be refused for that.
_EASY_STEPS = 3
_AFTER_EASY, _AFTER_HARD, _AFTER_UNSOLVED, _AFTER_REFUSED = 0.1, 0.3, 3, 100
# After a failure it starts from here at least, since less would make no difference.
_FELT = 1e-4


def next_damping(damping: float, tangent: Tangent, point: Point, refused: bool) -> float:
    """`point` is where the step on `tangent` led."""
    if not tangent.solved:
        return min(max(damping * (_AFTER_REFUSED if refused else _AFTER_UNSOLVED), _FELT), _MOST)
    damping *= _AFTER_EASY if tangent.n_steps <= _EASY_STEPS else _AFTER_HARD
    return max(damping, min(LEAST_DAMPING, point.dual / _OUTWEIGH or 1))
