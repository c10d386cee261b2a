"""The statistical core of a fit at a chosen `a`: arrays in, arrays out.

A fit adds tables and notes to this. A simulation calls it directly, for many responses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_core.arrays import Floats, Ints
from lmm_core.errors import InputError
from lmm_core.fitting.folds import assign_folds, fit_fold
from lmm_core.fitting.selection import Selection, fixed_columns, select
from lmm_core.fitting.workspace import Workspace
from lmm_core.inference.debias import Estimates, debias_lasso, debias_refit
from lmm_core.inference.refit import Refit, refit
from lmm_core.inference.sets import PredictorSet, find_sets
from lmm_core.inference.variances import ModelVariance, PlainSandwich, SmallSampleSandwich, Variance
from lmm_core.lasso.penalty import STRICTNESS, Penalty
from lmm_core.lasso.scores import CovariateScores, Scores
from lmm_core.progress import Progress, silent
from lmm_core.settings import Settings
from lmm_core.variance.basis import VarianceFit
from lmm_core.variance.moments import moment_estimates
from lmm_core.variance.reml import Reduced, reml
from lmm_core.whitening.proxy import Ratios
from lmm_core.whitening.whitened import Whitened


@dataclass(frozen=True, eq=False)
class FirstEstimate:
    """The Lasso, or the calibrated method's least squares on the selected predictors."""

    columns: Ints  # of U
    values: Floats
    residual: Floats  # whitened


@dataclass(frozen=True, eq=False)
class Estimation:
    """Each part is computed when it is first asked for."""

    workspace: Workspace
    y: Floats
    ratios: Ratios
    settings: Settings
    progress: Progress = silent  # of the scores

    @property
    def calibrated(self) -> bool:
        return self.settings.method == "calibrated"

    @cached_property
    def selection(self) -> Selection:
        return select(self.workspace, self.y, self.ratios, self.settings.lam, self.settings.weights)

    @cached_property
    def first(self) -> FirstEstimate:
        if self.calibrated:
            return FirstEstimate(self._refit.selected, self._refit.values, self._refit.residual)
        lasso = self.selection.lasso
        return FirstEstimate(lasso.active, lasso.values, lasso.residual)

    @cached_property
    def residual(self) -> Floats:
        """y − Cα̂ − Xβ̂, not whitened, sorted by block."""
        return self.selection.whitened.proxy.power(0.5) @ self.first.residual

    @cached_property
    def variance_fit(self) -> VarianceFit:
        workspace, proxy = self.workspace, self.selection.whitened.proxy
        structure, components = workspace.structure, workspace.components(self.settings.covariance)
        if self.settings.cross_fit:
            return moment_estimates(components, proxy, self._cross_fitted_residuals())
        if not self.calibrated:
            everywhere = np.ones(structure.blocks.count, bool)
            return moment_estimates(components, proxy, [(self.residual, everywhere)])
        # An omitted effect biases σ²_e more than a chance selection does, so the bar is lower here.
        fixed = fixed_columns(workspace, self.selection.whitened, self.selection.refitted(2))
        return reml(Reduced.of(components, fixed, self.y[structure.order]))

    @cached_property
    def debiasing(self) -> Whitened:
        """The design on which scores are taken."""
        if self.settings.debias_unwhitened:
            return self.workspace.whitened(Ratios((0.0,) * len(self.ratios.a)))
        return self.selection.whitened

    @cached_property
    def scores(self) -> tuple[Scores, CovariateScores]:
        whitened, lam = self.debiasing, self.settings.score_lam
        n_rows, p = whitened.U.shape
        if self.calibrated:
            penalty = Penalty.of(whitened.independent_rows, p, lam, STRICTNESS)
        else:
            penalty = Penalty.of(n_rows, p, lam)
        return self.workspace.scores(whitened, penalty, self.progress)

    @cached_property
    def estimates(self) -> Estimates:
        columns, whitened, workers = self.first.columns, self.debiasing, self.workspace.workers
        response = whitened.response(self.y)
        if self.calibrated:
            same = whitened is self.selection.whitened
            fit = self._refit if same else refit(whitened, response, columns)
            variance = self._variance_for(whitened, fit)
            return debias_refit(whitened, response, fit, *self.scores, variance, workers)

        values = (
            self.first.values * whitened.scale[columns] / self.selection.whitened.scale[columns]
        )
        structure = self.workspace.structure
        if structure.allows_sandwich:
            variance = PlainSandwich(structure.blocks, response.y - whitened.U[:, columns] @ values)
        else:
            variance = ModelVariance.of(whitened.proxy, self.variance_fit, normal=True)
        return debias_lasso(whitened, response, columns, values, *self.scores, variance, workers)

    @cached_property
    def sets(self) -> list[PredictorSet]:
        if self.workspace.design.tested is not None:
            return []
        return find_sets(self.selection.stepwise, self._robust_test)

    def _robust_test(self, columns: list[int]) -> tuple[Floats, Floats]:
        whitened = self.selection.whitened
        fit = refit(whitened, self.selection.response, np.array(columns))
        variance, weights = self._variance_for(whitened, fit), fit.duals[:, -len(columns) :]
        rows = np.stack([fit.values, *variance.estimate(weights)])
        if isinstance(variance, SmallSampleSandwich):
            rows = variance.topped_up(weights, rows)
        return fit.values / np.sqrt(np.where(rows[1] > 0, rows[1], np.nan)), rows[2]

    def _variance_for(self, whitened: Whitened, fit: Refit) -> Variance:
        """The small-sample variance of estimates from a least-squares fit."""
        structure = self.workspace.structure
        if structure.allows_sandwich:
            return SmallSampleSandwich.of(structure.blocks, fit.basis, fit.residual)
        return ModelVariance.of(whitened.proxy, self.variance_fit, normal=False)

    @cached_property
    def _refit(self) -> Refit:
        return refit(self.selection.whitened, self.selection.response, self.selection.refitted())

    def _cross_fitted_residuals(self) -> list[tuple[Floats, np.ndarray]]:
        structure, selection = self.workspace.structure, self.selection
        if structure.blocks.count < 2:
            raise InputError(
                "Cross-fitting splits the independent blocks of rows in two, and the random "
                "factors join all rows into one. Turn cross-fitting off."
            )
        halves = assign_folds(self.workspace.design, structure, 2, self.settings.seed) == 0
        folds = []
        for half in (halves, ~halves):
            training = np.repeat(~half, structure.blocks.sizes)
            fit = fit_fold(
                selection.whitened,
                selection.response.y,
                training,
                self.settings.lam,
                refit=self.calibrated,
            )
            folds.append((selection.whitened.proxy.power(0.5) @ fit.residual, half))
        return folds
