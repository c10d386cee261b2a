"""A result as text, laid out like lme4's summary."""

import math
from collections.abc import Sequence

import pandas as pd

from lmm_core.fitting.result import Result
from lmm_core.output import overview
from lmm_core.output.numbers import MISSING, a_text, count, listed, number, p_value
from lmm_core.output.sentences import error_rate

MOST_PREDICTORS = 10
MOST_COVARIATES = 30
MOST_COMPONENTS = 15
MOST_SETS = 5


def text_summary(result: Result, notes: bool = True) -> str:
    sections = [
        _heading(result),
        _random_effects(result),
        _covariates(result),
        _predictors(result),
        _sets(result),
        ["Notes:", *(f" - {note}" for note in result.notes)] if notes and result.notes else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _heading(result: Result) -> list[str]:
    tuning = [f"a = {a_text(result.a)}"]
    if result.n_predictors:
        tuning += [f"lambda = {number(result.lam)}", f"sigma = {number(result.sigma)}"]
    return [
        f"Linear mixed model fit by quasi-likelihood ({result.settings.method} method)",
        f"Formula: {result.formula}",
        f"Tuning: {', '.join(tuning)}",
        f"Standard errors: {result.variance_estimator}",
    ]


def _random_effects(result: Result) -> list[str]:
    table = result.variance_components
    hidden = len(table) - MOST_COMPONENTS
    if hidden > 0:
        table = pd.concat([table.head(MOST_COMPONENTS - 1), table.tail(1)])
    correlations = overview.correlations(result)
    rows = [("Groups", "Name", "Variance", "SE(Variance)", "Std.Dev.", "Corr" * bool(correlations))]
    for row, repeated in zip(table.itertuples(), table["group"].duplicated(), strict=True):
        correlation = correlations.get((row.group, row.term))
        if correlation is not None:
            derived = ("", MISSING if math.isnan(correlation) else f"{correlation:.2f}")
        else:
            derived = ("" if row.estimate < 0 else number(math.sqrt(row.estimate), 4), "")
        group = "" if repeated else row.group
        rows.append((group, row.term, number(row.estimate, 4), number(row.std_error), *derived))
    groups = "; ".join(f"{name}, {n}" for name, n in overview.cluster_counts(result).items())
    return [
        "Random effects:",
        *_aligned(rows, left=(0, 1)),
        *_more(hidden),
        f"Number of obs: {result.n_rows}, groups: {groups}",
        f"Effective sample size: {result.effective_sample_size:.1f}",
    ]


def _covariates(result: Result) -> list[str]:
    table = overview.covariates(result)
    if table.empty:
        return []
    lines = _coefficients(table.head(MOST_COVARIATES), with_q=False)
    return ["Fixed effects:", *lines, *_more(len(table) - MOST_COVARIATES)]


def _predictors(result: Result) -> list[str]:
    table = overview.ranked_predictors(result)
    if table.empty:
        return []
    return [
        f"Predictors, strongest first ({table['discovery'].sum():,} of {len(table):,} discovered "
        f"at {error_rate(result)}, marked *):",
        *_coefficients(table.head(MOST_PREDICTORS), with_q=True),
        *_more(len(table) - MOST_PREDICTORS),
    ]


def _sets(result: Result) -> list[str]:
    sets = overview.discovered_sets(result)
    if overview.sets_add_nothing(result):
        return []
    rows = [("Lead", "Size", "q value", "Other members")] + [
        (row.lead, str(len(row.members)), p_value(row.q_value), listed(row.members[1:], 2))
        for row in sets.head(MOST_SETS).itertuples()
    ]
    heading = f"Correlated predictors ({count(len(sets), 'set')} discovered):"
    return [heading, *_aligned(rows, left=(0, 3)), *_more(len(sets) - MOST_SETS)]


def _coefficients(table: pd.DataFrame, with_q: bool) -> list[str]:
    normal = not (table["df"] < math.inf).any()
    statistic = "z" if normal else "t"
    columns = {
        "": table["term"],
        "Estimate": table["estimate"].map(lambda value: number(value, 4)),
        "Std. Error": table["std_error"].map(lambda value: number(value, 4)),
        "df": None if normal else table["df"].map(number),
        f"{statistic} value": table["z"].map(number),
        f"Pr(>|{statistic}|)": table["p_value"].map(p_value),
        "q value": table["q_value"].map(p_value) if with_q else None,
        " ": table["discovery"].map({True: "*", False: ""}),
    }
    cells = [[name, *values] for name, values in columns.items() if values is not None]
    return _aligned(list(zip(*cells, strict=True)), left=(0,))


def _aligned(rows: Sequence[Sequence[str]], left: tuple[int, ...]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if column in left else str.rjust for column in range(len(widths))]
    lines = (zip(pads, row, widths, strict=True) for row in rows)
    return [f" {'  '.join(pad(cell, n) for pad, cell, n in line)}".rstrip() for line in lines]


def _more(hidden: int) -> list[str]:
    return [f" ... and {hidden:,} more"] if hidden > 0 else []
