"""Choosing `a`: by hand, by cross-validation over whole clusters, or as the variance ratio η/σ²_e."""

from dataclasses import dataclass, field

import numpy as np

from lmm_core.arrays import Floats
from lmm_core.errors import InputError
from lmm_core.fitting.folds import assign_folds, fit_fold
from lmm_core.fitting.selection import fixed_columns, select
from lmm_core.fitting.workspace import Workspace
from lmm_core.progress import Progress
from lmm_core.settings import Settings
from lmm_core.variance.reml import Reduced, reml

GRID = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
LARGEST_RATIO = 1e4
CROSS_VALIDATION = "Cross-validated mean squared error"
DEVIANCE = "Restricted deviance above its minimum"


@dataclass(frozen=True, eq=False)
class Choice:
    a: tuple[float, ...]
    criterion: str = ""
    curve: Floats = field(default_factory=lambda: np.empty((0, 3)))  # a, criterion, std_error
    converged: bool = True


def choose_a(workspace: Workspace, y: Floats, settings: Settings, progress: Progress) -> Choice:
    names = workspace.design.factor_names
    if isinstance(settings.a, float):
        return Choice((settings.a,) * len(names))
    if isinstance(settings.a, tuple):
        if len(settings.a) != len(names):
            raise InputError(
                f"a has {len(settings.a)} values. Give one, or one for each random factor in this "
                f"order: {', '.join(names)}."
            )
        return Choice(settings.a)
    one_grouping = len(names) == 1 and not workspace.structure.has_kinship
    if settings.a == "cv" or (settings.method == "paper" and one_grouping):
        return _cross_validated(workspace, y, settings, progress)
    return _variance_ratio(workspace, y, progress)


def _cross_validated(
    workspace: Workspace, y: Floats, settings: Settings, progress: Progress
) -> Choice:
    structure = workspace.structure
    blocks = structure.blocks
    if blocks.count < 2:
        raise InputError(
            "Cross-validation holds out independent blocks of rows, and the random factors join all "
            "rows into one. Set a to auto, which uses the estimated variance ratios, or to a number."
        )
    count = min(settings.folds, blocks.count)
    fold_of_row = np.repeat(
        assign_folds(workspace.design, structure, count, settings.seed), blocks.sizes
    )
    held_out = [fold_of_row == fold for fold in range(count)]
    errors, converged = [], True
    for step, a in enumerate(GRID):
        progress("Choosing a by cross-validation", step / len(GRID))
        predicted, done = _held_out_errors(workspace, y, a, held_out, settings.lam)
        errors.append(np.add.reduceat(predicted**2, blocks.starts[:-1]))
        converged &= done

    totals = np.array(errors) / len(y)  # (grid, blocks)
    curve = totals.sum(axis=1)
    spread = np.std(totals - curve[:, None] * blocks.sizes / len(y), axis=1, ddof=1)
    # In a balanced design `a` may change nothing, and rounding must not pick the winner.
    best = int(np.argmax(curve <= curve.min() * (1 + 1e-9)))
    table = np.column_stack([GRID, curve, spread * np.sqrt(blocks.count)])
    return Choice((GRID[best],) * len(structure.factors), CROSS_VALIDATION, table, converged)


def _held_out_errors(
    workspace: Workspace, y: Floats, a: float, held_out: list[np.ndarray], lam: str | float
) -> tuple[Floats, bool]:
    """y − Cα̂ − Xβ̂ for each row, from the fit that held it out."""
    whitened = workspace.whitened((a,) * len(workspace.structure.factors))
    response = whitened.response(y).y
    fits = workspace.workers.map(lambda rows: fit_fold(whitened, response, ~rows, lam), held_out)
    errors = np.select(held_out, [fit.residual for fit in fits])
    return whitened.proxy.power(0.5) @ errors, all(fit.converged for fit in fits)


def _variance_ratio(workspace: Workspace, y: Floats, progress: Progress) -> Choice:
    """Select at a = 1, estimate the ratios with those predictors, and repeat once at the estimate."""
    structure, components = workspace.structure, workspace.components("ratio")
    # With few rows outside the random effects' span, σ²_e is barely identified and may come out as 0.
    cap = LARGEST_RATIO if components.rows_outside >= 0.1 * len(y) else GRID[-1]
    a, firm, theta = (1.0,) * len(structure.factors), None, None
    for step in range(2):
        progress("Estimating the variance ratio for a", step / 2)
        selection = select(workspace, y, a, "auto")
        if firm is not None and np.array_equal(firm, selection.firm):
            break
        firm = selection.firm
        data = Reduced.of(components, fixed_columns(workspace, selection), y[structure.order])
        del selection  # so that a large whitened design can be freed before the next is made
        fit = reml(data, theta)
        theta = fit.theta
        # Two digits are all that matter, and can be typed back to repeat the fit.
        a = tuple(float(f"{min(round(eta / theta[-1], 4), cap):.2g}") for eta in theta[:-1])

    if len(a) > 1 or structure.has_kinship:
        return Choice(a, DEVIANCE, converged=fit.converged)
    grid = np.unique([*GRID, *np.outer(a, [0.25, 0.5, 1, 2, 4])[0]])
    deviance = np.array([data.deviance(np.array([ratio])) for ratio in grid])
    curve = np.column_stack([grid, deviance - deviance.min(), np.full(len(grid), np.nan)])
    return Choice(a, DEVIANCE, curve, fit.converged)
