"""Turn the noise in an all but converged point into the zeros that it stands for.

The verification has no floor, so a flow of 1e-20 into a dead end fails it, and so does a multiplier of 1e-20 on a row
with a free slack. Nothing here is trusted: the tidied point is verified like any other.
"""

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats, Mask
from .._verify.optimality import ROUNDING, Verdict
from .._verify.residuals import shifted
from .model import Model, Point

# Far above the error of a least-squares solve, and far below the margin by which the multipliers overshoot.
_GRID = 1e-6


def tidy(model: Model, point: Point, verdict: Verdict) -> Point | None:
    """The point with zeros in place of the small numbers that failed, or None if it has other faults."""
    constraints, tol, x = model.constraints, model.tol, point.x
    may_vanish = (model.rest == 0) | model.entropic
    small = (x == 0) | (may_vanish & (np.abs(x) <= np.sqrt(tol) * point.flow_scale * model.unit))
    # These have a cost only as far as they have a flow.
    idle = small & (model.rest_marginal == 0) & (point.marginal != 0)
    # A condition is quiet if zeros for its small numbers would satisfy it.
    rows = (model.b == 0) & (constraints.magnitudes @ ~small == 0)
    variables = (idle | (point.marginal == 0)) & _small_multipliers(model, point)
    failed = verdict.variables > tol
    if np.any((verdict.rows > tol) & ~rows) or np.any(failed & ~idle & ~variables):
        return None

    slope = sp.diags_array(np.divide(point.marginal, x, out=np.zeros_like(x), where=idle))
    conditions = sp.block_array([[constraints.A, None], [-slope, constraints.AT]], format="csr")
    values = np.r_[np.where(failed & idle, 0, x), point.y[:, 0]]
    above, below = np.r_[rows, variables & (x < model.upper)], np.r_[rows, variables & (x > model.lower)]
    _silence(conditions, values, above, below, np.r_[np.full(len(rows), tol), np.where(idle, tol, ROUNDING)])
    x, y = values[: len(x)], point.y * (values[len(x) :, None] != 0)
    if np.any(emptied := model.entropic & (x == 0) & ~model.fixed):
        x = model.clip(x)
        y = _hold_down(model, point, x, y, rows, emptied)
    return model.measure(x, y)


def _hold_down(model: Model, point: Point, x: Floats, y: Floats, rows: Mask, emptied: Mask) -> Floats:
    """Move the multipliers of quiet rows so that `emptied` entropic flows, whose cost has plunged, stay at rest."""
    from scipy.sparse.linalg import lsqr

    plunge = 2 * (model.problem.marginal(x) - point.marginal)[emptied].min()
    counted = emptied | ((model.lower < x) & (x < model.upper))
    dy = np.zeros(len(y))
    dy[rows] = lsqr(model.constraints.AT[counted][:, rows], plunge * emptied[counted], atol=0, btol=0)[0]
    # On a coarse grid, multipliers that should move alike do so exactly.
    grid = np.exp2(np.floor(np.log2(-plunge * _GRID))) if plunge else 1.0
    return model.anchored(shifted(y, np.round(dy / grid) * grid))


def tidy_multipliers(model: Model, point: Point, above: Mask, below: Mask) -> Floats:
    """The multipliers, without the noise that puts ``A' y`` `above` or `below` zero for those variables."""
    y, quiet = point.y[:, 0].copy(), _small_multipliers(model, point)
    _silence(model.constraints.AT, y, above & quiet, below & quiet, np.full(len(quiet), ROUNDING))
    return y


def _small_multipliers(model: Model, point: Point) -> Mask:
    """The variables that meet no others."""
    large = np.abs(point.y[:, 0]) > np.sqrt(model.tol) * point.cost_scale * model.constraints.row_scale
    return model.constraints.magnitudes.T @ large == 0


def _silence(M: sp.csr_array, v: Floats, above: Mask, below: Mask, tol: Floats) -> None:
    """Zero in place the terms of each row of ``M v`` that is `above` or `below` zero, until there is no such row."""
    quiet = above | below
    M, above, below, tol = M[quiet], above[quiet], below[quiet], tol[quiet]
    magnitudes = abs(M)
    while True:
        sums, allowed = M @ v, tol / 2 * (magnitudes @ np.abs(v))
        failed = (above & (sums > allowed)) | (below & (sums < -allowed))
        if not failed.any():
            return
        v[magnitudes.T @ failed > 0] = 0
