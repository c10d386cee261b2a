"""The session's three long jobs: the fit, its check, and the comparison at a = 0."""

from dataclasses import replace
from typing import NoReturn

import streamlit as st

from lmm_core.analysis import Analysis, fit_dataset, with_baseline, with_check
from lmm_core.design import Dataset
from lmm_core.fitting.cache import ScoreCache
from lmm_core.output.numbers import listed
from lmm_core.progress import Progress
from pages.shared import navigation
from pages.shared.session import jobs
from pages.shared.session.state import session
from pages.shared.views.text import plain

FIT, CHECK, BASELINE = "fit", "check", "baseline"


def is_needed() -> bool:
    """Whether the present choices have neither a result nor a fit under way."""
    state = session()
    if jobs.is_running(FIT) and state.ordered and not state.changes_from(*state.ordered):
        return False
    return state.analysis is None or bool(state.changes())


def start_fit() -> None:
    state = session()
    dataset = state.dataset
    if dataset is None or not is_needed():
        return
    files, roles, settings = state.ordered = state.files, state.roles, state.settings
    truth, cache = state.truth, state.cache

    def work(progress: Progress) -> Analysis:
        here = replace(settings, **jobs.resources())
        return replace(fit_dataset(files, dataset, roles, here, progress, cache), truth=truth)

    def finish(analysis: Analysis) -> None:
        keep(analysis, dataset)

    jobs.forget(BASELINE)
    jobs.start(FIT, work, finish, "Fitting", "fit")


def keep(analysis: Analysis, dataset: Dataset | None) -> None:
    """Make this the session's result, and stop the work on any other."""
    for name in (FIT, CHECK, BASELINE):
        jobs.forget(name)
    state = session()
    state.analysis, state.fitted_dataset = analysis, dataset


def clear_failure() -> None:
    if jobs.was_stopped(FIT):
        jobs.forget(FIT)


def start_check(runs: int, page: str) -> None:
    analysis, dataset, cache = _fitted()

    def finish(checked: Analysis) -> None:
        state = session()
        state.analysis = replace(state.analysis or checked, result=checked.result)

    def work(progress: Progress) -> Analysis:
        return with_check(analysis, dataset, runs, progress, cache)

    jobs.start(CHECK, work, finish, "Checking the fit", page)


def start_baseline() -> None:
    analysis, dataset, cache = _fitted()

    def finish(compared: Analysis) -> None:
        state = session()
        state.analysis = replace(state.analysis or compared, baseline=compared.baseline)

    def work(progress: Progress) -> Analysis:
        return with_baseline(analysis, dataset, progress, cache)

    jobs.start(BASELINE, work, finish, "Fitting at a = 0", "qq")


def _fitted() -> tuple[Analysis, Dataset, ScoreCache]:
    state = session()
    analysis, dataset = results(), state.fitted_dataset
    assert dataset is not None
    settings = replace(analysis.result.settings, **jobs.resources())
    return (
        replace(analysis, result=replace(analysis.result, settings=settings)),
        dataset,
        state.cache,
    )


def results() -> Analysis:
    """For a page that has passed `require_results`, and has changed the thresholds since."""
    analysis = session().results()
    assert analysis is not None
    return analysis


def require_results() -> Analysis:
    """The result for a page to show, under a warning if it is stale. With none, the page ends."""
    state = session()
    analysis = state.results()
    if analysis is None:
        if jobs.is_running(FIT):
            navigation.dead_end("The fit is running. Its result will appear here.", "fit", "Watch")
        if state.dataset is not None:
            navigation.dead_end("There is no result yet. Fit the model first.", "fit", "Go to Fit")
        require_data()
    result = analysis.result
    name = analysis.files.data.source.name
    st.caption(plain(f"{result.formula} · {name} · {result.settings.method} method"))
    warn_if_stale(offer_refit=True)
    return analysis


def require_data() -> NoReturn:
    message = "There are no data yet. Upload a file or open a sample, and then fit the model."
    navigation.dead_end(message, "data", "Go to Data")


def warn_if_stale(offer_refit: bool) -> None:
    state = session()
    if state.analysis is None or not (changes := state.changes()):
        return
    message = f"This result is out of date: you have changed {listed(changes)}."
    if changes == ["the data"]:
        message += f" It came from {state.analysis.files.data.source.name}."
    with st.container(horizontal=True, vertical_alignment="center"):
        st.warning(plain(message), icon=":material/history:")
        can_fit = offer_refit and state.dataset is not None and is_needed()
        if can_fit and st.button("Fit again", type="primary"):
            start_fit()
            navigation.go_to("fit")
