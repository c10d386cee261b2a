"""Residual plots: is the noise patternless, and roughly normal?"""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.special import ndtri

from lmm_core.figures import quantiles, theme
from lmm_core.figures.qq import NORMAL_QUANTILE, through_quartiles
from lmm_core.fitting.result import Result

MOST_POINTS = 20_000


def residual_plot(result: Result) -> go.Figure:
    """Residuals, less the cluster effects, against the fixed effects' prediction."""
    table = _sorted_and_thinned(result.residuals, "residual")
    title = f"Fitted {theme.short_label(result.response)}, from the fixed effects"
    figure = theme.new_figure(title, "Residual")
    figure.add_trace(_rows(table, "fitted", "residual", len(result.residuals)))
    return theme.mark_zero(figure, "y").update_layout(showlegend=len(table) < result.n_rows)


def residual_qq_plot(result: Result) -> go.Figure:
    """The normal QQ plot of the whitened residuals."""
    table = result.residuals.dropna(subset="whitened_residual").sort_values("whitened_residual")
    expected = ndtri(quantiles.plotting_positions(len(table)))
    shown = _sorted_and_thinned(table.assign(expected=expected), "whitened_residual")
    return theme.new_figure(NORMAL_QUANTILE, "Whitened residual").add_traces(
        [
            through_quartiles(expected, table["whitened_residual"].to_numpy()),
            _rows(shown, "expected", "whitened_residual", len(table)),
        ]
    )


def _sorted_and_thinned(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """At most MOST_POINTS rows: both tails whole, and an even sample of the middle."""
    table = table.sort_values(column)
    if len(table) <= MOST_POINTS:
        return table
    tail = MOST_POINTS // 40
    middle = np.linspace(tail, len(table) - tail - 1, MOST_POINTS - 2 * tail).astype(int)
    return table.iloc[np.r_[:tail, middle, len(table) - tail : len(table)]]


def _rows(table: pd.DataFrame, x: str, y: str, total: int) -> go.Scatter:
    return theme.points(
        table[x].to_numpy(),
        table[y].to_numpy(),
        name="Row" if len(table) == total else f"{len(table):,} of {total:,} rows",
        marker={"color": theme.BLUE, "size": 5, "opacity": 0.55},
        customdata=table["row"].to_numpy(),
        hovertemplate="<b>Row %{customdata}</b><br>Residual %{y:.3g}<extra></extra>",
    )
