"""Each predictor's evidence along the genome, or in the order of the columns."""

import re

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from lmm_core.figures import theme
from lmm_core.figures.coefficients import MINUS_LOG_P
from lmm_core.figures.predictors import NO_PREDICTORS, name_each_once, predictor_points
from lmm_core.figures.quantiles import minus_log10_p, tested_predictors
from lmm_core.fitting.result import Result

UNPLACED = "not mapped"
_GAP = 0.008  # between chromosomes, as a share of the genome
_HOVER = f"{MINUS_LOG_P} = %{{y:.2f}}"


def manhattan_plot(
    result: Result, positions: pd.DataFrame | None = None, truth: pd.Series | None = None
) -> go.Figure:
    """`positions` is indexed by term, with the columns chromosome and position."""
    table = tested_predictors(result)
    if table.empty:
        return theme.blank(NO_PREDICTORS)
    terms = pd.Index(result.coefficients.query("role == 'predictor'")["term"])
    mapped = positions is not None and terms.isin(positions.index).any()
    figure = theme.new_figure(
        "Chromosome" if mapped else "Predictor, in the order of the columns", MINUS_LOG_P, 440
    )
    if positions is not None and mapped:
        places = _along_genome(positions.reindex(terms))
        middles = places.groupby("chromosome")["x"].agg(["min", "max"]).mean(axis=1).sort_values()
        labels = [theme.short_label(label) for label in middles.index]
        figure.update_xaxes(tickvals=middles.to_numpy(), ticktext=labels, tickangle=0)
    else:
        places = pd.DataFrame({"x": np.arange(1.0, len(terms) + 1), "odd": False}, index=terms)
        figure.update_xaxes(tickformat=",")

    here, heights = places.loc[table["term"]], minus_log10_p(table)
    x, odd = here["x"].to_numpy(), here["odd"].to_numpy(bool)
    webgl = len(table) >= theme.WEBGL_FROM
    traces = []
    for rows, colour in ((~odd, theme.BLUE), (odd, theme.GREY)):
        traces += predictor_points(
            table[rows], x[rows], heights[rows], _HOVER, truth, colour, webgl
        )
    traces.sort(key=lambda trace: trace.name != "Predictor")
    margin = 0.015 * max(np.ptp(places["x"]), 1)
    figure.update_xaxes(range=[places["x"].min() - margin, places["x"].max() + margin])
    traces += _discovered_sets(result, places["x"], 1.08 * heights.max(), webgl)
    return figure.add_traces(name_each_once(traces)).update_layout(showlegend=True)


def _chromosome_order(label: str) -> tuple[bool, float, str]:
    """1, 2, …, 10, then X and Y, then the markers that the map lacks."""
    digits = re.search(r"\d+", label)
    return label == UNPLACED, int(digits[0]) if digits else np.inf, label


def _along_genome(positions: pd.DataFrame) -> pd.DataFrame:
    """Lay the chromosomes end to end. Gives chromosome, x and odd, by term."""
    known = positions["chromosome"].notna() & positions["position"].notna()
    labels = positions["chromosome"].astype(str).where(known, UNPLACED)
    offsets = positions["position"].astype(float)
    offsets -= offsets.groupby(labels).transform("min")
    genome = offsets[known].groupby(labels).max().sum() or 1.0
    offsets[~known] = np.linspace(0, 0.05 * genome, (~known).sum())

    order = sorted(labels.unique(), key=_chromosome_order)
    lengths = offsets.groupby(labels).max()[order] + _GAP * genome
    starts = lengths.cumsum() - lengths
    odd = labels.isin(order[1::2])
    return pd.DataFrame({"chromosome": labels, "x": labels.map(starts) + offsets, "odd": odd})


def _discovered_sets(result: Result, x: pd.Series, height: float, webgl: bool) -> list[go.Scatter]:
    """A row of marks above the plot, one over each member of a discovered set."""
    sets = result.predictor_sets
    sets = sets[sets["discovery"].to_numpy(bool)]
    marks = [
        (x[member], member, lead, len(members))
        for lead, members in zip(sets["lead"], sets["members"], strict=True)
        for member in members
    ]
    if not marks:
        return []
    rows = pd.Index(result.coefficients["term"])
    return [
        theme.points(
            np.array([place for place, *_ in marks]),
            np.full(len(marks), height),
            webgl,
            name="In a discovered set",
            marker={"color": theme.ORANGE, "symbol": "triangle-down", "size": 10},
            text=[
                f"<b>{theme.escape(member)}</b><br>In the set of {size} led by {theme.escape(lead)}"
                for _, member, lead, size in marks
            ],
            customdata=rows.get_indexer(pd.Index([member for _, member, *_ in marks])),
            hovertemplate="%{text}<extra></extra>",
        )
    ]
