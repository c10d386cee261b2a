"""A lesson: what the proxy's `a` does, exactly, by simulation, and on one's own data."""

import math
from dataclasses import replace

import pandas as pd
import streamlit as st

from lmm_core.design import build_design
from lmm_core.figures import lesson as figures
from lmm_core.output.numbers import count
from lmm_core.progress import Progress
from lmm_core.simulation.lesson import Lesson, make_lesson
from lmm_core.simulation.simulator import Scenario
from lmm_core.simulation.sweep import (
    FIRST_LOOK,
    REPLICATES,
    DataSweep,
    data_sweep,
    findings,
    remembered_sweep,
    shared_sweep,
)
from pages.shared import navigation
from pages.shared.controls.lesson_settings import LessonSettings, lesson_controls, method_control
from pages.shared.session import jobs
from pages.shared.session.state import session
from pages.shared.views import charts, widgets
from pages.shared.views.text import bullets, plain

PAGE, SIMULATED, OWN = "effect_of_a", "lesson-simulated", "lesson-own"


def the_proxy(lesson: Lesson, a: float) -> None:
    st.header("1. A proxy for the covariance", anchor="proxy")
    if lesson.variance_ratio == 0:
        advice = "Here Ψ is zero, so the rows are independent already and a = 0 is right."
    elif lesson.proxy_can_be_exact:
        advice = (
            f"**Move a to {lesson.variance_ratio:.3g}**, which is η/σ²ₑ: the proxy becomes "
            "the truth and the correlation vanishes. Go further, and it comes back reversed."
        )
    else:
        advice = (
            f"**Move a to about {lesson.best_a:.2g}.** This Ψ is not a multiple of I, so no "
            "a is exact, yet much of the correlation goes."
        )
    st.markdown(
        "In $y = X\\beta + Z\\gamma + \\varepsilon$, a cluster's rows share random effects "
        "$\\gamma$ of mean variance η, so they are correlated. The method does not estimate how: "
        f"it guesses the shape $aZZ' + I$, and whitens the data with that. {advice}"
    )
    truth, proxy, left = st.columns(3)
    with truth:
        caption = "$\\Sigma_\\theta = Z \\Psi Z' + \\sigma_e^2 I$. Each box is a cluster."
        charts.show(figures.covariance_plot(lesson), "true_covariance", "The truth", caption)
    with proxy:
        caption = "$\\sigma_e^2 (aZZ' + I)$, on the same scale."
        charts.show(figures.covariance_plot(lesson, a), "proxy", f"The proxy at a = {a:g}", caption)
    with left:
        caption = (
            f"Mean size **{lesson.correlation_left(a):.2f}**, against "
            f"{lesson.correlation_left(0):.2f} at $a = 0$."
        )
        charts.show(figures.correlation_plot(lesson, a), "correlation", "Correlation left", caption)


def the_balance(lesson: Lesson, a: float) -> None:
    st.header("2. What whitening costs and gains", anchor="balance")
    cost, gain = st.columns(2, gap="large")
    with cost:
        caption = (
            "The effective sample size is $\\mathrm{Tr}(\\Sigma_a^{-1})$, for the proxy "
            "$\\Sigma_a = aZZ' + I$. Whitening turns down the directions that the random effects "
            "disturb. As a grows, each cluster loses up to q of its m rows, so the curve stays "
            "between the dashed lines."
        )
        charts.show(figures.sample_size_plot(lesson, a), "sample_size", "It costs rows", caption)
    with gain:
        excess = lesson.lambda_star(a) / lesson.lambda_star(lesson.best_a) - 1
        yours = f"{excess:.0%} above" if excess >= 0.01 else "within 1% of"
        caption = (
            "The penalty must exceed the noise $\\lambda_a^* = \\sqrt{\\mathrm{Tr}(\\Sigma_a^{-1} "
            "\\Sigma_\\theta \\Sigma_a^{-1}) \\log p} \\,/\\, \\mathrm{Tr}(\\Sigma_a^{-1})$, "
            f"which sets the Lasso's error. It is least at a = {lesson.best_a:g} (the "
            f"diamond), and yours is **{yours}** that. A rough a will do."
        )
        charts.show(figures.lambda_star_plot(lesson, a), "lambda_star", "It removes noise", caption)


def the_reasons(lesson: Lesson, a: float) -> None:
    st.header("3. Why", anchor="why")
    first, second = st.columns(2, gap="large")
    with first:
        caption = (
            "Proposition 1. A predictor lines up with the errors by chance, and the penalty must "
            "exceed that. At a = 0, each random effect adds to it. **Raise q**, and the blue part "
            "grows. **Raise ρ and m**, and the orange part does."
        )
        title = "The plain Lasso suffers"
        charts.show(figures.score_variance_plot(lesson, a), "score_variance", title, caption)
    with second:
        low, high = lesson.variance_bounds(a)
        now = f"Here they are {low:.2g} and {high:.2g}."
        if math.isinf(high):
            now = "At a = 0 there is no upper one."
        elif low == 0:
            now = f"A singular Ψ keeps only the upper one, {high:.2g}."
        caption = (
            "Proposition 2. For any a > 0, the variance left in every direction lies within "
            f"bounds that do not depend on m. {now} So a wrong a costs only a constant factor."
        )
        figure = figures.whitened_variance_plot(lesson, a)
        charts.show(figure, "whitened_variance", "A proxy suffices", caption)


def by_simulation(settings: LessonSettings) -> None:
    st.header("4. By simulation", anchor="simulation")
    text, control = st.columns([3, 1], vertical_alignment="bottom")
    with control:
        method = method_control()
    replicates, sweep = sweep_so_far(settings.scenario, method)
    if replicates == REPLICATES:
        size = f"The same {REPLICATES} simulated data sets are fitted at each a."
    else:
        size = f"**A first look**, from {FIRST_LOOK} of the {REPLICATES} simulated data sets."
    text.markdown(f"{size} The bars are one Monte Carlo error each way.")
    panels = {
        "SSE": ("Error", "The sum over all 300 coefficients."),
        "width": ("Interval width", "Of 95% intervals, for a real effect and for none."),
        "cov": ("Coverage", "The dashed line is the promised 95%."),
    }
    for cell, (kind, words) in zip(st.columns(3), panels.items(), strict=True):
        with cell:
            charts.show(figures.sweep_plot(sweep, kind, settings.a), f"simulated_{kind}", *words)
    # Below the figures, so that they stay in place as it comes and goes.
    with st.container():
        jobs.watch(SIMULATED)
        if jobs.was_stopped(SIMULATED):
            st.button("Run the simulation", on_click=jobs.forget, args=(SIMULATED,))
        elif sweep is not None and replicates == REPLICATES:
            conclude(findings(sweep), sweep, "effect_of_a_simulated.csv")


def sweep_so_far(scenario: Scenario, method: str) -> tuple[int, pd.DataFrame | None]:
    """The largest sweep that is ready, and its replicates. This starts the next, if one is due."""
    wanted = (scenario, method)
    if st.session_state.get(SIMULATED, (None,))[0] != wanted:
        jobs.forget(SIMULATED)
        whole = remembered_sweep(*wanted, REPLICATES)
        st.session_state[SIMULATED] = wanted, 0 if whole is None else REPLICATES, whole
    _, done, sweep = st.session_state[SIMULATED]
    if done < REPLICATES and not jobs.is_running(SIMULATED) and not jobs.was_stopped(SIMULATED):
        size = REPLICATES if done else FIRST_LOOK
        scheduler = jobs.resources()["scheduler"] if done else None
        jobs.start(
            SIMULATED,
            lambda progress: shared_sweep(scenario, method, size, progress, scheduler),
            lambda result: st.session_state.update({SIMULATED: (wanted, size, result)}),
            "Simulating for the lesson",
            PAGE,
        )
    return done, sweep


def on_own_data() -> None:
    st.header("5. On your own data", anchor="own-data")
    state = session()
    dataset, roles = state.dataset, state.roles
    if dataset is None:
        st.markdown("Load a file or a sample, and the same sweep can run on it here.")
        navigation.link("data", "Go to Data")
        return
    settings = replace(state.settings, a="auto")
    wanted = (state.files, roles, settings)
    st.markdown(
        f"The truth behind {plain(state.files.data.source.name)} is not known to a fit, so error "
        "and coverage cannot be measured. The sweep shows how well each a predicts held-out "
        "clusters, and how wide it makes the intervals, with your model and fit settings. As "
        "above, a narrow interval at a large a may be too narrow."
    )

    def work(progress: Progress) -> DataSweep:
        here = replace(settings, **jobs.resources())
        return data_sweep(build_design(dataset, roles), here, progress)

    def finish(sweep: DataSweep) -> None:
        st.session_state[OWN] = wanted, sweep

    swept, sweep = st.session_state.get(OWN, (None, None))
    if swept != wanted and not jobs.is_running(OWN):
        if swept is not None:
            st.caption("Your data, model or settings have changed since the last sweep.")
        arguments = (OWN, work, finish, "Sweeping a", PAGE)
        st.button("Sweep a on my data", type="primary", on_click=jobs.start, args=arguments)
    jobs.watch(OWN)
    if swept != wanted:
        return
    fitted = set(state.analysis.result.a.values()) if state.analysis and not state.changes() else ()
    a = next(iter(fitted)) if len(fitted) == 1 else None
    followed = f", over {count(sweep.n_followed, 'predictor')}" if sweep.n_followed else ""
    panels = {
        "error": ("Prediction error", "By cross-validation, ± one standard error."),
        "width": ("Interval width", f"Median and quartiles{followed}."),
        "size": ("Effective sample size", "Every random factor gets the same a."),
    }
    for cell, (kind, words) in zip(st.columns(3), panels.items(), strict=True):
        with cell:
            charts.show(figures.data_sweep_plot(sweep, kind, a), f"own_{kind}", *words)
    conclude(sweep.findings(), sweep.table(), "effect_of_a.csv")


def conclude(sentences: list[str], table: pd.DataFrame, name: str) -> None:
    words, button = st.columns([7, 1])
    words.markdown(bullets(sentences))
    with button:
        widgets.download_csv(table, name)


navigation.begin(
    PAGE,
    "Simulated data, with 144 rows and 300 predictors. The controls are at the foot of the window. "
    "The page's address holds them, so copy it to share this view.",
)
chosen = lesson_controls()
shown = make_lesson(chosen.scenario)
the_proxy(shown, chosen.a)
the_balance(shown, chosen.a)
the_reasons(shown, chosen.a)
by_simulation(chosen)
on_own_data()
