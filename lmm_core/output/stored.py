"""A result as plain JSON values and back, with every number exact and every type checked."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from lmm_core.fitting.result import Result, TrustCheck
from lmm_core.output.tables import COLUMNS
from lmm_core.settings import Settings

_RESULT_VALUES = {
    "response": str,
    "formula": str,
    "n_rows": int,
    "n_clusters": int,
    "n_predictors": int,
    "lam": float,
    "sigma": float,
    "effective_sample_size": float,
    "variance_estimator": str,
    "a_criterion": str,
}
_RESULT_TABLES = COLUMNS | {
    "a_curve": ("a", "criterion", "std_error"),
    "lasso_path": ("lam", "term", "coefficient"),
    "residuals": ("row", "response", "fitted", "residual", "whitened_residual"),
}
_CHECK_TABLES = {
    "measures": ("measure", "value", "std_error", "target", "passed"),
    "envelope": ("expected", "low", "high"),
    "power": ("effect", "single", "in_set", "planted"),
}
# A column that is not named here holds floats.
_COLUMN_TYPES = {
    **dict.fromkeys(("term", "role", "note", "group", "cluster", "lead"), str),
    **dict.fromkeys(("measure", "chromosome"), str),
    **dict.fromkeys(("size", "row", "planted"), int),
    **dict.fromkeys(("discovery", "passed"), bool),
    "members": tuple,
}
# Any float may be missing. So may these, for which pandas needs a type that allows it.
_WITH_GAPS = {"chromosome": "str", "passed": "boolean"}
_DTYPES: dict[type, Any] = {str: "str", tuple: object}
_NOT_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}


def store_result(result: Result) -> dict[str, Any]:
    check = result.check
    return {
        "settings": asdict(_anywhere(result.settings)),
        **{name: _plain(getattr(result, name)) for name in _RESULT_VALUES},
        "a": _store_numbers(result.a),
        "variance_shares": _store_numbers(result.variance_shares),
        "notes": result.notes,
        **_store_tables(result, _RESULT_TABLES),
        "fitted_coefficients": store_by_term(result.fitted_coefficients.to_frame("value")),
        "check": None
        if check is None
        else {
            "runs": int(check.runs),
            "passed": bool(check.passed),
            "sentences": check.sentences,
            **_store_tables(check, _CHECK_TABLES),
        },
    }


def load_result(stored: dict[str, Any]) -> Result:
    """Raises KeyError, TypeError or ValueError where `stored` is not what `store_result` gives."""
    check = stored["check"]
    result = Result(
        settings=_anywhere(Settings(**stored["settings"])),
        **{name: typed(stored[name], kind) for name, kind in _RESULT_VALUES.items()},
        a=typed_values(stored["a"], float),
        variance_shares=typed_values(stored["variance_shares"], float),
        notes=typed(stored["notes"], tuple),
        **{name: _load_table(stored[name], columns) for name, columns in _RESULT_TABLES.items()},
        fitted_coefficients=load_by_term(stored["fitted_coefficients"], "value")["value"].rename(),
        check=None
        if check is None
        else TrustCheck(
            runs=typed(check["runs"], int),
            passed=typed(check["passed"], bool),
            sentences=typed(check["sentences"], tuple),
            **{name: _load_table(check[name], columns) for name, columns in _CHECK_TABLES.items()},
        ),
    )
    terms = set(result.coefficients["term"])
    sets = result.predictor_sets["members"]
    if not all(members and terms.issuperset(members) for members in sets):
        raise ValueError("a set has a member that is not a term")
    if not result.a or set(result.a) != set(result.cluster_effects["group"]):
        raise ValueError("the random factors differ between tables")
    return result


def store_by_term(table: pd.DataFrame) -> dict[str, list[Any]]:
    table = table.rename_axis("term").reset_index()
    return _store_table(table, tuple(table.columns))


def load_by_term(stored: dict[str, Any], *columns: str) -> pd.DataFrame:
    table = _load_table(stored, ("term", *columns)).set_index("term")
    if not table.index.is_unique:
        raise ValueError("a term is repeated")
    return table


def typed(value: Any, kind: type) -> Any:
    """A JSON value as `kind`, where a tuple is one of texts."""
    if kind is float:
        return float(value) if type(value) in (int, float) else _NOT_FINITE[value]
    if kind is tuple:
        return tuple(typed(item, str) for item in typed(value, list))
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, not {type(value).__name__}")
    return value


def typed_values(stored: Any, kind: type) -> dict[str, Any]:
    return {name: typed(value, kind) for name, value in typed(stored, dict).items()}


def _anywhere(settings: Settings) -> Settings:
    """A file from elsewhere must not decide which scheduler gets this user's data."""
    return replace(settings, jobs=None, scheduler=None)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return None if value is pd.NA else value


def _store_numbers(numbers: dict[str, float]) -> dict[str, Any]:
    return {name: _plain(value) for name, value in numbers.items()}


def _store_tables(owner: object, tables: dict[str, Any]) -> dict[str, Any]:
    return {name: _store_table(getattr(owner, name), columns) for name, columns in tables.items()}


def _store_table(table: pd.DataFrame, columns: tuple[str, ...]) -> dict[str, list[Any]]:
    return {name: [_plain(value) for value in table[name].tolist()] for name in columns}


def _load_table(stored: dict[str, Any], columns: tuple[str, ...]) -> pd.DataFrame:
    if len({len(typed(stored[name], list)) for name in columns}) != 1:
        raise ValueError("a table's columns differ in length")
    table = {}
    for name in columns:
        kind = _COLUMN_TYPES.get(name, float)
        gaps = _WITH_GAPS.get(name)
        values = [None if gaps and value is None else typed(value, kind) for value in stored[name]]
        table[name] = pd.Series(values, dtype=gaps or _DTYPES.get(kind, kind))
    return pd.DataFrame(table)
