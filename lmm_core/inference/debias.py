"""Debiased estimates: b_j + w_j'r / w_j'U_j, for a first estimate b, its residual r, a score w_j.

The paper takes the Lasso for b and for the scores. The calibrated method takes least squares on
their supports, and projects each score off the other selected predictors, so that no shrinkage is
left in the estimate or in r.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lmm_core.arrays import Floats, Ints
from lmm_core.inference.refit import Refit
from lmm_core.inference.variances import SmallSampleSandwich, Variance
from lmm_core.lasso.scores import CovariateScores, Scores
from lmm_core.whitening.whitened import Response, Whitened
from lmm_core.workers import Workers, column_chunks

REPRODUCED = 1e-10  # with this share of its square left in its score, a term has no estimate


@dataclass(frozen=True, eq=False)
class Estimates:
    """The covariates, then the scores' targets, in the user's units. NaN where not identified."""

    estimate: Floats
    std_error: Floats
    df: Floats


def debias_lasso(
    whitened: Whitened,
    response: Response,
    active: Ints,
    values: Floats,
    scores: Scores,
    covariates: CovariateScores,
    variance: Variance,
    workers: Workers,
) -> Estimates:
    U = whitened.U
    residual = response.y - U[:, active] @ values
    first = np.zeros(U.shape[1])
    first[active] = values

    def correct(start: Floats, w: Floats, own: Floats) -> Floats:
        return _corrected(start, _normalised(w, own), residual, variance)

    alpha = whitened.covariate_coefficients(response, active, values)
    rows = _each_target(
        U, scores.lasso, scores.targets, lambda j, w: correct(first[j], w, U[:, j]), workers
    )
    return _in_units(whitened, scores, correct(alpha, covariates.lasso, covariates.own), rows)


def debias_refit(
    whitened: Whitened,
    response: Response,
    fit: Refit,
    scores: Scores,
    covariates: CovariateScores,
    variance: Variance,
    workers: Workers,
) -> Estimates:
    U, n_covariates = whitened.U, whitened.Q.shape[1]
    position = np.full(U.shape[1], -1)
    position[fit.selected] = np.arange(len(fit.selected))

    def outside(w: Floats) -> Floats:
        return (w.T - (w.T @ fit.basis) @ fit.basis.T).T

    def fitted_weights(duals: Floats, w: Floats, own: Floats) -> Floats:
        """For a term in the fit, the score projected off the others is w's part outside the fit
        plus its part along the term's dual."""
        along = np.vecdot(duals.T, w.T) / np.vecdot(duals.T, duals.T)  # the projected score × own
        along[np.abs(along) <= REPRODUCED * np.vecdot(own.T, own.T)] = np.nan
        return duals + outside(w) / along

    def predictors(targets: Ints, w: Floats) -> Floats:
        inside = position[targets] >= 0
        weights = _normalised(outside(w), U[:, targets])
        rows = _corrected(0.0, weights, fit.residual, variance, new=True)
        if inside.any():
            k = position[targets[inside]]
            fitted = fitted_weights(
                fit.duals[:, n_covariates + k], w[:, inside], U[:, fit.selected[k]]
            )
            weights[:, inside] = fitted
            rows[:, inside] = _corrected(fit.values[k], fitted, fit.residual, variance)
        return (
            variance.topped_up(weights, rows) if isinstance(variance, SmallSampleSandwich) else rows
        )

    alpha = whitened.covariate_coefficients(response, fit.selected, fit.values)
    weights = fitted_weights(fit.duals[:, :n_covariates], covariates.refit, covariates.own)
    first = _corrected(alpha, weights, fit.residual, variance)
    rows = _each_target(U, scores.refit, scores.targets, predictors, workers)
    return _in_units(whitened, scores, first, rows)


def _corrected(
    start: Floats | float, weights: Floats, residual: Floats, variance: Variance, new: bool = False
) -> Floats:
    """Rows of estimates, variances and degrees of freedom."""
    return np.stack([start + residual @ weights, *variance.estimate(weights, new=new)])


def _normalised(w: Floats, own: Floats) -> Floats:
    """w / w'own, by column."""
    products = np.vecdot(w.T, own.T)
    products[np.abs(products) <= REPRODUCED * np.vecdot(own.T, own.T)] = np.nan
    return w * (1 / products)


def _each_target(
    U: Floats,
    recipes: sparse.csr_array,
    targets: Ints,
    infer: Callable[[Ints, Floats], Floats],
    workers: Workers,
) -> Floats:
    """The scores are as large as U, so they are formed a few at a time."""
    parts = workers.map(
        lambda chunk: infer(targets[chunk], (recipes[chunk] @ U.T).T),
        column_chunks(len(U), len(targets)),
    )
    return np.concatenate([np.empty((3, 0)), *parts], axis=1)


def _in_units(
    whitened: Whitened, scores: Scores, covariates: Floats, predictors: Floats
) -> Estimates:
    estimate, variance, df = np.concatenate([covariates, predictors], axis=1)
    scale = np.concatenate([np.ones(covariates.shape[1]), whitened.scale[scores.targets]])
    known = np.where(np.isnan(estimate) | ~(variance > 0), np.nan, 1.0)
    return Estimates(estimate / scale, known * np.sqrt(np.abs(variance)) / scale, known * df)
