"""Scores without a p × p matrix.

A block of targets is solved on working sets in double precision. One single-precision product then
gives every column's correlation with each residual w₀. For a later residual w and a column of mean
square 1, |U_k'w|/N ≤ |U_k'w₀|/N + ‖w − w₀‖/√N, so only the few columns that this bound does not
clear need an exact check. The answers are as exact as those from the Gram matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_core.arrays import Floats, Ints, Singles
from lmm_core.kernels import kernel
from lmm_core.lasso.gram_scores import Solved
from lmm_core.lasso.homotopy import SLACK, strongest
from lmm_core.lasso.penalty import SCORE_SIGMA_FLOOR, Penalty
from lmm_core.lasso.problem import GROWTH, NEAR, Columns, Problem, Solution

SKETCH_ROWS = 192  # enough to guess a column's close neighbours
MOST_DOUBTFUL = 400  # with more columns to check, another product is cheaper


@dataclass(frozen=True, eq=False)
class StreamedSolver:
    columns: Floats  # U', as (p, rows)
    penalty: Penalty

    @cached_property
    def _singles(self) -> tuple[Singles, Singles]:
        """Made where it is used, so that a cluster's workers are sent the columns alone."""
        singles = self.columns.astype(np.float32)
        return singles, singles[:, :: max(1, singles.shape[1] // SKETCH_ROWS)].copy()

    def solve(self, targets: Ints) -> Solved:
        singles, sketch = self._singles
        problems = [Problem(Columns(self.columns.T), self.columns[j], j) for j in targets]
        for problem, guess in zip(problems, sketch[targets] @ sketch.T, strict=True):
            problem.add(strongest(guess, problem.taken, 0.0, GROWTH))
        solutions = [self._restricted(problem) for problem in problems]

        pending = list(range(len(targets)))
        while pending:
            residuals = np.array([[s.residual for s in solutions[t]] for t in pending], np.float32)
            products = residuals.reshape(-1, singles.shape[1]) @ singles.T
            unsettled = []
            for t, rows in zip(pending, np.split(products, len(pending)), strict=True):
                solutions[t], settled = self._settle(problems[t], solutions[t], rows)
                if not settled:
                    unsettled.append(t)
            pending = unsettled

        final = [stages[-1] for stages in solutions]
        return (
            np.array([s.lam for s in final]),
            np.array([all(s.converged for s in stages) for stages in solutions]),
            np.array([len(s.active) for s in final]),
            np.concatenate([s.active for s in final]),
            np.concatenate([s.values for s in final]),
            np.concatenate([s.refit for s in final]),
        )

    def _restricted(self, problem: Problem) -> list[Solution]:
        """The scaled Lasso, unless λ_j is set by hand, and then the Lasso."""
        if self.penalty.fixed is not None:
            return [problem.restricted(0.0, self.penalty.fixed)]
        rate = self.penalty.scaled_rate
        scaled = problem.restricted(rate, rate * SCORE_SIGMA_FLOOR)
        return [scaled, problem.restricted(0.0, self.penalty.lam(scaled.lam / rate))]

    def _settle(
        self, problem: Problem, known: list[Solution], products: Singles
    ) -> tuple[list[Solution], bool]:
        """Grow the working set while `products`, U' times the known residuals, can guide it."""
        n_rows, solutions = problem.n_rows, known
        while True:
            for now, then, row in zip(solutions, known, products, strict=True):
                drift = np.linalg.norm(now.residual - then.residual) / np.sqrt(n_rows)
                rounding = 8 * np.finfo(np.float32).eps * np.linalg.norm(then.residual)
                bound = float(n_rows * (now.lam - drift - rounding))
                doubtful = _above(row, problem.taken, bound, MOST_DOUBTFUL)
                if len(doubtful) == MOST_DOUBTFUL:
                    if solutions is not known:
                        return solutions, False
                    joining = strongest(row, problem.taken, 0.0, max(GROWTH, 2 * len(now.active)))
                    break
                exact = np.abs(_dots(self.columns, doubtful, now.residual)) / n_rows
                if np.any(exact > now.lam * (1 + SLACK)):
                    ranking = np.argsort(-exact)[: max(GROWTH, 2 * len(now.active))]
                    joining = doubtful[ranking[exact[ranking] > NEAR * now.lam]]
                    break
            else:
                return solutions, True
            problem.add(joining)
            solutions = self._restricted(problem)


@kernel
def _above(values: Singles, taken: np.ndarray, bound: float, most: int) -> Ints:
    positions, count = np.empty(most, np.int64), 0
    for j in range(len(values)):
        if abs(values[j]) > bound and not taken[j]:
            positions[count] = j
            count += 1
            if count == most:
                break
    return positions[:count]


@kernel
def _dots(columns: Floats, positions: Ints, vector: Floats) -> Floats:
    dots = np.empty(len(positions))
    for i, position in enumerate(positions):
        column, dot = columns[position], 0.0
        for row in range(len(vector)):
            dot += column[row] * vector[row]
        dots[i] = dot
    return dots
