"""The lesson's words and figures. The words are plain text, but for **bold**."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files

import pandas as pd
import plotly.graph_objects as go
from plotly.io.json import to_json_plotly

from lmm_core.figures import lesson as figures
from lmm_core.simulation.lesson import Lesson
from lmm_core.simulation.sweep import findings, reconciliation

# The slider's steps. People keep links to them, so none may be taken away. With η = 0.56, every
# noise variance on offer has its η/σ²_e here.
A_STEPS = (0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 2.24, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
APPLY_FRAME = (files("lmm_core.teaching") / "templates/apply_frame.js").read_text(encoding="utf-8")


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    caption: str
    plot: Callable[[float], go.Figure]  # at an `a`
    frame: Callable[[float], figures.Frame] | None  # None if `a` does not move it


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    opening: str
    panels: tuple[Panel, ...]
    conclusions: tuple[str, ...] = ()


def exact_sections(lesson: Lesson) -> tuple[Section, ...]:
    return _the_proxy(lesson), _the_balance(lesson), _the_reasons(lesson)


def frames(sections: Iterable[Section]) -> dict[str, dict[str, figures.Frame]]:
    """By the text of each step of `a`, and then by panel, in plain lists and numbers."""
    moving = {p.name: p.frame for section in sections for p in section.panels if p.frame}
    made = {f"{a:g}": {name: frame(a) for name, frame in moving.items()} for a in A_STEPS}
    return json.loads(to_json_plotly(made, engine="json"))


def _the_proxy(lesson: Lesson) -> Section:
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
    opening = (
        "In y = Xβ + Zγ + ε, a cluster's rows share random effects γ of mean variance η, so they "
        "are correlated. The method does not estimate how: it guesses the shape aZZ′ + I, and "
        f"whitens the data with that. {advice}"
    )
    panels = (
        Panel(
            "true_covariance",
            "The truth",
            "Σ = ZΨZ′ + σ²ₑI. Each box is a cluster.",
            lambda _: figures.covariance_plot(lesson),
            None,
        ),
        Panel(
            "proxy",
            "The proxy",
            "σ²ₑ(aZZ′ + I), on the same scale.",
            partial(figures.covariance_plot, lesson),
            partial(figures.covariance_frame, lesson),
        ),
        Panel(
            "correlation",
            "Correlation left",
            f"At a = 0 its mean size is {lesson.correlation_left(0):.2f}.",
            partial(figures.correlation_plot, lesson),
            partial(figures.correlation_frame, lesson),
        ),
    )
    return Section("proxy", "1. A proxy for the covariance", opening, panels)


def _the_balance(lesson: Lesson) -> Section:
    panels = (
        Panel(
            "sample_size",
            "It costs rows",
            "The effective sample size is Tr W, where W is the inverse of the proxy aZZ′ + I. "
            "Whitening turns down the directions that the random effects disturb. As a grows, "
            "each cluster loses up to q of its m rows, so the curve stays between the lines.",
            partial(figures.sample_size_plot, lesson),
            partial(figures.sample_size_frame, lesson),
        ),
        Panel(
            "lambda_star",
            "It removes noise",
            "The penalty must exceed the noise λ* = √(Tr(WΣW) log p) / Tr W, which sets the "
            f"error of a Lasso that is tied to it. It is least at **a = {lesson.best_a:g}** "
            "(the diamond). The curve is flat there, so a rough a will do.",
            partial(figures.lambda_star_plot, lesson),
            partial(figures.lambda_star_frame, lesson),
        ),
    )
    return Section("balance", "2. What whitening costs and gains", "", panels)


def _the_reasons(lesson: Lesson) -> Section:
    panels = (
        Panel(
            "score_variance",
            "The plain Lasso suffers",
            "Proposition 1. A predictor lines up with the errors by chance, and the penalty must "
            "exceed that. At a = 0, each random effect adds to it. The blue part grows with **q**, "
            "and the orange part with **ρ and m**.",
            partial(figures.score_variance_plot, lesson),
            partial(figures.score_variance_frame, lesson),
        ),
        Panel(
            "whitened_variance",
            "A proxy suffices",
            "Proposition 2. For any a > 0, the variance left in every direction lies within "
            "bounds that do not depend on m, so a wrong a costs only a constant factor. At a = 0 "
            "there is no upper bound, and a singular Ψ has no lower one.",
            partial(figures.whitened_variance_plot, lesson),
            partial(figures.whitened_variance_frame, lesson),
        ),
    )
    return Section("why", "3. Why", "", panels)


def simulated_section(lesson: Lesson, sweep: pd.DataFrame | None, done: int, whole: int) -> Section:
    """`sweep` has `done` of the `whole` replicates. Nothing is concluded from a part."""
    if done == whole:
        size = f"The same {whole} simulated data sets are fitted at each a."
    else:
        size = f"**A first look**, from {done} of the {whole} simulated data sets."
    words = {
        "SSE": ("Error", f"The sum over all {lesson.scenario.p} coefficients."),
        "width": ("Interval width", "Of 95% intervals, for a real effect and for none."),
        "cov": ("Coverage", "The grey line is the promised 95%."),
    }
    panels = tuple(
        Panel(
            f"simulated_{kind}",
            *words[kind],
            partial(figures.sweep_plot, sweep, kind),
            figures.sweep_frame,
        )
        for kind in words
    )
    conclusions: tuple[str, ...] = (
        "The usual λ is not tied to λ*, so its error can be least at another a than section 2's.",
    )
    if sweep is not None and done == whole:
        gain, validity = findings(sweep)
        conclusions = gain, reconciliation(sweep, lesson.best_a), validity
    opening = f"{size} The bars are one Monte Carlo error each way."
    return Section("simulation", "4. By simulation", opening, panels, conclusions)
