"""What the text summary, the report and the workbook all pick out of a result."""

import math

import pandas as pd

from lmm_core.fitting.result import Result
from lmm_core.output.numbers import a_text, number


def key_figures(result: Result) -> list[tuple[str, str]]:
    figures = [
        ("Rows", f"{result.n_rows:,}"),
        *((f"Clusters ({name})", f"{size:,}") for name, size in cluster_counts(result).items()),
        ("Predictors in the model", f"{result.n_predictors:,}"),
        ("Effective sample size", number(result.effective_sample_size)),
        ("a", a_text(result.a)),
    ]
    return figures if math.isnan(result.lam) else [*figures, ("λ", number(result.lam))]


def cluster_counts(result: Result) -> dict[str, int]:
    return result.cluster_effects.groupby("group", sort=False)["cluster"].nunique().to_dict()


def covariates(result: Result) -> pd.DataFrame:
    return result.coefficients[result.coefficients["role"] == "covariate"]


def ranked_predictors(result: Result) -> pd.DataFrame:
    """Those that were tested, the strongest first."""
    table = result.coefficients
    table = table[(table["role"] == "predictor") & table["p_value"].notna()]
    # The size of z orders those whose p-values have underflowed to zero.
    return table.sort_values(["p_value", "z"], ascending=[True, False], key=abs)


def discovered_sets(result: Result) -> pd.DataFrame:
    return result.predictor_sets[result.predictor_sets["discovery"].to_numpy(bool)]


def searched_for_sets(result: Result) -> bool:
    """Sets are sought only when every predictor in the model is tested."""
    return result.n_predictors > 0 and not (result.coefficients["note"] == "not tested").any()
