"""Least squares on the covariates and a few selected predictors."""

from dataclasses import dataclass

import numpy as np

from lmm_core.arrays import Floats, Ints
from lmm_core.whitening.whitened import Response, Whitened


@dataclass(frozen=True, eq=False)
class Refit:
    selected: Ints  # columns of U
    values: Floats  # their coefficients
    basis: Floats  # (rows, covariates + selected), orthonormal
    # (rows, covariates + selected): each coefficient is its column times the whitened response.
    duals: Floats
    residual: Floats


def refit(whitened: Whitened, response: Response, selected: Ints) -> Refit:
    Q = whitened.Q
    basis, triangle = np.linalg.qr(whitened.U[:, selected])
    duals = basis @ np.linalg.inv(triangle).T
    covariate_duals = (Q - duals @ whitened.overlap[:, selected].T) @ np.linalg.inv(whitened.R).T
    return Refit(
        selected,
        response.y @ duals,
        np.column_stack([Q, basis]),
        np.column_stack([covariate_duals, duals]),
        response.y - basis @ (response.y @ basis),
    )


def firm_selection(whitened: Whitened, y: Floats, active: Ints, threshold: float) -> Ints:
    """Drop the weakest of `active` until each has a least-squares t² of `threshold` or more."""
    columns = whitened.U[:, active]
    inverse = np.linalg.inv(columns.T @ columns)
    products = y @ columns
    while len(active):
        values = inverse @ products
        freedom = len(y) - whitened.Q.shape[1] - len(active)
        squares = values**2 / np.diag(inverse)
        weakest = int(np.argmin(squares))
        if freedom > 1 and squares[weakest] * freedom >= threshold * (y @ y - values @ products):
            break
        keep = np.arange(len(active)) != weakest
        inverse = inverse - np.outer(inverse[weakest], inverse[weakest]) / inverse[weakest, weakest]
        active, products, inverse = active[keep], products[keep], inverse[np.ix_(keep, keep)]
    return active
