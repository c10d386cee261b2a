"""What a reader of a fit should be told: what was set aside, not identified or not converged."""

from collections.abc import Iterator

import numpy as np

from lmm_core.design.model import RESIDUAL
from lmm_core.fitting.choose_a import Choice
from lmm_core.fitting.estimation import Estimation
from lmm_core.fitting.standard_errors import variance_notes
from lmm_core.variance.effects import variance_shares
from lmm_core.whitening.aliases import NO_TWIN

FAR_ABOVE = 4


def fit_notes(estimation: Estimation, choice: Choice) -> Iterator[str]:
    yield from _predictors(estimation)
    yield from _standard_errors(estimation)
    yield from _variance_components(estimation)
    yield from _large_a(estimation)
    if failed := np.sum(~estimation.estimates.converged):
        yield (
            f"The solver did not converge for the scores of {failed:,} of the terms; their notes "
            "say which. Do not rely on their results. A larger lambda for the scores may help."
        )
    if not estimation.selection.lasso.converged:
        yield "The Lasso did not converge, so do not rely on this fit. A larger lambda may help."
    if not choice.converged:
        yield "A solver did not converge while choosing a. The fit is valid for any a."


def _predictors(estimation: Estimation) -> Iterator[str]:
    selection, design = estimation.selection, estimation.workspace.design
    twin, p = selection.whitened.twin, len(selection.whitened.kept)
    constant = int(np.sum(twin == NO_TWIN))
    if constant:
        yield (
            f"Set aside {constant:,} of the predictors for being constant or a combination of the "
            "covariates."
        )
    if aliased := len(twin) - constant - p:
        yield (
            f"Set aside {aliased:,} of the predictors for being aliased: each is a copy of an "
            f"earlier one, up to sign, units and the covariates. That leaves {p:,} in the model."
        )
    if unknown := int(np.isnan(estimation.estimates.estimate).sum()):
        yield (
            f"No estimate exists for {unknown:,} of the terms, because a few others reproduce each "
            "exactly and its own effect is not identified."
            + (" They can still belong to a predictor set." if design.tested is None else "")
        )
    if design.tested is not None and p:
        yield (
            "Only the chosen predictors were tested: the false discovery rate is over those, and "
            "predictor sets were not searched for."
        )
    if estimation.settings.weights == "ridge" and p:
        yield (
            "Ridge weights belong to the paper's method, so this fit uses it. They use the "
            "response twice, which overfits and can report many false discoveries. Run the trust "
            "check before you rely on this fit."
        )
    if (selected := len(estimation.first.columns)) > len(design.y) / 10 and p > len(design.y) / 2:
        yield (
            f"The fit uses {selected:,} predictors for {len(design.y):,} rows. The method assumes "
            "few, so standard errors and the noise variance may be too small."
        )


def _standard_errors(estimation: Estimation) -> Iterator[str]:
    structure, estimates = estimation.workspace.structure, estimation.estimates
    yield from variance_notes(structure, estimation.method.sandwich)
    if lone := int(np.sum(np.isnan(estimates.std_error) & ~np.isnan(estimates.estimate))):
        yield f"No standard error exists for {lone:,} of the terms: one cluster determines each."


def _large_a(estimation: Estimation) -> Iterator[str]:
    proxy, shares = estimation.selection.whitened.proxy, variance_shares(estimation.variance_fit)
    # Whitening must shrink a good part of the rows for the excess to matter.
    if estimation.workspace.design.X.size and proxy.participation < 0.7 * len(estimation.y):
        for factor, a in zip(proxy.structure.factors, proxy.ratios.a, strict=True):
            ratio = shares[factor.name] / shares[RESIDUAL] / len(factor.terms)
            if a > FAR_ABOVE * max(ratio, 0.5):
                yield (
                    f"a = {a:g} is far above the estimated variance ratio of {factor.name}, "
                    f"{ratio:.2g}. The Lasso then selects noise, and the paper's intervals for "
                    "real effects can be too narrow. Compare with an a near that ratio."
                )


def _variance_components(estimation: Estimation) -> Iterator[str]:
    fit, factors = estimation.variance_fit, estimation.workspace.structure.factors
    parts = zip(factors, fit.components.slices, strict=True)
    unknown = [factor.name for factor, part in parts if not fit.identified[part].all()]
    if not fit.identified[-1]:
        yield (
            "The noise variance is not identified, because no cluster has more rows than random "
            f"effects. The variance components of {', '.join([*unknown, RESIDUAL])} and the "
            "cluster effects are left empty; the rest of the fit stands."
        )
    elif unknown:
        yield (
            f"A variance component of {', '.join(unknown)} is not identified: the design cannot "
            "tell it from another component or from the covariates. It and the cluster effects are "
            "left empty; the rest of the fit stands."
        )
    for name in fit.on_boundary:
        if name in unknown:
            continue
        if any(factor.name == name and len(factor.terms) == 1 for factor in factors):
            yield (
                f"The variance of {name} is estimated as zero: its clusters differ no more than "
                "noise would make them. A negative estimate was projected onto that boundary, so "
                "its standard error is only a rough guide."
            )
        else:
            yield (
                f"The estimated covariance of {name} was not positive semidefinite and was "
                "projected onto its boundary: a variance is zero, or a correlation is ±1. Its "
                "standard error is only a rough guide."
            )
    if not fit.converged:
        yield "The variance components did not converge. Try a diagonal or identity covariance."
