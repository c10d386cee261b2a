"""One measure of a simulation study, for each design and method, beside what was published."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from lmm_core.figures import theme
from lmm_core.simulation.study import BCG19
from lmm_core.simulation.study_tables import METHOD_NAMES, PUBLISHED_NAMES

_MARKERS: dict[str, dict[str, Any]] = {
    "paper": {"color": theme.BLUE, "symbol": "circle"},
    "calibrated": {"color": theme.GREEN, "symbol": "square"},
    BCG19: {"color": theme.PURPLE, "symbol": "triangle-up"},
    "published": {"color": theme.VERMILION, "symbol": "diamond-open", "line": {"width": 2}},
    "published_bcg19": {"color": theme.PURPLE, "symbol": "triangle-up-open", "line": {"width": 2}},
}


def study_plot(results: pd.DataFrame, measure: str, level: float = 0.95) -> go.Figure:
    """`results` is one table of a study. The bars are two Monte Carlo errors each way."""
    results = results[results["measure"] == measure]
    designs = results.drop_duplicates("row").set_index("row")
    series = {
        method: (part.set_index("row")["value"], part["mc_error"].to_numpy())
        for method, part in results.groupby("method", sort=False)
    }
    for column in PUBLISHED_NAMES:
        if column in designs and designs[column].notna().any():
            series[column] = designs[column], None

    figure = theme.new_figure(measure, "")
    offsets = 0.7 / len(series) * (np.arange(len(series)) - (len(series) - 1) / 2)
    for offset, (source, (values, errors)) in zip(offsets, series.items(), strict=True):
        name, marker = (METHOD_NAMES | PUBLISHED_NAMES)[source], _MARKERS[source]
        trace = theme.points(
            values.to_numpy(),
            designs.index.get_indexer(values.index) + offset,
            name=name,
            marker=marker | {"size": 8},
            text=theme.escape_all(values.index),
            hovertemplate=f"%{{text}}<br>{name}: %{{x:.3~g}}<extra></extra>",
        )
        if errors is not None:
            low, high = values - 2 * errors, values + 2 * errors
            if measure.startswith(("cov", "reject")):
                low, high = low.clip(lower=0), high.clip(upper=1)
            trace.error_x = theme.error_bars(values, low, high, marker["color"])
        figure.add_trace(trace)

    targets = {"cov": level, "reject(0)": 1 - level, "rejection": 1 - level, "bias": 0.0}
    for start, target in targets.items():
        if measure.startswith(start):
            ends = [-0.6, len(designs) - 0.4]
            figure.add_trace(theme.line([target] * 2, ends, f"{target:.3g}", dash="dash"))
    theme.label_rows(figure, designs.index)
    height = 150 + (14 + 7 * len(series)) * max(len(designs), 2)
    return figure.update_layout(height=height, showlegend=True, xaxis_showgrid=True)
