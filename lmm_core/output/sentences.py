"""What a fit found and what to be wary of, in plain text with the user's names as they are."""

import math
from collections.abc import Iterator

from lmm_core.design.model import INTERCEPT, KINSHIP, RESIDUAL
from lmm_core.figures.quantiles import inflation_factor
from lmm_core.fitting.result import Result
from lmm_core.output import overview
from lmm_core.output.numbers import count, digits_for, interval, listed, number, p_value, percent

MOST_COVARIATES = 3
# The inflation factor of n independent null tests has a standard error of about 2.33 / √n.
INFLATION_ERROR = 2.33
FEWEST_FOR_INFLATION = 100
FEW_DEGREES_OF_FREEDOM = 4


def findings(result: Result) -> tuple[str, ...]:
    return (*_predictors(result), *_sets(result), *_covariates(result), *_clusters(result))


def cautions(result: Result) -> tuple[str, ...]:
    """The gravest first, and then the notes on how the data were read and fitted."""
    failed = result.check.sentences[:1] if result.check and not result.check.passed else ()
    return (*failed, *_inflation(result), *_thin_evidence(result), *result.notes)


def error_rate(result: Result) -> str:
    """The rate at which single predictors count as discoveries."""
    kind = "family-wise error" if result.settings.fdr_rule == "holm" else "false discovery"
    return f"a {kind} rate of {percent(result.settings.fdr)}"


def _predictors(result: Result) -> Iterator[str]:
    tested = overview.ranked_predictors(result)
    if tested.empty:
        return
    found = tested["term"][tested["discovery"]].tolist()
    among = f"of the {count(len(tested), 'predictor')} tested"
    claim = f"associated with {result.response} given all the others, at {error_rate(result)}"
    if found:
        verb = "is" if len(found) == 1 else "are"
        yield f"{len(found):,} {among} {verb} {claim}: {listed(found)}."
    else:
        best = tested.iloc[0]
        yield (
            f"None {among} is clearly {claim}. The strongest is {best['term']} "
            f"(p = {p_value(best['p_value'])} before allowing for the number of tests). This does "
            "not show that none has an effect."
        )


def _sets(result: Result) -> Iterator[str]:
    sets = overview.discovered_sets(result)
    if overview.sets_add_nothing(result):
        return
    names = [
        f"{members[0]} ({'alone' if len(members) == 1 else f'one of {len(members):,}'})"
        for members in sets["members"]
    ]
    verb = "is" if len(sets) == 1 else "are each"
    yield (
        f"Taking correlated predictors together, {count(len(sets), 'set')} {verb} likely to hold "
        f"one that matters, at a false discovery rate of {percent(result.settings.fdr)}: "
        f"{listed(names)}."
    )


def _covariates(result: Result) -> Iterator[str]:
    table = overview.covariates(result).dropna(subset="p_value")
    table = table[table["term"] != INTERCEPT]
    level = f"{percent(result.settings.level)} interval"
    if len(table) > MOST_COVARIATES:
        clear = table[(table["ci_low"] > 0) | (table["ci_high"] < 0)].sort_values("p_value")
        names = f": {listed(clear['term'].tolist())}" if len(clear) else ""
        yield (
            f"The {level} excludes zero for {len(clear) or 'none'} of the {len(table)} "
            f"covariate terms{names}."
        )
        return
    for row in table.itertuples():
        unclear = ", which includes zero" if row.ci_low <= 0 <= row.ci_high else ""
        estimate = number(row.estimate, digits_for(row.estimate, row.std_error))
        yield (
            f"The coefficient of {row.term} is {estimate} ({level} "
            f"{interval(row.ci_low, row.ci_high)}{unclear})."
        )


def _clusters(result: Result) -> Iterator[str]:
    shares = {name: share for name, share in result.variance_shares.items() if name != RESIDUAL}
    if any(map(math.isnan, shares.values())):
        yield f"These data cannot say how much of the variance goes with {listed(list(shares))}."
        return
    parts = [
        f"{share:.0%} goes with {'relatedness' if name == KINSHIP else name}"
        for name, share in shares.items()
    ]
    plain = result.variance_components["term"].tolist() == [INTERCEPT, ""]
    aside = " (the intraclass correlation)" if plain and KINSHIP not in shares else ""
    yield f"Of the variance that the fixed effects leave, {listed(parts)}{aside}."
    if any(result.a.values()):
        yield (
            f"The {result.n_rows:,} rows have an effective sample size of "
            f"{number(result.effective_sample_size)}, once their correlation is allowed for."
        )


def _inflation(result: Result) -> Iterator[str]:
    tested = overview.ranked_predictors(result)
    if len(tested) < FEWEST_FOR_INFLATION:
        return
    factor = inflation_factor(result)
    if factor > 1 + max(0.1, 3 * INFLATION_ERROR / math.sqrt(len(tested))):
        yield (
            f"The typical z-score is larger than chance would make it (inflation factor "
            f"{factor:.2f}, where 1 is expected). Many small effects can do that. So can strongly "
            "correlated predictors, or structure that the model leaves out, such as batches or "
            "relatedness, and then p-values may be too small. Look at the QQ plot."
        )


def _thin_evidence(result: Result) -> Iterator[str]:
    table = result.coefficients
    reported = table["discovery"] | (table["role"] == "covariate") & (table["term"] != INTERCEPT)
    thin = table[reported & (table["df"] < FEW_DEGREES_OF_FREEDOM)]
    if len(thin):
        yield (
            f"Very few clusters carry the information on {listed(thin['term'].tolist(), 3)} (under "
            f"{FEW_DEGREES_OF_FREEDOM} degrees of freedom), so take the intervals as rough."
        )
