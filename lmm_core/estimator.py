"""The scikit-learn style estimator (Li, Cai and Li, doi:10.1080/01621459.2021.1888740)."""

from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from lmm_core.arrays import Floats
from lmm_core.design.from_arrays import design_from_arrays
from lmm_core.design.model import INTERCEPT
from lmm_core.fitting.cache import ScoreCache
from lmm_core.fitting.pipeline import fit
from lmm_core.settings import Settings


class QuasiLMM(RegressorMixin, BaseEstimator):
    """Inference in a linear mixed model whose predictors may outnumber its rows.

    Parameters
    ----------
    a : "auto", "cv", a number, or one number for each random factor
        The proxy covariance is a ZZ' + I.
    lam, score_lam : "auto" or a number
        The penalties of the Lasso and of the scores, for standardised predictors.
    method : "calibrated" or "paper"
    fit_intercept, random_intercept : bool
    nested : bool
        With several columns of groups, each is nested in the one before it.
    warm_start : bool
        Keep the scores, so that another response or λ on the same rows and `a` reuses them.
    n_jobs, random_state : int
        The number of threads (None or -1 for every core), and the seed of the folds.
    weights, debias_unwhitened, covariance, cross_fit, folds, level, fdr, fdr_rule, scheduler
        As in `Settings`.

    Attributes
    ----------
    coefficients_, variance_components_, cluster_effects_, predictor_sets_ : DataFrame
    coef_, intercept_ : the sparse coefficients that `predict` uses
    a_ : a number, or a dict by factor when there are several
    lam_, effective_sample_size_, notes_
    result_ : all of the above, with the curve of `a`, the Lasso path and the residuals
    """

    # With metadata routing on, a search or pipeline passes these on without being asked to.
    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("groups", "random_slopes", "covariates"), True
    )

    def __init__(
        self,
        a: Any = "auto",
        lam: str | float = "auto",
        method: str = "calibrated",
        fit_intercept: bool = True,
        random_intercept: bool = True,
        *,
        nested: bool = False,
        score_lam: str | float = "auto",
        weights: str = "none",
        debias_unwhitened: bool = False,
        covariance: Any = "auto",
        cross_fit: bool = False,
        folds: int = 5,
        level: float = 0.95,
        fdr: float = 0.05,
        fdr_rule: str = "bh",
        warm_start: bool = False,
        random_state: int = 0,
        n_jobs: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.a, self.lam, self.method = a, lam, method
        self.fit_intercept, self.random_intercept = fit_intercept, random_intercept
        self.nested, self.score_lam, self.weights = nested, score_lam, weights
        self.debias_unwhitened, self.covariance = debias_unwhitened, covariance
        self.cross_fit, self.folds = cross_fit, folds
        self.level, self.fdr, self.fdr_rule = level, fdr, fdr_rule
        self.warm_start, self.random_state = warm_start, random_state
        self.n_jobs, self.scheduler = n_jobs, scheduler

    def fit(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        random_slopes: Any = None,
        covariates: Any = None,
        test: Any = None,
        kinship: Any = None,
    ) -> Self:
        """Fit frames or arrays, whose rows pair by position.

        `groups` has one column of cluster labels or several. `covariates` are never penalised and
        may hold text. `test` names the predictors to infer. `kinship` is a matrix, or "markers".
        """
        jobs = None if self.n_jobs == -1 else self.n_jobs
        given = self.get_params() | {"seed": self.random_state or 0, "jobs": jobs}
        settings = Settings(**{f.name: given[f.name] for f in fields(Settings) if f.name in given})
        design, encoding = design_from_arrays(
            X, y, groups, random_slopes, covariates, test, kinship,
            self.fit_intercept, self.random_intercept, self.nested,
        )  # fmt: skip
        self._cache = (getattr(self, "_cache", None) or ScoreCache()) if self.warm_start else None
        result = self.result_ = fit(design, settings, cache=self._cache)
        self._encoding, self._factors = encoding, design.factor_names

        self.coefficients_ = result.coefficients.set_index("term")
        self.variance_components_ = result.variance_components
        self.cluster_effects_ = result.cluster_effects
        self.predictor_sets_ = result.predictor_sets
        self.coef_ = result.fitted_coefficients.to_numpy()[len(design.covariate_names) :].copy()
        self.intercept_ = float(result.fitted_coefficients.get(INTERCEPT, 0.0))
        self.a_ = result.a if len(result.a) > 1 else result.a[design.factor_names[0]]
        self.lam_, self.notes_ = result.lam, result.notes
        self.effective_sample_size_ = result.effective_sample_size
        self.n_features_in_ = len(design.predictor_names)
        if isinstance(X, pd.DataFrame):
            self.feature_names_in_ = np.array(design.predictor_names, object)
        else:
            self.__dict__.pop("feature_names_in_", None)
        return self

    def predict(
        self, X: Any, groups: Any = None, random_slopes: Any = None, covariates: Any = None
    ) -> Floats:
        """The fixed part, plus the effects of those clusters in `groups` that the fit saw."""
        check_is_fitted(self)
        rows = self._encoding.encode(X, groups, random_slopes, covariates)
        alpha = self.result_.fitted_coefficients.to_numpy()[: rows.C.shape[1]]
        predicted = rows.C @ alpha + rows.X @ self.coef_
        effects = self.result_.cluster_effects
        for name, codes, Z in zip(self._factors, rows.codes, rows.Z, strict=False):
            own = effects.loc[effects["group"] == name, "estimate"].fillna(0).to_numpy()
            predicted += np.where(codes >= 0, np.vecdot(Z, own.reshape(-1, Z.shape[1])[codes]), 0)
        return predicted

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        random_slopes: Any = None,
        covariates: Any = None,
    ) -> float:
        """R² of `predict`."""
        from sklearn.metrics import r2_score

        predicted = self.predict(X, groups, random_slopes, covariates)
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    __metadata_request__score: ClassVar = {
        "covariates": True,
        "groups": False,
        "random_slopes": False,
    }

    def summary(self) -> str:
        """The fit as text, laid out like lme4's."""
        from lmm_core.output.summary import text_summary

        check_is_fitted(self)
        return text_summary(self.result_)

    def __str__(self) -> str:
        return self.summary() if hasattr(self, "result_") else repr(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
