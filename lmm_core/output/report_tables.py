"""The report's tables, as text ready to show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lmm_core.analysis import Analysis
from lmm_core.fitting.result import Result, TrustCheck
from lmm_core.output import overview
from lmm_core.output.numbers import digits_for, interval, listed, number, p_value, percent
from lmm_core.variance.intervals import variance_intervals

FIRST_ROWS = 12
MOST_ROWS = 50_000
MOST_MEMBERS = 200


@dataclass(frozen=True)
class Shown:
    headings: tuple[str, ...]
    kinds: tuple[str, ...]  # "text" or "number", which the style sheet aligns
    rows: list[tuple[str, ...]]
    total: int  # rows in the CSV file

    @property
    def is_long(self) -> bool:
        return len(self.rows) > FIRST_ROWS

    @property
    def first_rows(self) -> list[tuple[str, ...]]:
        return self.rows[:FIRST_ROWS]


Column = tuple[pd.Series, Callable[[Any], str]]


def report_tables(analysis: Analysis) -> dict[str, Shown]:
    """Those that have rows, by the name that the template knows."""
    result = analysis.result
    ranked = overview.ranked_predictors(result)
    others = result.coefficients.query("role == 'predictor'").drop(ranked.index)
    tables = {
        "covariates": _coefficients(result, overview.covariates(result)),
        "predictors": _coefficients(result, pd.concat([ranked, others])),
        "sets": _sets(result.predictor_sets),
        "components": _components(result),
        "effects": _effects(overview.predicted_effects(result)),
    }
    if result.check is not None:
        tables["check"] = _check(result.check)
    return {name: table for name, table in tables.items() if table.rows}


def _shown(columns: dict[str, Column]) -> Shown:
    cells = [map(form, values.head(MOST_ROWS).tolist()) for values, form in columns.values()]
    kinds = tuple("text" if form is str else "number" for _, form in columns.values())
    total = len(next(iter(columns.values()))[0])
    return Shown(tuple(columns), kinds, list(zip(*cells, strict=True)), total)


def _estimates(table: pd.DataFrame, heading: str, level: float) -> dict[str, Column]:
    def pairs(*names: str) -> pd.Series:
        return pd.Series(table[list(names)].to_numpy().tolist(), dtype=object)

    return {
        heading: (pairs("estimate", "std_error"), lambda pair: number(pair[0], digits_for(*pair))),
        "Std. error": (table["std_error"], number),
        f"{percent(level)} interval": (pairs("ci_low", "ci_high"), lambda ends: interval(*ends)),
    }


def _coefficients(result: Result, table: pd.DataFrame) -> Shown:
    normal = result.settings.method == "paper"
    notes = table["note"].mask(table["discovery"], "discovery; " + table["note"])
    columns: dict[str, Column] = {
        "Term": (table["term"], str),
        **_estimates(table, "Estimate", result.settings.level),
        "z" if normal else "t": (table["z"], number),
    }
    if not normal:
        columns["df"] = (table["df"], number)
    columns["p"] = (table["p_value"], p_value)
    if table["q_value"].notna().any():
        columns["q"] = (table["q_value"], p_value)
    if (notes != "").any():
        columns["Note"] = (notes.str.removesuffix("; "), str)
    return _shown(columns)


def _sets(sets: pd.DataFrame) -> Shown:
    others = sets["members"].map(lambda members: listed(members[1:], MOST_MEMBERS))
    return _shown(
        {
            "Lead": (sets["lead"], str),
            "Size": (sets["members"].map(len), "{:,}".format),
            "q": (sets["q_value"], p_value),
            "Note": (sets["discovery"].map({True: "discovery", False: ""}), str),
            "Other members": (others, str),
        }
    )


def _components(result: Result) -> Shown:
    table = variance_intervals(result.variance_components, result.settings.level)
    shares = table["group"].map(result.variance_shares).mask(table["group"].duplicated())
    return _shown(
        {
            "Group": (table["group"], str),
            "Term": (table["term"], str),
            **_estimates(table, "Variance", result.settings.level),
            "Group's share": (shares, lambda share: "" if pd.isna(share) else f"{share:.1%}"),
        }
    )


def _effects(table: pd.DataFrame) -> Shown:
    table = table.loc[(table["estimate"] / table["std_error"]).abs().sort_values().index[::-1]]
    return _shown(
        {
            "Cluster": (table["cluster"], str),
            "Group": (table["group"], str),
            "Term": (table["term"], str),
            "Rows": (table["size"], "{:,}".format),
            "Estimate": (table["estimate"], number),
            "Std. error": (table["std_error"], number),
        }
    )


def _check(check: TrustCheck) -> Shown:
    table = check.measures
    verdicts = table["passed"].map({True: "passed", False: "failed"}).fillna("")
    return _shown(
        {
            "Measure": (table["measure"], str),
            "Value": (table["value"], number),
            "Monte Carlo error": (table["std_error"], lambda value: number(value, 2)),
            "Target": (table["target"], lambda value: "" if pd.isna(value) else f"{value:g}"),
            "Verdict": (verdicts, str),
        }
    )
