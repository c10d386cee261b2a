"""Sets of correlated predictors, of which at least one has an effect.

A stepwise search finds a lead for each separate signal. Given the other leads, each predictor j has
a least-squares z_j, and a posterior weight proportional to its Bayes factor for being that signal,
as in one effect of SuSiE (Wang, Sarkar, Carbonetto and Stephens 2020). A set is the lead's most
probable neighbours. It is false if the signal is noise, which the lead's sandwich test judges, or if
the causal predictor is outside it, which the weights judge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from lmm_core.arrays import Floats, Ints
from lmm_core.inference.multiplicity import p_values, step_up
from lmm_core.inference.refit import Refit, refit
from lmm_core.inference.variances import Variance
from lmm_core.whitening.whitened import Response, Whitened

MOST_SIGNALS = 50
NEIGHBOUR = 0.3  # a member's least |correlation| with its lead
COVERAGE = 0.99  # of the neighbours' weight
ENTRY = 0.25  # a signal enters while its Benjamini–Hochberg q-value is below this
PRIOR = 25.0  # the variance of a true signal's z


@dataclass(frozen=True, eq=False)
class PredictorSet:
    members: Ints  # columns of U by falling weight, so the lead comes first
    q_value: float


class _Search:
    """Least squares for every predictor given some leads, from the leads' columns of U'U/N."""

    def __init__(self, U: Floats, y: Floats, freedom: int) -> None:
        self.U, self.freedom = U, freedom
        self.c, self.total = y @ U / len(y), float(y @ y) / len(y)
        self._rows: dict[int, Floats] = {}

    def correlations(self, lead: int) -> Floats:
        if lead not in self._rows:
            self._rows[lead] = self.U[:, lead] @ self.U / len(self.U)
        return self._rows[lead]

    def given(self, leads: list[int]) -> tuple[Floats, Floats]:
        """Each predictor's t², and the share of it that the leads leave."""
        rows = np.array([self.correlations(lead) for lead in leads]).reshape(
            len(leads), len(self.c)
        )
        root = np.linalg.inv(np.linalg.cholesky(rows[:, leads]))
        rows, along = root @ rows, root @ self.c[leads]
        left = 1 - np.einsum("lj,lj->j", rows, rows)
        gain = (self.c - along @ rows) ** 2 / np.where(left > 1e-8, left, np.inf)
        noise = max(self.total - along @ along - gain.max(), 1e-12 * self.total)
        return gain * (self.freedom - len(leads) - 1) / noise, np.maximum(left, 0)


def find_sets(
    whitened: Whitened, response: Response, variance_for: Callable[[Refit], Variance]
) -> list[PredictorSet]:
    """The sets, by rising q-value."""
    (n_rows, p), n_covariates = whitened.U.shape, whitened.Q.shape[1]
    if p == 0:
        return []
    search = _Search(whitened.U, response.y, n_rows - n_covariates)
    leads = _leads(search)
    if not leads:
        return []
    fit = refit(whitened, response, np.array(leads))
    variances, df = variance_for(fit).estimate(fit.duals[:, n_covariates:])
    t = fit.values / np.sqrt(variances)
    tests = np.nan_to_num(p_values(t, df), nan=1.0)

    members, misses = [], []
    for k, lead in enumerate(leads):
        squares, left = search.given([other for other in leads if other != lead])
        # Where the sandwich finds more noise than the proxy implies, the evidence is weaker.
        squares *= np.fmin(1, t[k] ** 2 / squares[lead])
        prior = PRIOR * left
        weights = special.softmax((squares * prior / (1 + prior) - np.log1p(prior)) / 2)
        near = np.flatnonzero(np.abs(search.correlations(lead)) >= NEIGHBOUR)
        near = near[np.lexsort((-weights[near], near != lead))]
        held = np.cumsum(weights[near])
        size = np.searchsorted(held, COVERAGE * held[-1]) + 1
        members.append(near[:size])
        misses.append(1 - held[size - 1])
    q = _q_values(tests, np.array(misses), p)
    return [PredictorSet(members[k], float(q[k])) for k in np.lexsort((tests, q))]


def _leads(search: _Search) -> list[int]:
    p = len(search.c)

    def threshold(rank: int) -> float:
        return float(special.stdtrit(search.freedom - rank, ENTRY * rank / p / 2) ** 2)

    leads: list[int] = []
    for _ in range(min(MOST_SIGNALS, p, search.freedom // 4)):
        squares = search.given(leads)[0]
        if squares.max() < threshold(len(leads) + 1):
            break
        leads.append(_best(squares))
    # An early lead may have stood in for two signals. Move each to its best place, given the rest.
    for _ in range(10):
        before = list(leads)
        for lead in before:
            others = [other for other in leads if other != lead]
            squares = search.given(others)[0]
            leads = [*others, _best(squares)] if squares.max() >= threshold(len(leads)) else others
        if sorted(leads) == sorted(before):
            break
    return leads


def _best(squares: Floats) -> int:
    """The first of the largest: predictors can tie exactly, given the leads."""
    return int(np.argmax(squares >= squares.max() * (1 - 1e-9)))


def _q_values(tests: Floats, misses: Floats, p: int) -> Floats:
    """For the sets down to each one, the larger of two estimates of their false share."""
    ranking = np.argsort(tests, kind="stable")
    noise = np.empty(len(tests))
    noise[ranking] = step_up(tests[ranking], p)
    ranking = np.lexsort((tests, np.maximum(noise, misses)))
    count = np.arange(1, len(tests) + 1)
    noise = np.maximum.accumulate(tests[ranking]) * p / count
    false = np.maximum(noise, np.cumsum(misses[ranking]) / count)
    q = np.empty(len(tests))
    q[ranking] = np.minimum.accumulate(false[::-1])[::-1]
    return np.clip(q, 0, 1)
