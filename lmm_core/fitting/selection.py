"""The Lasso of the response at one `a`, and the predictors that it selects."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lmm_core.arrays import Floats, Ints
from lmm_core.errors import InputError
from lmm_core.fitting.workspace import Workspace
from lmm_core.inference.refit import firm_selection
from lmm_core.lasso.penalty import Penalty, response_floor
from lmm_core.lasso.problem import Columns, Problem, Solution
from lmm_core.whitening.whitened import Response, Whitened

FIRMNESS = 2.0


@dataclass(frozen=True, eq=False)
class Selection:
    whitened: Whitened
    response: Response
    sigma: float
    lasso: Solution  # with coefficients for the columns of U
    problem: Problem
    firm: Ints  # the columns of U that the calibrated method refits


def select(
    workspace: Workspace, y: Floats, a: tuple[float, ...], lam: str | float, weights: str = "none"
) -> Selection:
    whitened = workspace.whitened(a)
    U, response = whitened.U, whitened.response(y)
    n_rows, p = U.shape
    if np.linalg.norm(response.y) <= 1e-11 * np.linalg.norm(response.overlap):
        raise InputError(
            f"The covariates reproduce the response {workspace.design.response} exactly, so "
            "nothing is left to explain. Leave out the covariate that is computed from it."
        )
    problem = Problem(Columns(U), response.y)
    sigma, lasso = problem.tuned(Penalty.of(n_rows, p, lam), response_floor(response.y))
    if weights == "ridge" and p > 0:
        # Dividing a column by its weight multiplies its penalty by it.
        scale = workspace.ridge(whitened).weights(U, response.y)
        problem = Problem(Columns(U, scale=scale), response.y)
        weighted = problem.solve(0.0, lasso.lam)
        lasso = replace(weighted, values=weighted.values / scale[weighted.active])
        firm = firm_selection(whitened, response.y, lasso.active, 0.0)
    else:
        firm = firm_selection(whitened, response.y, lasso.active, FIRMNESS * math.log(max(p, 1)))
    return Selection(whitened, response, sigma, lasso, problem, np.sort(firm))


def fixed_columns(workspace: Workspace, selection: Selection) -> Floats:
    """The covariates and the firm predictors as the user gave them, sorted by block."""
    design = workspace.design
    chosen = design.X[:, selection.whitened.kept[selection.firm]]
    return np.column_stack([design.C, chosen])[workspace.structure.order]
