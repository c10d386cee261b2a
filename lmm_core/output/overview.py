"""What the text summary, the report and the workbook all pick out of a result."""

import math
from itertools import combinations

import pandas as pd

from lmm_core.design.model import KINSHIP
from lmm_core.fitting.result import Result
from lmm_core.output.numbers import a_text, number


def key_figures(result: Result) -> list[tuple[str, str]]:
    figures = [
        ("Rows", f"{result.n_rows:,}"),
        *(
            (f"{'Individuals' if name == KINSHIP else 'Clusters'} ({name})", f"{size:,}")
            for name, size in cluster_counts(result).items()
        ),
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


def predicted_effects(result: Result) -> pd.DataFrame:
    """Without those of a variance that is zero or unknown, which say nothing."""
    return result.cluster_effects[result.cluster_effects["std_error"] > 0]


def discovered_sets(result: Result) -> pd.DataFrame:
    return result.predictor_sets[result.predictor_sets["discovery"].to_numpy(bool)]


def searched_for_sets(result: Result) -> bool:
    """Sets are sought only when every predictor in the model is tested."""
    return result.n_predictors > 0 and not (result.coefficients["note"] == "not tested").any()


def sets_add_nothing(result: Result) -> bool:
    """Each discovered set is one predictor that is a discovery by itself."""
    single = set(result.coefficients["term"][result.coefficients["discovery"]])
    sets = discovered_sets(result)["members"]
    return all(len(members) == 1 and members[0] in single for members in sets)


def correlations(result: Result) -> dict[tuple[str, str], float]:
    """By the group and term of each covariance. NaN where a variance is zero or unknown."""
    found = {}
    for group, table in result.variance_components.groupby("group", sort=False):
        estimates = dict(zip(table["term"], table["estimate"], strict=True))
        for u, v in combinations(estimates, 2):
            if (term := f"cov({u}, {v})") in estimates:
                product = estimates[u] * estimates[v]
                found[group, term] = estimates[term] / product**0.5 if product > 0 else math.nan
    return found
