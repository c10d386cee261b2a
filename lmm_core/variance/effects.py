"""Predicted cluster effects γ̂ = Ψ Z'Σ_θ⁻¹ r, and the tables that report a variance fit.

An effect's standard error is the conditional one that lme4 gives, √diag(Ψ − Ψ Z'Σ_θ⁻¹Z Ψ): it takes
θ and the fixed effects as known.
"""

import numpy as np
import pandas as pd

from lmm_core.arrays import Floats
from lmm_core.design.model import RESIDUAL
from lmm_core.variance.basis import VarianceFit


def cluster_effects(fit: VarianceFit, residuals: Floats) -> tuple[pd.DataFrame, Floats]:
    """The table of effects, and each row's Zγ̂. Rows are sorted by block."""
    components, structure = fit.components, fit.components.structure
    inverses = [np.linalg.inv(sigma) for sigma in components.covariances(fit.theta)]
    inside = structure.coordinates(residuals[:, None])
    tables, predicted = [], np.zeros(len(residuals))
    for f, (factor, own) in enumerate(zip(structure.factors, components.slices, strict=True)):
        psi, scaling = components.bases[f].scaled(fit.theta[own]), factor.scaling
        shape = (len(factor.labels), len(factor.terms))
        effects, explained = np.empty(shape), np.empty(shape)
        for batch, inverse, r in zip(structure.batches, inverses, inside, strict=True):
            loadings = batch.loadings[f]
            shared = loadings.times(psi)
            effects[loadings.clusters] = np.einsum("brcq,br->bcq", shared, (inverse @ r)[..., 0])
            shared = shared @ scaling.T
            weighted = (inverse @ shared.reshape(*r.shape[:2], -1)).reshape(shared.shape)
            explained[loadings.clusters] = np.sum(shared * weighted, axis=1)
        own_size = np.ones(shape[0]) if factor.relation is None else np.diag(factor.relation)
        prior = np.outer(own_size, np.diag(scaling @ psi @ scaling.T))
        # A kinship's scaling belongs to K, so its effects are already in the response's units.
        unit = 1.0 if factor.relation is None else 1 / scaling[0, 0]
        known = 1.0 if fit.identified[own].all() and fit.identified[-1] else np.nan
        if known == 1:
            predicted += np.vecdot(factor.Z, effects[factor.codes])[structure.order]
        table = {
            "group": factor.name,
            "cluster": np.repeat(np.array(factor.labels, object), shape[1]),
            "term": factor.terms * shape[0],
            "size": np.repeat(np.bincount(factor.codes), shape[1]),
            "estimate": known * unit * (effects @ scaling.T).ravel(),
            "std_error": known * unit * np.sqrt(np.maximum(prior - explained, 0)).ravel(),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True), predicted


def reported(fit: VarianceFit) -> tuple[Floats, Floats]:
    """Estimates and standard errors in the user's units; NaN where they are not identified."""
    report = fit.components.report()
    known = np.where((report != 0) @ ~fit.identified, np.nan, 1.0)
    variances = np.maximum(np.diag(report @ fit.covariance @ report.T), 0)
    return known * (report @ fit.theta), known * np.sqrt(variances)


def components_table(fit: VarianceFit) -> pd.DataFrame:
    parts = zip(fit.components.structure.factors, fit.components.bases, strict=True)
    rows = [(factor.name, term) for factor, basis in parts for term in basis.terms]
    table = pd.DataFrame([*rows, (RESIDUAL, "")], columns=["group", "term"])
    table["estimate"], table["std_error"] = reported(fit)
    return table


def variance_shares(fit: VarianceFit) -> dict[str, float]:
    """Each factor's part of Tr Σ_θ."""
    components = fit.components
    traces = sum(np.einsum("jbrr->j", part) for part in components.derivatives)
    parts = fit.theta * np.append(np.asarray(traces)[:-1], len(components.structure.order))
    total = parts.sum() if fit.identified.all() else np.nan
    named = zip(components.structure.factors, components.slices, strict=True)
    shares = {factor.name: float(parts[own].sum() / total) for factor, own in named}
    return shares | {RESIDUAL: float(parts[-1] / total)}
