"""Bringing files, samples, simulations and saved analyses into the session."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from lmm_core.analysis import DataFile, checksum
from lmm_core.design import Roles, suggest_roles
from lmm_core.errors import InputError
from lmm_core.files import Source, list_parts, read_table
from lmm_core.fitting.cache import ScoreCache
from lmm_core.settings import Settings
from pages.shared.session import fitting
from pages.shared.session.state import THRESHOLDS, OpenFile, session
from pages.shared.views.text import plain


def load(
    files: dict[str, DataFile], roles: Roles | None = None, truth: pd.Series | None = None
) -> None:
    """Start on new data. The last result stays, marked as stale, until the next fit."""
    state = session()
    state.opened = {purpose: _read(file) for purpose, file in files.items()}
    state.truth, state.cache = truth, ScoreCache()
    # The other settings were chosen for the old data.
    kept = {name: getattr(state.settings, name) for name in ("method", *THRESHOLDS)}
    state.settings, state.roles = Settings(**kept), roles or Roles()
    state.revision += 1
    fitting.clear_failure()
    if roles is None:
        _suggest_roles()


def load_uploads(uploads: list[tuple[str, bytes]]) -> None:
    """A table, a PLINK set, a table with a PLINK set of predictors, or a saved analysis."""
    from lmm_core.output.saved import SUFFIX

    plink = [pair for pair in uploads if pair[0].lower().endswith((".bed", ".bim", ".fam"))]
    others = [pair for pair in uploads if pair not in plink]
    if len(others) > 1:
        raise InputError(
            "Choose the file that holds the response first. Then add predictors, a kinship matrix "
            "or a marker map under More files."
        )
    sources = [Source.from_uploads(group) for group in (others, plink) if group]
    files = dict(zip(("data", "join"), map(DataFile, sources), strict=False))
    state, saved = session(), session().analysis
    if sources[0].suffix == SUFFIX:
        _load_saved(sources[0])
    elif saved and not saved.has_data and saved.checksums.get("data") == checksum(sources[0]):
        load(files | {"data": DataFile(sources[0], saved.files.data.options)}, saved.roles)
        state.settings = saved.result.settings
    else:
        load(files)


def change_file(purpose: str, file: DataFile | None) -> None:
    """Add, remove or read again one file, and keep the roles that still make sense."""
    state = session()
    if file is None:
        del state.opened[purpose]
    else:
        state.opened[purpose] = _read(file, state.opened.get(purpose))
    state.revision += 1
    _suggest_roles()


def _suggest_roles() -> None:
    state = session()
    dataset, roles = state.dataset, state.roles
    if dataset is None:
        return
    suggested = suggest_roles(dataset)
    chosen = {roles.response, *roles.clusters} - {""}
    if not chosen or not chosen <= set(dataset.table.columns):
        state.roles = suggested
    elif dataset.joined is None and dataset.kinship is None:
        state.roles = replace(roles, id=None, join_id=None)
    elif roles.id not in dataset.table.columns:
        state.roles = replace(roles, id=suggested.id, join_id=suggested.join_id)


def _load_saved(source: Source) -> None:
    from lmm_core.output.saved import open_analysis

    analysis = open_analysis(source)
    load(analysis.files.given() if analysis.has_data else {}, analysis.roles, analysis.truth)
    state = session()
    state.settings = analysis.result.settings
    fitting.keep(analysis, state.dataset)


def _read(file: DataFile, before: OpenFile | None = None) -> OpenFile:
    parts = before.parts if before and before.file.source is file.source else ()
    with st.spinner(plain(f"Reading {file.source.name}"), show_time=True):
        try:
            parts = parts or list_parts(file.source)
            return OpenFile(file, parts, read_table(file.source, file.options))
        except InputError as problem:
            return OpenFile(file, parts, None, str(problem))
