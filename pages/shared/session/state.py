"""What one browser session holds. Nothing here is shared with another session.

Widgets show these values and write back to them, which is how choices outlive a change of page.
"""

from dataclasses import dataclass, field, replace

import pandas as pd
import streamlit as st

from lmm_core.analysis import Analysis, DataFile, Files
from lmm_core.design import Dataset, Roles
from lmm_core.files import Table
from lmm_core.fitting.cache import ScoreCache
from lmm_core.fitting.thresholds import with_thresholds
from lmm_core.settings import Settings

PURPOSES = ("data", "join", "kinship", "markers")  # the fields of Files, in Dataset's order
THRESHOLDS = ("level", "fdr", "fdr_rule")
_SETTING_NAMES = {
    "method": "the method",
    "a": "a",
    "lam": "λ",
    "score_lam": "the scores' λ",
    "weights": "the penalty weights",
    "debias_unwhitened": "the debiasing",
    "covariance": "the form of Ψ",
    "cross_fit": "cross-fitting",
    "folds": "the folds",
    "seed": "the seed",
}


@dataclass(frozen=True, eq=False)
class OpenFile:
    file: DataFile
    parts: tuple[str, ...]  # its sheets or R objects
    table: Table | None
    problem: str = ""  # why there is no table


@dataclass(eq=False)
class Session:
    opened: dict[str, OpenFile] = field(default_factory=dict)  # by purpose
    truth: pd.Series | None = None  # of simulated data
    roles: Roles = field(default_factory=Roles)
    settings: Settings = field(default_factory=Settings)
    cache: ScoreCache = field(default_factory=ScoreCache)
    # The last fit, and the tables that it came from. The choices above may have moved on since.
    analysis: Analysis | None = None
    fitted_dataset: Dataset | None = None
    ordered: tuple[Files, Roles, Settings] | None = None  # what the latest fit was started with
    revision: int = 0

    def key(self, name: str) -> str:
        """A widget's key. It changes with `revision`, which makes the widget show a new value."""
        return f"{name}-{self.revision}"

    @property
    def files(self) -> Files:
        return Files(**{purpose: opened.file for purpose, opened in self.opened.items()})

    @property
    def dataset(self) -> Dataset | None:
        """None until there are data and every file has been read."""
        tables = {purpose: opened.table for purpose, opened in self.opened.items()}
        main = tables.get("data")
        if main is None or any(table is None for table in tables.values()):
            return None
        return Dataset(main, *map(tables.get, PURPOSES[1:]))

    def results(self) -> Analysis | None:
        """The last fit, at the level and false discovery rate that are chosen now."""
        if self.analysis is None:
            return None
        wanted = {name: getattr(self.settings, name) for name in THRESHOLDS}
        baseline = self.analysis.baseline
        return replace(
            self.analysis,
            result=with_thresholds(self.analysis.result, **wanted),
            baseline=None if baseline is None else with_thresholds(baseline, **wanted),
        )

    def changes(self) -> list[str]:
        """What a new fit would do differently from the last."""
        if self.analysis is None or not self.opened:
            return []
        analysis = self.analysis
        return self.changes_from(analysis.files, analysis.roles, analysis.result.settings)

    def changes_from(self, files: Files, roles: Roles, settings: Settings) -> list[str]:
        if self.files != files:
            return ["the data"]
        return ["the model"] * (self.roles != roles) + [
            words
            for name, words in _SETTING_NAMES.items()
            if getattr(self.settings, name) != getattr(settings, name)
        ]


def session() -> Session:
    if "session" not in st.session_state:
        st.session_state["session"] = Session()
    return st.session_state["session"]
