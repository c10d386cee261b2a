"""Controls that say which column plays which part. They write to the session's roles."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import streamlit as st

from lmm_core.design import Dataset
from pages.shared.session.state import session
from pages.shared.views.text import plain
from pages.shared.views.widgets import choose, pick

_TRANSFORMS = {"none": "None", "log": "Logarithm", "rank-normal": "Rank-normal"}
_PREDICTOR_MODES = {"rest": "All the rest", "pattern": "By name or pattern", "none": "None"}
_PATTERNS = "Pick columns, or type a pattern and press Enter. In a pattern, * stands for any text."
_MOST_PAIRED = 12
_MOST_LISTED = 20_000  # a longer list is slow to send, and any other name can be typed


def main_roles(dataset: Dataset) -> None:
    before, columns = session().roles, dataset.table.columns
    left, right = st.columns(2)
    with left:
        help = "The measurement that you want to explain, such as weight."
        _set(response=_column("Response", columns, before.response, help) or "")
    with right:
        help = (
            "What groups the rows that resemble each other: the cage, patient, family or plate. "
            "Choose several for nested or crossed designs."
        )
        _set(clusters=_names("Cluster columns", columns, before.clusters, help, "Such as cage"))
    if len(session().roles.clusters) > 1:
        help = (
            "Nesting is detected when inner labels are unique. Tick this when they repeat, as when "
            "every school has a class 1, and list the outermost column first."
        )
        _flag("nested", "Each is nested in the one before", help)
    else:
        _set(nested=False)
    roles = session().roles
    taken = {roles.response, *roles.clusters} - {before.response, *before.clusters}
    if taken.intersection(roles.covariates):
        reset(covariates=[term for term in roles.covariates if term not in taken])
    _covariates(columns)
    _predictors(dataset)
    if dataset.joined is not None or dataset.kinship is not None:
        _ids(dataset)


def further_roles(dataset: Dataset) -> None:
    roles, columns = session().roles, dataset.table.columns
    help = (
        "Columns, such as time, whose effect differs from cluster to cluster. With several cluster "
        "columns a slope goes to the finest, unless you type it as year|school."
    )
    _set(slopes=_names("Random slopes", columns, roles.slopes, help, "None", typed=True))
    help = "For a skewed response. Rank-normal replaces each value by the normal score of its rank."
    key = session().key("transform")
    _set(transform=choose("Transform of the response", _TRANSFORMS, roles.transform, key, help))
    help = "Covariates whose numbers are only labels, such as batch 1, 2 and 3."
    used = _columns_in(roles.covariates, columns)
    _set(factors=_names("Treat as factors", used, roles.factors, help, "None"))
    help = f"Only these get p-values, which is quicker. All stay in the model. {_PATTERNS}"
    if not roles.no_predictors:
        names = (dataset.joined or dataset.table).columns
        _set(test=_names("Test only these predictors", names, roles.test, help, "All", typed=True))
    with st.container(horizontal=True, gap="medium"):
        _flag("intercept", "Intercept", "An overall mean. Nearly every model needs one.")
        _flag("random_intercept", "Random intercept", "Each cluster has a level of its own.")
        help = "Allow for relatedness, computed from the predictors, as a random effect."
        _flag("kinship_from_markers", "Kinship from the markers", help)


def reference_levels(levels: Mapping[str, Sequence[str]]) -> None:
    """`levels` lists each factor's, with the reference first."""
    state = session()
    references = dict(state.roles.references)
    with st.container(horizontal=True):
        for factor, labels in levels.items():
            chosen = pick(
                plain(f"Reference level of {factor}"),
                {label: label for label in sorted(labels)},
                labels[0],
                state.key(f"reference-{hash((factor, frozenset(labels)))}"),
                "The other levels are compared with this one.",
                width=220,
            )
            if chosen != labels[0]:
                _set(references=references | {factor: chosen})
                st.rerun()


def reset(**changes: Any) -> None:
    """Change roles other than through their controls, which must then be drawn afresh."""
    _set(**changes)
    session().revision += 1
    st.rerun()


def _covariates(columns: Sequence[str]) -> None:
    now = session().roles.covariates
    paired = [term for term in now if term in _pairs(now, columns)]
    help = (
        "A few things to adjust for, such as sex, age or treatment. They always stay in the model. "
        "You can also type a term such as treatment:year, or treatment*year for all three."
    )
    plain_terms = [term for term in now if term not in paired]
    chosen = _names("Covariates", columns, plain_terms, help, "Such as sex and age", typed=True)
    if pairs := _pairs(chosen, columns):
        help = "Let the effect of one covariate depend on another."
        chosen += _names("Interactions", pairs, [t for t in paired if t in pairs], help, "None")
    if set(chosen) != set(now):
        roles, used = session().roles, _columns_in(chosen, columns)
        _set(
            covariates=chosen,
            factors=[column for column in roles.factors if column in used],
            references=[pair for pair in roles.references if pair[0] in used],
        )


def _columns_in(terms: Iterable[str], columns: Sequence[str]) -> list[str]:
    parts = [[term] if term in columns else re.split(r"\s*[:*]\s*", term) for term in terms]
    return list(dict.fromkeys(name for names in parts for name in names))


def _pairs(terms: Iterable[str], columns: Sequence[str]) -> list[str]:
    simple = [term for term in terms if term in columns][:_MOST_PAIRED]
    return [f"{first}:{second}" for first, second in combinations(simple, 2)]


def _predictors(dataset: Dataset) -> None:
    state = session()
    roles, names = state.roles, (dataset.joined or dataset.table).columns
    mode = choose(
        "Predictors",
        _PREDICTOR_MODES,
        "none" if roles.no_predictors else "pattern" if roles.predictors else "rest",
        state.key("predictor-mode"),
        "The many columns to search through, such as markers, genes or proteins. They may "
        "outnumber the rows. The rest means every numeric column that has no other role.",
    )
    if mode == "none":
        _set(no_predictors=True, predictors=(), exclude=(), test=())
        return
    patterns: list[str] = []
    if mode == "pattern":
        patterns = _names("Use", names, roles.predictors, _PATTERNS, "Such as rs*", typed=True)
    help = f"Columns to leave out, such as other outcomes or IDs. {_PATTERNS}"
    exclude = _names("Exclude", names, roles.exclude, help, "Nothing", typed=True)
    _set(no_predictors=False, predictors=patterns, exclude=exclude)


def _ids(dataset: Dataset) -> None:
    roles = session().roles
    left, right = st.columns(2)
    with left:
        help = "Rows are matched to the other files by this column, never by position."
        _set(id=_column("ID column", dataset.table.columns, roles.id, help))
    if dataset.joined is not None:
        with right:
            help = "Needed only if the second file's ID column is not found by itself."
            names = [*dataset.joined.columns[:_MOST_LISTED], *filter(None, [roles.join_id])]
            options = {None: "Detect"} | {name: name for name in names}
            key = session().key("join-id")
            _set(join_id=pick("ID column of the second file", options, roles.join_id, key, help))


def _column(label: str, columns: Sequence[str], now: str | None, help: str) -> str | None:
    options = list(dict.fromkeys([*columns[:_MOST_LISTED], *filter(None, [now])]))
    return st.selectbox(
        label,
        options,
        options.index(now) if now else None,
        accept_new_options=len(columns) > _MOST_LISTED,
        placeholder="Choose a column",
        filter_mode="contains",
        help=help,
        key=session().key(label),
    )


def _names(
    label: str,
    options: Sequence[str],
    now: Sequence[str],
    help: str,
    placeholder: str,
    typed: bool = False,
) -> list[str]:
    return st.multiselect(
        label,
        list(dict.fromkeys([*options[:_MOST_LISTED], *now])),
        list(now),
        accept_new_options=typed or len(options) > _MOST_LISTED,
        select_all=False,
        placeholder=placeholder,
        filter_mode="contains",
        help=help,
        key=session().key(label),
    )


def _flag(name: str, label: str, help: str) -> None:
    state = session()
    _set(**{name: st.checkbox(label, getattr(state.roles, name), help=help, key=state.key(name))})


def _set(**changes: Any) -> None:
    state = session()
    state.roles = replace(state.roles, **changes)
