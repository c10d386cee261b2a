"""The predictors' tests against what chance alone would give."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.special import ndtri

from lmm_core.arrays import Floats
from lmm_core.figures import quantiles, theme
from lmm_core.figures.coefficients import MINUS_LOG_P
from lmm_core.figures.predictors import NO_PREDICTORS, name_each_once, predictor_points
from lmm_core.fitting.result import Result

NORMAL_QUANTILE = "Normal quantile"
_BAND = "95% band with no effects"
_BINS = 20


def qq_plot(
    result: Result, baseline: Result | None = None, truth: pd.Series | None = None
) -> go.Figure:
    """The normal QQ plot of the z-scores, beside that of `baseline`, the same fit at a = 0."""
    if quantiles.tested_predictors(result).empty:
        return theme.blank(NO_PREDICTORS)
    figure = theme.new_figure(NORMAL_QUANTILE, "z-score", height=470)
    panels = [result] if baseline is None else [result, baseline]
    traces = []
    for suffix, panel in zip(("", "2"), panels, strict=False):
        traces += [trace.update(xaxis=f"x{suffix}") for trace in _qq_traces(panel, truth)]
        figure.add_annotation(
            text=f"<b>{_name_a(panel)}</b><br>Inflation {quantiles.inflation_factor(panel):.2f}",
            xref=f"x{suffix} domain",
            yref="paper",
            x=0.02,
            y=0.99,
            align="left",
            showarrow=False,
            font_size=14,
        )
    if baseline is not None:
        second = {"domain": [0.52, 1], "anchor": "y", "title": figure.layout.xaxis.title}
        figure.update_layout(xaxis_domain=[0, 0.48], xaxis2=second)
    figure.update_yaxes(showgrid=False, showline=True, linecolor=theme.GREY)
    return figure.add_traces(name_each_once(traces))


def _name_a(result: Result) -> str:
    if len(set(result.a.values())) == 1:
        return f"a = {next(iter(result.a.values())):.3g}"
    return "a = " + ", ".join(
        f"{a:.3g} ({theme.short_label(name)})" for name, a in result.a.items()
    )


def _qq_traces(result: Result, truth: pd.Series | None) -> list[Any]:
    table = quantiles.tested_predictors(result)
    z = quantiles.normal_scores(table)
    order = np.argsort(z, kind="stable")
    expected = ndtri(quantiles.plotting_positions(len(z)))
    positions, low, high = quantiles.uniform_band(len(z))
    traces = [theme.band(ndtri(positions), ndtri(low), ndtri(high), _BAND)]
    if result.check is not None:
        x, low, high = result.check.envelope[["expected", "low", "high"]].to_numpy().T
        traces.append(theme.band(x, low, high, "Simulated for this design", theme.ORANGE))
    traces.append(through_quartiles(expected, z))
    hover = "z = %{y:.2f}, expected %{x:.2f}"
    return traces + predictor_points(table.iloc[order], expected, z[order], hover, truth)


def through_quartiles(expected: Floats, values: Floats) -> go.Scatter:
    intercept, slope = quantiles.quartile_line(values)
    ends = expected[[0, -1]]
    return theme.line(ends, intercept + slope * ends, "Quartile line", dash="dash")


def p_value_qq_plot(result: Result, truth: pd.Series | None = None) -> go.Figure:
    """Observed against expected −log10 p, which spreads out the smallest p-values."""
    table = quantiles.tested_predictors(result)
    if table.empty:
        return theme.blank(NO_PREDICTORS)
    observed = quantiles.minus_log10_p(table)
    order = np.argsort(-observed, kind="stable")
    expected = -np.log10(quantiles.plotting_positions(len(table)))
    positions, low, high = -np.log10(quantiles.uniform_band(len(table)))
    hover = "Observed %{y:.2f}, expected %{x:.2f}"
    figure = theme.new_figure(f"Expected {MINUS_LOG_P}", f"Observed {MINUS_LOG_P}", height=420)
    return figure.add_traces(
        [
            theme.band(positions, high, low, _BAND),
            theme.line([0, expected[0]], [0, expected[0]], "Expected", dash="dash"),
            *predictor_points(table.iloc[order], expected, observed[order], hover, truth),
        ]
    )


def p_value_histogram(result: Result) -> go.Figure:
    p_values = quantiles.tested_predictors(result)["p_value"]
    if p_values.empty:
        return theme.blank(NO_PREDICTORS)
    counts, edges = np.histogram(p_values, bins=_BINS, range=(0, 1))
    figure = theme.new_figure("p-value", "Predictors", height=420)
    figure.add_bar(
        x=(edges[:-1] + edges[1:]) / 2,
        y=counts,
        customdata=np.c_[edges[:-1], edges[1:]],
        marker_color=theme.BLUE,
        showlegend=False,
        hovertemplate="%{y} from %{customdata[0]:.2f} to %{customdata[1]:.2f}<extra></extra>",
    )
    flat = [len(p_values) / _BINS] * 2
    figure.add_trace(theme.line([0, 1], flat, "With no effects", theme.VERMILION, dash="dash"))
    return figure.update_layout(bargap=0.06, showlegend=True)
