"""The table of coefficients, and the list of the points selected in a figure."""

import numpy as np
import pandas as pd
import streamlit as st

from lmm_core.analysis import Analysis
from lmm_core.output.numbers import a_text, count, percent
from pages.shared.views import widgets
from pages.shared.views.text import plain


def show(
    analysis: Analysis, rows: pd.DataFrame, key: str, selectable: bool = False
) -> pd.DataFrame:
    """Show `rows` of the coefficients. Returns those that are ticked."""
    level = percent(analysis.result.settings.level)
    columns = {
        "term": ("Term", "A level in brackets is compared with the reference level."),
        "truth": ("True value", "What the simulation used."),
        "estimate": ("Estimate", "The change in the response for one unit, with all else fixed."),
        "std_error": ("Std. error", "How far the estimate would vary from study to study."),
        "ci_low": (f"{level} low", "The lower end of the confidence interval."),
        "ci_high": (f"{level} high", "The upper end of the confidence interval."),
        "z": ("z", "The estimate over its standard error."),
        "df": ("df", "The degrees of freedom of the t distribution behind the p-value."),
        "p_value": ("p", "The chance of so large a z if the term had no effect."),
        "q_value": ("q", "The p-value, adjusted for testing many predictors."),
        "discovery": ("Discovery", "Whether the predictor passes the chosen rule."),
        "lasso": ("Lasso", "The shrunken first estimate, before its bias was removed."),
        "role": ("Role", "Only predictors are penalised, and count in the false discovery rate."),
        "note": ("Note", "Why a term has no estimate."),
    }
    rows = rows.assign(discovery=rows["discovery"].astype("boolean").where(rows["q_value"].notna()))
    if analysis.truth is None:
        del columns["truth"]
    else:
        rows = rows.assign(truth=rows["term"].map(analysis.truth).astype(float))
    if not np.isfinite(analysis.result.coefficients["df"]).any():
        del columns["df"]
    if not rows["note"].fillna("").ne("").any():
        del columns["note"]
    return rows.iloc[widgets.table(rows, columns, key, selectable=selectable)]


def list_selection(analysis: Analysis, positions: list[int], name: str) -> None:
    """List the terms at these positions, or say how to select some."""
    if not positions:
        st.caption("Hover over a point to name it. Drag a box around points to list them.")
        return
    rows = analysis.result.coefficients.iloc[positions].sort_values("p_value")
    at = plain(f"as estimated at a = {a_text(analysis.result.a)}")
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{count(len(rows), 'predictor')} selected**, {at}")
        widgets.download_csv(rows, f"selected_{name}.csv")
    show(analysis, rows, f"selected-{name}")
