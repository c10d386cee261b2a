"""Sets of correlated predictors, of which at least one has an effect.

A stepwise search finds a lead for each separate signal. Given the other leads, each predictor has a
least-squares t², and a weight proportional to its Bayes factor for being that signal, as in one
effect of SuSiE (Wang, Sarkar, Carbonetto and Stephens 2020). A set is the lead's most probable
neighbours. It is false if the signal is noise, which the lead's sandwich test judges, or if the
causal predictor is outside it, which the weights judge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from lmm_core.arrays import Floats, Ints
from lmm_core.inference.multiplicity import p_values, step_up
from lmm_core.inference.stepwise import Stepwise, best

MOST_SIGNALS = 50
NEIGHBOUR = 0.3  # a member's least |correlation| with its lead
COVERAGE = 0.99  # of the neighbours' weight
ENTRY = 0.25  # the k-th lead needs a least-squares p-value below ENTRY × k / p
PRIOR = 25.0  # the variance of a true signal's t

# From some columns of U, fitted together, to their robust t statistics and degrees of freedom.
RobustTest = Callable[[list[int]], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class PredictorSet:
    members: Ints  # columns of U: the lead, then the others by falling weight
    q_value: float


def find_sets(search: Stepwise, robust_test: RobustTest) -> list[PredictorSet]:
    """The sets, by rising q-value."""
    leads = _leads(search)
    if not leads:
        return []
    t, df = robust_test(leads)
    tests = p_values(t, df)
    # Leads that are noise absorb residual variance and flatter each other, so each must also pass
    # with only the stronger ones beside it.
    ranking = np.argsort(tests, kind="stable")
    for count, k in enumerate(ranking[:-1], 1):
        alone = p_values(*robust_test([leads[i] for i in ranking[:count]]))[-1]
        tests[k] = np.maximum(tests[k], alone)
    tests = np.nan_to_num(tests, nan=1.0)

    found = [_neighbours(search, leads, lead, t[k]) for k, lead in enumerate(leads)]
    q = _q_values(tests, np.array([miss for _, miss in found]), len(search.c))
    return [PredictorSet(found[k][0], float(q[k])) for k in np.lexsort((tests, q))]


def _leads(search: Stepwise) -> list[int]:
    p = len(search.c)

    def threshold(rank: int) -> float:
        return float(special.stdtrit(search.freedom - rank, ENTRY * rank / p / 2) ** 2)

    leads: list[int] = []
    for _ in range(min(MOST_SIGNALS, p, search.freedom // 4)):
        squares = search.given(leads)[0]
        if squares.max() < threshold(len(leads) + 1):
            break
        leads.append(best(squares))
    # An early lead may have stood in for two signals. Move each to its best place, given the rest.
    for _ in range(10):
        before = list(leads)
        for lead in before:
            others = [other for other in leads if other != lead]
            squares = search.given(others)[0]
            leads = [*others, best(squares)] if squares.max() >= threshold(len(leads)) else others
        if sorted(leads) == sorted(before):
            break
    return leads


def _neighbours(search: Stepwise, leads: list[int], lead: int, t: float) -> tuple[Ints, float]:
    """The lead's set, and the probability that its signal comes from a predictor outside it."""
    squares, left = search.given([other for other in leads if other != lead])
    # Where the sandwich finds more noise than the proxy implies, the evidence is weaker.
    squares *= np.fmin(1, t**2 / squares[lead])
    prior = PRIOR * left
    weights = special.softmax((squares * prior / (1 + prior) - np.log1p(prior)) / 2)
    near = np.flatnonzero(np.abs(search.correlations([lead])[0]) >= NEIGHBOUR)
    near = near[np.lexsort((-weights[near], near != lead))]
    held = np.cumsum(weights[near])
    size = np.searchsorted(held, COVERAGE * held[-1]) + 1
    return near[:size], float(1 - held[size - 1])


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
