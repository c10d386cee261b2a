"""Estimates: their intervals in a forest plot, and their size against their evidence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from lmm_core.figures import theme
from lmm_core.figures.genome import thinned
from lmm_core.figures.predictors import NO_PREDICTORS, always_drawn, predictor_points
from lmm_core.figures.quantiles import minus_log10_p, tested_predictors
from lmm_core.fitting.result import Result

FOREST_ROWS = 20
MINUS_LOG_P = "−log<sub>10</sub> p"


def forest_plot(
    result: Result, terms: Sequence[str] | None = None, truth: pd.Series | None = None
) -> go.Figure:
    """The intervals of `terms`. By default: the strongest predictors, or with none, all terms."""
    table = result.coefficients
    if terms is None:
        strongest = tested_predictors(result).nsmallest(FOREST_ROWS, "p_value")
        terms = list(strongest["term"] if len(strongest) else table["term"])
    table = table[table["term"].isin(list(terms))].set_index("term", drop=False)
    table = table.loc[list(terms)].dropna(subset="estimate")
    if table.empty:
        return theme.blank("No term with an estimate is chosen.")

    interval = f"{100 * result.settings.level:g}% interval"
    figure = theme.new_figure(f"Effect on {theme.short_label(result.response)} ({interval})", "")
    table = table.assign(row=np.arange(len(table)))
    found = table["discovery"].to_numpy(bool)
    covariate = (table["role"] == "covariate").to_numpy()
    for rows, name, colour, symbol in (
        (found, "Discovery", theme.VERMILION, "diamond"),
        (~found & ~covariate, "Predictor", theme.BLUE, "circle"),
        (covariate, "Covariate", theme.GREY, "square"),
    ):
        if rows.any():
            figure.add_trace(_intervals(table[rows], name, colour, symbol))
    if truth is not None:
        figure.add_trace(
            theme.points(
                table["term"].map(truth).to_numpy(float),
                table["row"],
                name="True value",
                marker={"symbol": "line-ns-open", "color": theme.GREEN, "size": 13},
                marker_line_width=2.5,
                hovertemplate="True value %{x:.3g}<extra></extra>",
            )
        )
    figure.update_layout(showlegend=True, xaxis_rangemode="tozero")
    return theme.label_rows(theme.mark_zero(figure, "x"), table["term"])


def _intervals(table: pd.DataFrame, name: str, colour: str, symbol: str) -> go.Scatter:
    return theme.points(
        table["estimate"],
        table["row"],
        name=name,
        marker={"color": colour, "symbol": symbol, "size": 9},
        error_x=theme.error_bars(table["estimate"], table["ci_low"], table["ci_high"], colour),
        text=theme.escape_all(table["term"]),
        customdata=table[["ci_low", "ci_high", "p_value"]].to_numpy(),
        hovertemplate="<b>%{text}</b><br>%{x:.3g} (%{customdata[0]:.3g} to %{customdata[1]:.3g})"
        "<br>p = %{customdata[2]:.2g}<extra></extra>",
    )


def volcano_plot(result: Result, truth: pd.Series | None = None) -> go.Figure:
    table = tested_predictors(result)
    if table.empty:
        return theme.blank(NO_PREDICTORS)
    title = f"Effect on {theme.short_label(result.response)} of one unit of the predictor"
    figure = theme.new_figure(title, MINUS_LOG_P, height=440)
    hover = f"Estimate %{{x:.3g}}<br>{MINUS_LOG_P} = %{{y:.2f}}"
    x, y = table["estimate"].to_numpy(), minus_log10_p(table)
    drawn = thinned(x, y, always_drawn(table, truth))
    figure.add_traces(predictor_points(table[drawn], x[drawn], y[drawn], hover, truth))
    return theme.mark_zero(figure, "x").update_layout(showlegend=True)
