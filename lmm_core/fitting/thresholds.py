"""Intervals and discoveries, which follow from the estimates without another fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lmm_core.fitting.result import Result
from lmm_core.inference.multiplicity import critical_values, discover
from lmm_core.settings import Settings


def with_thresholds(
    result: Result,
    level: float | None = None,
    fdr: float | None = None,
    fdr_rule: str | None = None,
) -> Result:
    old = result.settings
    settings = replace(
        old,
        level=old.level if level is None else level,
        fdr=old.fdr if fdr is None else fdr,
        fdr_rule=old.fdr_rule if fdr_rule is None else fdr_rule,
    )
    sets = result.predictor_sets
    return replace(
        result,
        settings=settings,
        coefficients=judged(result.coefficients, settings),
        predictor_sets=sets.assign(discovery=sets["q_value"] <= settings.fdr),
        # A trust check speaks of the thresholds that it ran with.
        check=result.check if settings == old else None,
    )


def judged(coefficients: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    df = coefficients["df"].to_numpy()
    margin = critical_values(df, settings.level) * coefficients["std_error"]
    tests = np.where(coefficients["role"] == "predictor", coefficients["p_value"], np.nan)
    q, discovery = discover(tests, settings.fdr_rule, settings.fdr)
    return coefficients.assign(
        ci_low=coefficients["estimate"] - margin,
        ci_high=coefficients["estimate"] + margin,
        q_value=q,
        discovery=discovery,
    )
