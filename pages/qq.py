"""QQ plots: do the tests and the residuals behave as the model says they should?"""

import streamlit as st

from lmm_core import figures
from lmm_core.analysis import Analysis
from pages.shared import navigation
from pages.shared.controls import trust
from pages.shared.session import fitting, jobs
from pages.shared.session.state import session
from pages.shared.views import charts, coefficient_table, widgets


def compare_with_zero(analysis: Analysis) -> None:
    """Fit at a = 0 in the background, the first time that it is wanted."""
    if analysis.baseline is not None or not any(analysis.result.a.values()):
        return
    if session().fitted_dataset is None:
        st.caption("This analysis was saved without its data, which the plot at a = 0 needs.")
        return
    idle = not jobs.is_running(fitting.BASELINE) and not jobs.is_running(fitting.FIT)
    if idle and (not jobs.was_stopped(fitting.BASELINE) or st.button("Compare with a = 0")):
        fitting.start_baseline()
        st.rerun()
    if jobs.is_running(fitting.BASELINE):
        st.caption("Fitting once more at a = 0, to draw beside this.")
    jobs.watch(fitting.BASELINE)


def z_scores(analysis: Analysis) -> None:
    with st.container():
        compare_with_zero(analysis)
    caption = (
        "Most predictors have no effect, so most points should follow the band, and real effects "
        "peel away at the ends. An inflation factor well above 1 warns of p-values that are too "
        "small. At a = 0 the clusters are ignored in all but the standard errors."
    )
    if analysis.result.settings.method != "paper":
        caption += " Each z is drawn as the normal score that has its p-value."
    figure = figures.qq_plot(analysis.result, analysis.baseline, analysis.truth)
    selected = charts.show(figure, "qq", caption=caption, selectable=True)
    with st.container():
        coefficient_table.list_selection(analysis, selected, "qq")
    st.subheader("A band for your own design", anchor=False)
    st.caption(
        "The grey band assumes independent tests, and correlated predictors stray further. This "
        "check simulates responses with no effects for your design, and draws their band in orange."
    )
    trust.offer("qq")
    trust.verdict(analysis.result)
    if analysis.result.check is not None:
        navigation.link("fit", "Read the whole check")


def p_values(analysis: Analysis) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        figure = figures.p_value_qq_plot(analysis.result, analysis.truth)
        caption = "Points above the band are smaller p-values than chance would give."
        selected = charts.show(figure, "qq_p_values", "−log₁₀ p", caption, selectable=True)
    with right:
        caption = "It should be flat, apart from a peak at 0 made by real effects."
        figure = figures.p_value_histogram(analysis.result)
        charts.show(figure, "p_value_histogram", "Histogram of p-values", caption)
    coefficient_table.list_selection(analysis, selected, "p_values")


def residuals(analysis: Analysis) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        caption = "Look for an even cloud. A funnel or a curve suggests a transform."
        charts.show(figures.residual_plot(analysis.result), "residuals", "Residuals", caption)
    with right:
        caption = "Points far from the line are outliers. Hover to see their rows."
        figure = figures.residual_qq_plot(analysis.result)
        charts.show(figure, "qq_residuals", "Are they normal?", caption)


navigation.begin("qq")
with st.container():
    current = fitting.require_results()
if current.result.n_predictors:
    views = {"z-scores": z_scores, "p-values": p_values, "Residuals": residuals}
    label, tab = widgets.tabs(list(views), "qq-tab")
    with tab:
        views[label](current)
else:
    st.caption("The model has no predictors, so only its residuals can be plotted.")
    residuals(current)
