"""Plotly figures of a result, for the dashboard and the report."""

from lmm_core.figures.clusters import caterpillar_plot, cluster_size_histogram, variance_plot
from lmm_core.figures.coefficients import forest_plot, volcano_plot
from lmm_core.figures.locus import locus_plot, locus_response_plot
from lmm_core.figures.manhattan import manhattan_plot
from lmm_core.figures.power import power_plot
from lmm_core.figures.qq import p_value_histogram, p_value_qq_plot, qq_plot
from lmm_core.figures.quantiles import inflation_factor
from lmm_core.figures.residuals import residual_plot, residual_qq_plot
from lmm_core.figures.scan import scan_plot, traits_plot
from lmm_core.figures.tuning import a_curve_plot, lasso_path_plot

__all__ = [
    "a_curve_plot",
    "caterpillar_plot",
    "cluster_size_histogram",
    "forest_plot",
    "inflation_factor",
    "lasso_path_plot",
    "locus_plot",
    "locus_response_plot",
    "manhattan_plot",
    "p_value_histogram",
    "p_value_qq_plot",
    "power_plot",
    "qq_plot",
    "residual_plot",
    "residual_qq_plot",
    "scan_plot",
    "traits_plot",
    "variance_plot",
    "volcano_plot",
]
