"""Showing a figure, with buttons that save it as SVG or PNG."""

import html
import json
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
import streamlit as st

from lmm_core.figures.theme import TEMPLATE

_SCRIPT = (Path(__file__).parent / "save_figure.js").read_text(encoding="utf-8")
_TEMPLATE = html.escape(json.dumps(TEMPLATE.to_plotly_json()))
_CONFIG = {"modeBarButtonsToRemove": ["toImage", "zoomIn2d", "zoomOut2d", "autoScale2d"]}


def show(
    figure: go.Figure, name: str, title: str = "", caption: str = "", selectable: bool = False
) -> list[int]:
    """`name` is the saved file's, and unique on its page. `caption` says how to read the figure.

    Returns the `customdata` of the points that are selected.
    """
    options: dict[str, Any] = {"on_select": "rerun"} if selectable else {}
    with st.container(key=f"figure-{name}", gap="xsmall"):
        if title:
            st.subheader(title, anchor=False)
        if caption:
            st.caption(caption)
        if selectable:
            figure.update_layout(dragmode="select")
        alt = title or name.replace("_", " ")
        event = st.plotly_chart(figure, key=f"chart-{name}", config=_CONFIG, alt=alt, **options)
        if figure.data:
            st.html(
                f'<div class="save-figure" data-name="{name}" data-template="{_TEMPLATE}">Save as'
                '<button data-format="svg">SVG</button><button data-format="png">PNG</button>'
                f"</div><script>{_SCRIPT}</script>",
                unsafe_allow_javascript=True,
            )
    if not selectable:
        return []
    chosen = [point["customdata"] for point in event.selection.points if "customdata" in point]
    return list(dict.fromkeys(chosen))
