"""Scores from the whole Gram matrix U'U/N.

A check of all other columns then costs O(p × active) and never touches the rows. Use it when the
p × p matrix fits in memory and many scores are wanted.
"""

from dataclasses import dataclass

import numpy as np

from lmm_core.arrays import Bools, Floats, Ints
from lmm_core.kernels import kernel
from lmm_core.lasso.homotopy import SLACK, follow_path, strongest
from lmm_core.lasso.penalty import SCORE_SIGMA_FLOOR, Penalty
from lmm_core.lasso.problem import GROWTH, NEAR
from lmm_core.progress import Progress
from lmm_core.workers import Workers, chunks

# For each target its λ_j, whether it converged and its number of active columns; then, run
# together, those columns, their Lasso coefficients and their least-squares coefficients.
Solved = tuple[Floats, Bools, Ints, Ints, Floats, Floats]


@dataclass(frozen=True, eq=False)
class GramSolver:
    gram: Floats
    penalty: Penalty

    def solve(self, targets: Ints) -> Solved:
        penalty = self.penalty
        return _solve(self.gram, targets, penalty.scaled_rate, penalty.rate, penalty.fixed or 0.0)


def gram_matrix(U: Floats, workers: Workers, progress: Progress) -> Floats:
    """U'U/N by panels of the upper triangle, so that it can report progress and be cancelled."""
    n_rows, p = U.shape
    gram = np.empty((p, p))

    def fill(panel: slice) -> None:
        upper = gram[panel, panel.start :]
        np.matmul(U.T[panel] / n_rows, U[:, panel.start :], out=upper)
        for tile in chunks(p - panel.stop, 128):
            later = slice(panel.stop + tile.start, panel.stop + tile.stop)
            gram[later, panel] = gram[panel, later].T

    height = 384 if p > 1536 or n_rows < 5000 else 64  # a tall design needs panels to share out
    workers.map(fill, chunks(p, height), progress, "Correlating the predictors")
    return gram


@kernel
def _solve(gram: Floats, targets: Ints, scaled_rate: float, rate: float, fixed: float) -> Solved:
    lams, converged = np.empty(len(targets)), np.ones(len(targets), np.bool_)
    counts = np.zeros(len(targets), np.int64)
    columns, values, refits = [0][:0], [0.0][:0], [0.0][:0]
    members, c = np.empty(len(gram), np.int64), np.empty(len(gram))
    correlations, taken = np.empty(len(gram)), np.empty(len(gram), np.bool_)
    no_knots = np.empty((0, 0))

    for t, target in enumerate(targets):
        own, size = gram[target], 0
        taken[:] = False
        taken[target] = True
        stop_rate, floor = (0.0, fixed) if fixed else (scaled_rate, scaled_rate * SCORE_SIGMA_FLOOR)
        joining = strongest(own, taken, 0.0, GROWTH)
        while True:
            for j in joining:
                members[size], c[size], taken[j] = j, own[j], True
                size += 1
            lam, b, refit, optimal = follow_path(
                gram, members[:size], c[:size], own[target], stop_rate, floor, no_knots
            )
            active = _correlate(gram, own, members[:size], b, correlations)
            joining = strongest(correlations, taken, NEAR * lam, max(GROWTH, 2 * active))
            if len(joining) > 0 and abs(correlations[joining[0]]) > lam * (1 + SLACK):
                continue
            converged[t] &= optimal
            if stop_rate == 0:
                break
            stop_rate, floor, joining = 0.0, lam / scaled_rate * rate, joining[:0]

        lams[t], counts[t] = lam, active
        for i in range(size):
            if b[i] != 0:
                columns.append(members[i])
                values.append(b[i])
                refits.append(refit[i])
    return lams, converged, counts, np.array(columns), np.array(values), np.array(refits)


@kernel
def _correlate(gram: Floats, own: Floats, members: Ints, b: Floats, correlations: Floats) -> int:
    """Fill in every column's correlation with the residual, and count the active members."""
    for j in range(len(own)):
        correlations[j] = own[j]
    active = 0
    for i in range(len(members)):
        if b[i] != 0:
            row, value = gram[members[i]], b[i]
            for j in range(len(own)):
                correlations[j] -= value * row[j]
            active += 1
    return active
