"""Coefficients: every estimate with its interval, as a table and in plots."""

import pandas as pd
import streamlit as st

from lmm_core import figures
from lmm_core.analysis import Analysis
from lmm_core.figures.coefficients import FOREST_ROWS
from lmm_core.output.numbers import count, percent
from pages.shared import navigation
from pages.shared.controls import setting_controls
from pages.shared.session import fitting
from pages.shared.views import charts, coefficient_table, widgets
from pages.shared.views.text import plain

FILTERS = {
    "all": "All",
    "discoveries": "Discoveries",
    "lasso": "Kept by the Lasso",
    "covariates": "Covariates",
}
MOST_IN_FOREST = 100


def matching(table: pd.DataFrame, search: str, kind: str) -> pd.DataFrame:
    """Covariates in their order, and then predictors from the smallest p-value."""
    predictor = table["role"] == "predictor"
    rows = table["term"].str.contains(search.strip(), case=False, regex=False)
    rows &= {
        "all": True,
        "discoveries": table["discovery"],
        "lasso": predictor & (table["lasso"].fillna(0) != 0),
        "covariates": ~predictor,
    }[kind]
    ranked = table[rows & predictor].sort_values("p_value", kind="stable")
    return pd.concat([table[rows & ~predictor], ranked])


def table_tab(analysis: Analysis) -> None:
    table = analysis.result.coefficients
    with st.container(horizontal=True, vertical_alignment="bottom"):
        search = st.text_input(
            "Search",
            placeholder="Part of a name",
            icon=":material/search:",
            key="term-search",
            persist_state="session",
            width=220,
        )
        help = "The Lasso keeps a short list of predictors in a first step. That is not a test."
        kind = widgets.choose("Show", FILTERS, "all", "term-filter", help, persist_state="session")
        rows = matching(table, search, kind)
        st.space("stretch")
        widgets.download_csv(rows, "coefficients.csv")
    if rows.empty:
        st.info("No term matches.")
        return
    # Ticks are positions, so they must not outlive the rows that they were made on.
    key = f"coefficients-{hash(tuple(rows['term']))}"
    ticked = coefficient_table.show(analysis, rows, key, selectable=True)
    st.caption(f"{len(rows):,} of {count(len(table), 'term')}. Click a heading to sort.")

    predictors = rows[rows["role"] == "predictor"]
    if len(ticked):
        drawn = ticked[:MOST_IN_FOREST]
        caption = f"{len(drawn)} of the {count(len(ticked), 'row')} that you ticked."
    else:
        drawn = (predictors if len(predictors) else rows)[:FOREST_ROWS]
        what = "The strongest predictors" if len(predictors) else "The covariates"
        caption = f"{what} in the table. Tick rows to draw others."
    if (drawn["role"] == "predictor").any():
        caption += " Among many predictors some intervals miss zero by chance, so go by q."
    figure = figures.forest_plot(analysis.result, list(drawn["term"]), analysis.truth)
    charts.show(figure, "forest", "Intervals", caption)


def sets_tab(analysis: Analysis) -> None:
    from lmm_core.output.tables import result_tables

    sets = analysis.result.predictor_sets
    st.markdown(
        "Correlated predictors, such as neighbouring markers, can be too alike to tell apart. "
        "A discovered set says: **at least one of these matters**. Its lead is the likeliest."
    )
    if sets.empty:
        st.info("No set of predictors stands out in these data.")
        return
    shown = sets.assign(size=sets["members"].map(len), members=sets["members"].map("; ".join))
    columns = {
        "lead": ("Lead", "The member that is likeliest to be the one."),
        "size": ("Size", "How many predictors cannot be told apart."),
        "q_value": ("q", "The lowest false discovery rate at which this set is reported."),
        "discovery": ("Discovery", "Whether the set passes the chosen false discovery rate."),
    }
    if (truth := analysis.truth) is not None:
        real = set(truth.index[truth != 0])
        shown["true"] = [not real.isdisjoint(members) for members in sets["members"]]
        columns["true"] = ("Holds a true effect", "Known, since the data are simulated.")
    columns["members"] = ("Members", "")
    key = f"sets-{hash(tuple(sets['lead']))}"
    ticked = widgets.table(shown, columns, key, selectable=True, wide="members")
    widgets.download_csv(result_tables(analysis.result)["predictor_sets"], "predictor_sets.csv")
    if not ticked:
        st.caption("Tick a set to list its members.")
        return
    members = sets["members"].iloc[ticked].explode()
    st.markdown(
        f"**Members of {plain(', '.join(sets['lead'].iloc[ticked]))}**, each given all the others"
    )
    table = analysis.result.coefficients
    coefficient_table.show(analysis, table[table["term"].isin(members)], "members")


def plot_tab(analysis: Analysis, label: str) -> None:
    if label == "Manhattan":
        figure = figures.manhattan_plot(analysis.result, analysis.positions, analysis.truth)
        caption = (
            "The higher a point, the stronger the evidence for that predictor, given all others."
        )
        if analysis.result.predictor_sets["discovery"].any():
            caption += " Triangles mark sets of correlated predictors of which one or more matters."
        if analysis.positions is None:
            caption += " For chromosomes, add a marker map on the Data page, under More files."
    else:
        figure = figures.volcano_plot(analysis.result, analysis.truth)
        caption = "Further from the middle is a larger effect, and higher is stronger evidence."
    selected = charts.show(figure, label.lower(), caption=caption, selectable=True)
    coefficient_table.list_selection(analysis, selected, label.lower())


def tally(analysis: Analysis) -> None:
    result = analysis.result
    rate = percent(result.settings.fdr)
    single = f"Predictors that matter given all the others, by the chosen rule at {rate}."
    sets = f"Groups of correlated predictors of which at least one matters, at {rate}."
    widgets.metrics(
        [
            ("Discoveries", f"{result.coefficients['discovery'].sum():,}", single),
            ("Discovered sets", f"{result.predictor_sets['discovery'].sum():,}", sets),
        ]
    )


navigation.begin("coefficients")
with st.container():
    fitting.require_results()
left, right = st.columns([2, 1])
with left:
    setting_controls.thresholds()
current = fitting.results()
if current.result.n_predictors:
    with right:
        tally(current)
    label, tab = widgets.tabs(["Table", "Predictor sets", "Manhattan", "Volcano"], "terms-tab")
    with tab:
        if label == "Table":
            table_tab(current)
        elif label == "Predictor sets":
            sets_tab(current)
        else:
            plot_tab(current, label)
else:
    table_tab(current)
