"""Figures for the lesson on `a`. An axis keeps its range while `a` moves, so that change shows."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from lmm_core.arrays import Floats
from lmm_core.figures import theme
from lmm_core.simulation.lesson import LARGEST_A, Lesson
from lmm_core.simulation.sweep import DataSweep

HEIGHT = 300
_CURVE = np.expm1(np.linspace(0, 1, 90) ** 2 * math.log1p(LARGEST_A))  # finest near 0
# Zero is nearly transparent, so that it takes the page's colour, light or dark.
_SIGNED = [[0, theme.VERMILION], [0.5, theme.faded(theme.GREY, 0.08)], [1, theme.BLUE]]
_COEFFICIENTS = {"0.5": theme.BLUE, "0": theme.VERMILION}


def covariance_plot(lesson: Lesson, a: float | None = None) -> go.Figure:
    """The true covariance, or with `a` its proxy, on one scale."""
    truth = lesson.shown_covariance()
    matrix = truth if a is None else lesson.shown_proxy(a)
    return _matrix(matrix, lesson.scenario.m, float(np.median(np.diag(truth))), "Covariance")


def correlation_plot(lesson: Lesson, a: float) -> go.Figure:
    """The colours are full at ±0.6, so that a weak correlation shows from the back of a room."""
    return _matrix(lesson.shown_correlation(a), lesson.scenario.m, 0.6, "Correlation")


def sample_size_plot(lesson: Lesson, a: float) -> go.Figure:
    least, most = lesson.sample_size_bounds
    figure = _against_a("Effective sample size", LARGEST_A)
    figure.add_trace(_curve(_CURVE, lesson.effective_sample_size(_CURVE)))
    _level(figure, most, f"N = {most}")
    _level(figure, least, f"Σ max(m − q, 0) = {least}", below=True)
    _dot(figure, a, float(lesson.effective_sample_size(a)), ".1f")
    return figure.update_yaxes(range=[min(0, least - 0.12 * most), 1.1 * most])


def lambda_star_plot(lesson: Lesson, a: float) -> go.Figure:
    values, best = lesson.lambda_star(_CURVE), lesson.best_a
    figure = _against_a("λ*<sub>a</sub>, the noise to beat", LARGEST_A)
    figure.add_trace(_curve(_CURVE, values))
    ratio = lesson.variance_ratio
    _upright(figure, ratio, f"η/σ²<sub>e</sub> = {ratio:.3g}", theme.GREEN, y=1)
    figure.add_trace(
        theme.points(
            [math.log1p(best)],
            [float(lesson.lambda_star(best))],
            name="Minimum",
            marker={"color": theme.GREEN, "size": 10, "symbol": "diamond"},
            hovertemplate=f"Least at a = {best:g}<br>%{{y:.3f}}<extra></extra>",
        )
    )
    _dot(figure, a, float(lesson.lambda_star(a)), ".3f")
    margin = 0.12 * np.ptp(values)
    return figure.update_yaxes(range=[values.min() - margin, values.max() + margin])


def score_variance_plot(lesson: Lesson, a: float) -> go.Figure:
    rows = {"Plain Lasso": 0.0, f"Your a = {a:g}": a, f"Best a = {lesson.best_a:g}": lesson.best_a}
    parts = pd.DataFrame([lesson.score_variance(value) for value in rows.values()])
    figure = theme.new_figure("N × variance of x₁'s product with the errors", "")
    for (name, values), colour in zip(
        parts.items(), (theme.GREY, theme.BLUE, theme.ORANGE), strict=True
    ):
        figure.add_bar(
            x=values.to_numpy(),
            y=list(range(len(rows))),
            name=name,
            orientation="h",
            marker_color=colour,
            hovertemplate=f"{name}: %{{x:.3g}}<extra></extra>",
        )
    widest = max(parts.sum(axis=1).max(), lesson.score_variance(LARGEST_A).sum())
    theme.label_rows(figure, rows).update_xaxes(range=[0, 1.03 * widest])
    return figure.update_layout(barmode="stack", height=HEIGHT, legend_traceorder="normal")


def whitened_variance_plot(lesson: Lesson, a: float) -> go.Figure:
    before, after = lesson.whitened_variances(0.0), lesson.whitened_variances(a)
    x = np.arange(1, len(before) + 1)
    bottom, top = lesson.whitened_variances(LARGEST_A)[0] / 1.5, before[-1] * 1.5
    figure = theme.new_figure("Directions, from the calmest to the noisiest", "Variance", HEIGHT)
    low, high = np.clip(lesson.variance_bounds(a), bottom, top)
    figure.add_trace(theme.band(x[[0, -1]], [low] * 2, [high] * 2, "Its bounds", theme.ORANGE))
    figure.add_trace(theme.line(x, before, "Not whitened", dash="dot", width=2))
    figure.add_trace(theme.line(x, after, f"Whitened, a = {a:g}", theme.BLUE, width=3))
    figure.update_yaxes(type="log", range=np.log10([bottom, top]), dtick=1, exponentformat="none")
    return figure.update_layout(legend_traceorder="reversed")


def sweep_plot(sweep: pd.DataFrame | None, kind: str, a: float) -> go.Figure:
    """`kind` is "SSE", "width" or "cov". With no sweep yet, the empty axes hold its place."""
    titles = {"SSE": "Squared error of the Lasso", "width": "Mean width", "cov": "Coverage"}
    figure = _against_a(titles[kind], LARGEST_A)
    if sweep is None:
        return figure.update_yaxes(showticklabels=False, showgrid=False)
    series = {f"{kind}({beta})": (f"β = {beta}", colour) for beta, colour in _COEFFICIENTS.items()}
    if kind == "SSE":
        series = {kind: ("All coefficients", theme.GREEN)}
    for measure, (name, colour) in series.items():
        rows = sweep[sweep["measure"] == measure]
        figure.add_trace(_measured(rows["a"], rows["value"], rows["mc_error"], name, colour))
    if kind == "cov":
        lowest = (sweep["value"] - sweep["mc_error"])[sweep["measure"].isin(series)].min()
        _level(figure, 0.95, "")
        figure.update_yaxes(range=[min(0.85, lowest - 0.02), 1.005], tickformat=".0%")
    else:
        figure.update_yaxes(rangemode="tozero")
    _upright(figure, a, f"a = {a:g}", theme.ORANGE)
    return figure.update_layout(showlegend=True)


def data_sweep_plot(sweep: DataSweep, kind: str, a: float | None) -> go.Figure:
    """`kind` is "error", "width" or "size". `a` is the one that a fit used, if there is one."""
    fits = sweep.fits
    titles = {"error": "Mean squared error", "width": "Width, as a share of that at a = 0"}
    figure = _against_a(titles.get(kind, "Effective sample size"), max(fits["a"].max(), a or 0))
    if kind == "error":
        if fits["cv_error"].isna().all():
            return theme.blank("All rows form one block,<br>so none can be held out.")
        errors = fits["cv_error"], fits["cv_std_error"]
        figure.add_trace(_measured(fits["a"], *errors, "Held-out rows", theme.GREEN))
    elif kind == "width":
        colours = {"predictor": theme.BLUE, "covariate": theme.VERMILION}
        for role, rows in sweep.widths.groupby("role", sort=False):
            band = theme.band(np.log1p(rows["a"]), rows["low"], rows["high"], "", colours[role])
            figure.add_trace(band.update(showlegend=False))
            figure.add_trace(_curve(rows["a"], rows["median"], f"{role.title()}s", colours[role]))
        figure.update_layout(showlegend=True).update_yaxes(tickformat=".0%")
    else:
        figure.add_trace(_curve(fits["a"], fits["effective_sample_size"]))
        _level(figure, sweep.n_rows, f"N = {sweep.n_rows:,}")
        figure.update_yaxes(range=[0, 1.1 * sweep.n_rows])
    if a is not None:
        _upright(figure, a, f"Fitted a = {a:g}", theme.ORANGE)
    return figure


def _matrix(matrix: Floats, m: int, limit: float, name: str) -> go.Figure:
    rows = np.arange(1, len(matrix) + 1)
    figure = theme.new_figure("Row", "Row", HEIGHT + 20)
    figure.add_heatmap(
        x=rows,
        y=rows,
        z=matrix,
        zmin=-limit,
        zmax=limit,
        colorscale=_SIGNED,
        colorbar={
            "orientation": "h",
            "thickness": 8,
            "len": 0.7,
            "y": 1,
            "ypad": 4,
            "outlinewidth": 0,
        },
        hovertemplate=f"Rows %{{y}} and %{{x}}<br>{name} %{{z:.2f}}<extra></extra>",
    )
    outline = {"type": "rect", "line": {"color": theme.GREY, "width": 1}}
    starts = np.arange(0.5, len(matrix), m)
    shapes = [outline | {"x0": s, "y0": s, "x1": s + m, "y1": s + m} for s in starts]
    axis: dict[str, Any] = dict.fromkeys(("showgrid", "showline", "automargin"), False)
    axis |= {"constrain": "domain", "fixedrange": True, "tickvals": [1, len(rows)]}
    axis["ticks"] = ""
    upright = {"autorange": "reversed", "scaleanchor": "x"}
    margin = {"l": 44, "r": 4, "t": 44, "b": 44, "autoexpand": False}
    return figure.update_layout(shapes=shapes, margin=margin, xaxis=axis, yaxis=axis | upright)


def _against_a(y_title: str, largest: float) -> go.Figure:
    """On log(1 + a), which keeps a = 0 on the axis and spaces a doubling grid nearly evenly."""
    ticks = np.array([0, *2.0 ** np.arange(math.log2(largest) + 0.01)])
    axis = {
        "tickvals": np.log1p(ticks),
        "ticktext": [f"{tick:g}" for tick in ticks],
        "tickangle": 0,
        "range": [-0.15, math.log1p(largest) + 0.15],
    }
    return theme.new_figure("a", y_title, HEIGHT).update_layout(xaxis=axis, showlegend=False)


def _curve(a: ArrayLike, y: ArrayLike, name: str = "", colour: str = theme.BLUE) -> go.Scatter:
    return go.Scatter(
        x=np.log1p(a),
        y=y,
        name=name,
        mode="lines",
        line={"color": colour, "width": 2.5},
        customdata=a,
        hovertemplate="a = %{customdata:.3g}<br>%{y:.3~g}<extra></extra>",
    )


def _measured(a: pd.Series, y: pd.Series, error: pd.Series, name: str, colour: str) -> go.Scatter:
    return _curve(a, y, name, colour).update(
        mode="lines+markers",
        line_width=2,
        error_y=theme.error_bars(y, y - error, y + error, colour),
        customdata=np.column_stack([a, error]),
        hovertemplate="a = %{customdata[0]}<br>%{y:.3g} ± %{customdata[1]:.2g}<extra></extra>",
    )


def _dot(figure: go.Figure, a: float, y: float, digits: str) -> None:
    figure.add_scatter(
        x=[math.log1p(a)],
        y=[y],
        name="Your a",
        mode="markers+text",
        marker={"color": theme.ORANGE, "size": 14},
        text=[f"<b>{y:{digits}}</b>"],
        textposition="top left" if a > LARGEST_A / 2 else "top right",
        cliponaxis=False,
        hoverinfo="skip",
    )


def _level(figure: go.Figure, y: float, label: str, below: bool = False) -> None:
    style = {"color": theme.GREY, "dash": "dash", "width": 1.5}
    figure.add_shape(type="line", x0=0, x1=1, xref="paper", y0=y, y1=y, line=style)
    if label:
        where = {"x": 1, "xref": "paper", "y": y, "yanchor": "top" if below else "bottom"}
        figure.add_annotation(text=label, showarrow=False, **where)


def _upright(figure: go.Figure, a: float, label: str, colour: str, y: float = 0) -> None:
    x, style = math.log1p(a), {"color": colour, "dash": "dot", "width": 2}
    figure.add_shape(type="line", x0=x, x1=x, y0=0, y1=1, yref="paper", line=style)
    side = {"xanchor": "right", "xshift": -3} if a > 8 else {"xanchor": "left", "xshift": 3}
    figure.add_annotation(text=label, x=x, y=y, yref="paper", showarrow=False, **side)
