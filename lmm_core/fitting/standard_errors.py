"""Which variance a design's standard errors rest on, and how to say so."""

from collections.abc import Callable

from lmm_core.arrays import Floats
from lmm_core.inference.refit import Refit
from lmm_core.inference.variances import (
    ModelVariance,
    PlainSandwich,
    SmallSampleSandwich,
    Variance,
    WhiteNoise,
)
from lmm_core.variance.basis import VarianceFit
from lmm_core.whitening.proxy import Proxy
from lmm_core.whitening.structure import Structure


def plain_variance(proxy: Proxy, residual: Floats, fitted: Callable[[], VarianceFit]) -> Variance:
    """The paper's. `fitted` is called only if the variance components are needed."""
    if proxy.structure.allows_sandwich:
        return PlainSandwich(proxy.structure.blocks, residual)
    return ModelVariance.of(proxy, fitted(), normal=True)


def small_sample_variance(proxy: Proxy, fit: Refit, fitted: Callable[[], VarianceFit]) -> Variance:
    """Of estimates from a least-squares fit."""
    if proxy.structure.allows_sandwich:
        return SmallSampleSandwich.of(proxy.structure.blocks, fit.basis, fit.residual)
    return ModelVariance.of(proxy, fitted(), normal=False)


def whitened_variance(structure: Structure, fit: Refit) -> Variance:
    """Of a least-squares fit on rows that were whitened by the clusters and the background."""
    if structure.outermost is not None and structure.blocks.count >= 10:
        return SmallSampleSandwich.of(structure.blocks, fit.basis, fit.residual)
    freedom = len(fit.basis) - fit.basis.shape[1]
    return WhiteNoise(float(fit.residual @ fit.residual) / freedom, freedom)


def variance_estimator(structure: Structure, sandwich: str) -> str:
    """A phrase. `sandwich` is the method's: CR0 or CR2."""
    if not structure.allows_sandwich:
        return "model-based variance from the estimated variance components"
    outermost = structure.outermost
    units = "independent blocks" if outermost is None else f"clusters of {outermost.name}"
    return f"{sandwich} sandwich over {structure.blocks.count:,} {units}"
