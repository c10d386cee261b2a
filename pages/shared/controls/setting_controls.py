"""Controls for the engine's settings. They write to the session's settings."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from lmm_core.errors import InputError
from lmm_core.output.numbers import percent
from lmm_core.settings import LARGEST_A
from pages.shared.session.state import session
from pages.shared.views.text import plain
from pages.shared.views.widgets import choose, pick

METHODS = {"calibrated": "Calibrated", "paper": "As in the paper"}
_A_RULES = {"auto": "Automatic", "cv": "Cross-validate", "hand": "By hand"}
_PENALTY_RULES = {"auto": "Automatic", "hand": "By hand"}
_WEIGHTS = {"none": "Equal", "ridge": "From a ridge fit"}
_COVARIANCES = {
    "auto": "Automatic",
    "identity": "One variance for all",
    "diagonal": "A variance each",
    "unstructured": "Unstructured",
    "basis": "My own basis",
}
_FDR_RULES = {
    "bh": "Benjamini–Hochberg",
    "by": "Benjamini–Yekutieli",
    "holm": "Holm (family-wise)",
    "xia-cai-li": "Xia–Cai–Li",
}


def main_settings(factors: Sequence[str]) -> None:
    """`factors` names the random factors, each of which may have its own a."""
    state = session()
    with st.container(horizontal=True, gap="medium"):
        help = (
            "Calibrated gives narrower intervals and allows for few clusters. The other follows "
            "Li, Cai and Li's paper exactly."
        )
        method = choose("Method", METHODS, state.settings.method, state.key("method"), help)
        _set(method=method, weights=state.settings.weights if method == "paper" else "none")
        with st.container(width="content"):
            _a(factors)
        with st.container(width="content"):
            help = (
                "The Lasso first sets aside the predictors that seem not to matter, and λ says how "
                "strictly. Every predictor is still tested afterwards. Automatic suits most data."
            )
            _penalty("lam", "Lasso penalty, λ", "Value of λ", help)


def further_settings() -> None:
    """Raises InputError, after drawing every control, for a basis that cannot be read."""
    state = session()
    now = state.settings
    first, second, third = st.columns(3, gap="medium")
    with first:
        help = (
            "Ridge weights penalise less the predictors that look strong, as in the paper's mouse "
            "study. They use the response twice."
        )
        key, locked = state.key(f"weights-{now.method}"), now.method != "paper"
        _set(weights=choose("Penalty weights", _WEIGHTS, now.weights, key, help, disabled=locked))
        if locked:
            st.caption("Ridge weights need the method “As in the paper”.")
        elif state.settings.weights == "ridge":
            st.warning("These can make false discoveries. Check the fit before you trust it.")
        help = "The penalty of the Lasso that separates each predictor from all the others."
        _penalty("score_lam", "Penalty of the scores, λⱼ", "Value of λⱼ", help)
    with third:
        help = "How many parts the clusters are split into when a is cross-validated."
        _set(folds=st.number_input("Folds", 2, value=now.folds, help=help, key=state.key("folds")))
        help = "Fixes the random splits and simulations, so that a fit can be repeated."
        _set(seed=st.number_input("Seed", 0, value=now.seed, help=help, key=state.key("seed")))
    with second:
        help = "For predictors that are correlated with the random-effect columns."
        key = state.key("unwhitened")
        _set(debias_unwhitened=st.checkbox("Debias at a = 0", now.debias_unwhitened, key, help))
        help = "Estimate the variances on the half of the clusters that the Lasso did not see."
        key = state.key("cross-fit")
        _set(cross_fit=st.checkbox("Cross-fit the variances", now.cross_fit, key, help))
        _covariance()


def thresholds() -> None:
    """The level and the false discovery rate, which change no estimate and so need no refit."""
    state = session()
    now = state.settings
    with st.container(horizontal=True):
        help = "How often an interval should hold the true value."
        _set(level=_share("Interval level", (0.8, 0.9, 0.95, 0.99, 0.999), now.level, help))
        help = "The share of the discoveries that may be false, on average."
        _set(fdr=_share("False discovery rate", (0.001, 0.01, 0.05, 0.1, 0.2), now.fdr, help))
        help = (
            "How to allow for many tests. Benjamini–Hochberg is usual. Benjamini–Yekutieli holds "
            "under any correlation, and is stricter. Holm bounds the chance of even one false "
            "discovery. Xia–Cai–Li is made for debiased Lasso tests."
        )
        _set(fdr_rule=pick("Rule", _FDR_RULES, now.fdr_rule, state.key("rule"), help, width=210))


def _share(label: str, usual: Sequence[float], now: float, help: str) -> float:
    options = {percent(share): share for share in sorted({*usual, now})}
    chosen = st.selectbox(
        label,
        list(options),
        list(options.values()).index(now),
        accept_new_options=True,
        help=f"{help} Pick one, or type a percentage.",
        key=session().key(label),
        width=170,
    )
    try:
        share = options.get(chosen) or round(float(chosen.rstrip("% ")) / 100, 12)
    except ValueError:
        share = 0
    if 0 < share < 1:
        return share
    st.error(f"Type a percentage between 0 and 100. It is still {percent(now)}.")
    return now


def _a(factors: Sequence[str]) -> None:
    state = session()
    now = state.settings.a
    help = (
        "How alike the rows of one cluster are taken to be: the variance between clusters over "
        "the variance within them. 0 treats the rows as unrelated. A rough value is enough."
    )
    rule = now if isinstance(now, str) else "hand"
    rule = choose("Allowance for clusters, a", _A_RULES, rule, state.key("a-rule"), help)
    if rule != "hand":
        _set(a=rule)
        return
    if isinstance(now, str):
        fitted = state.analysis.result.a if state.analysis else {}
        now = tuple(fitted.get(name, 1.0) for name in factors)
    values = now if isinstance(now, tuple) else (now,)
    chosen = tuple(
        st.number_input(
            plain(f"Value of a for {name}") if len(factors) > 1 else "Value of a",
            0.0,
            LARGEST_A,
            values[min(number, len(values) - 1)],
            0.5,
            format="%g",
            help="The paper's mouse study uses 2.",
            key=state.key(f"a-{name}"),
            width=220,
        )
        for number, name in enumerate(factors)
    )
    if chosen != values:
        now = chosen[0] if len(set(chosen)) == 1 else chosen
    _set(a=now)


def _penalty(name: str, label: str, value_label: str, help: str) -> None:
    state = session()
    now = getattr(state.settings, name)
    rule = "auto" if now == "auto" else "hand"
    if choose(label, _PENALTY_RULES, rule, state.key(f"{name}-rule"), help) == "auto":
        _set(**{name: "auto"})
        return
    if now == "auto":
        fitted = state.analysis.result.lam if state.analysis and name == "lam" else 0
        now = float(f"{fitted:.3g}") if fitted > 0 else 0.1
    help = "On the scale of standardised predictors. Larger is stricter."
    value = st.number_input(
        value_label, 0.0, None, now, 0.01, "%g", state.key(name), help, width=190
    )
    _set(**{name: value})


def _covariance() -> None:
    state = session()
    now = state.settings.covariance
    help = (
        "The form of the covariance of a cluster's random effects. It matters only with random "
        "slopes. Automatic is unstructured for up to three effects."
    )
    form = now if isinstance(now, str) else "basis"
    form = pick("Form of Ψ", _COVARIANCES, form, state.key("covariance"), help)
    if form != "basis":
        _set(covariance=form)
        return
    text = st.text_area(
        "Basis matrices",
        "" if isinstance(now, str) else json.dumps(now),
        placeholder="[[[1, 0], [0, 0]], [[0, 0], [0, 1]]]",
        help="A list of q × q matrices Gⱼ, each a list of rows, with Ψ = Σ ηⱼ Gⱼ.",
        key=state.key("basis"),
    )
    try:
        _set(covariance=json.loads(text))
    except ValueError:
        raise InputError(
            "Under More settings, write the basis as a list of matrices, such as "
            "[[[1, 0], [0, 0]], [[0, 0], [0, 1]]], or choose another form of Ψ."
        ) from None


def _set(**changes: Any) -> None:
    state = session()
    state.settings = replace(state.settings, **changes)
