"""Showing a figure, with buttons that save it as SVG or PNG."""

import html
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
import streamlit as st

from lmm_core.figures.theme import TEMPLATE
from pages.shared.views import file_names

_SCRIPT = (Path(__file__).parent / "save_figure.js").read_text(encoding="utf-8")
_TEMPLATE = html.escape(json.dumps(TEMPLATE.to_plotly_json()))
_CONFIG = {"modeBarButtonsToRemove": ["toImage", "zoomIn2d", "zoomOut2d", "autoScale2d"]}


def show(
    figure: go.Figure,
    name: str,
    title: str = "",
    caption: str = "",
    selectable: bool = False,
    *,
    on_click: Callable[[Any], None] | None = None,
    key: str = "",
    saved_as: str = "",
    of_trait: bool = True,
) -> list[int]:
    """`name` is unique on its page. `caption` says how to read the figure.

    Returns the `customdata` of the points that are selected; `on_click` gets that of one point.
    The saved file is named for the trait, and `saved_as` or else `name`.
    """
    key = f"chart-{key or name}"
    options: dict[str, Any] = {}
    if selectable:
        options = {"on_select": "rerun"}
        figure.update_layout(dragmode="select")
    elif on_click:
        options = {"on_select": partial(_clicked, key, on_click), "selection_mode": "points"}
        figure.update_layout(dragmode="zoom").update_traces(unselected_marker_opacity=0.8)
    file_name = file_names.with_trait(saved_as or name) if of_trait else saved_as or name
    with st.container(key=f"figure-{name}", gap="xsmall"):
        if title:
            st.subheader(title, anchor=False)
        if caption:
            st.caption(caption)
        alt = title or name.replace("_", " ")
        event = st.plotly_chart(figure, key=key, config=_CONFIG, alt=alt, **options)
        if figure.data:
            st.html(
                f'<div class="save-figure" data-name="{html.escape(file_name)}" '
                f'data-template="{_TEMPLATE}">Save as'
                '<button data-format="svg">SVG</button><button data-format="png">PNG</button>'
                f"</div><script>{_SCRIPT}</script>",
                unsafe_allow_javascript=True,
            )
    return _selected(event) if selectable else []


def scroll_to(key: str) -> None:
    """Bring the container of this key into view, once its figures have taken their room."""
    scroll = f'document.querySelector(".st-key-{key}")?.scrollIntoView({{behavior: "smooth"}})'
    # Only a script that differs from the last is run.
    script = f"<script>setTimeout(() => {scroll}, 200); // {time.monotonic_ns()}</script>"
    st.html(script, unsafe_allow_javascript=True)


def _selected(event: Any) -> list[Any]:
    chosen = [point["customdata"] for point in event.selection.points if "customdata" in point]
    return list({repr(data): data for data in chosen}.values())


def _clicked(key: str, on_click: Callable[[Any], None]) -> None:
    if chosen := _selected(st.session_state[key]):
        on_click(chosen[-1])
