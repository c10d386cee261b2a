"""The model as lme4 would write it. It is for reading, and is never evaluated."""

import re
from collections.abc import Sequence
from itertools import pairwise

from lmm_core.design.clusters import Clustering, lies_within
from lmm_core.design.model import KINSHIP, Grouping
from lmm_core.design.terms import Term

MOST_PREDICTORS_NAMED = 4


def response_name(column: str, transform: str) -> str:
    return column if transform == "none" else f"{transform.replace('-', '_')}({column})"


def successes_and_failures(column: str, trials: str) -> str:
    return f"cbind({quoted(column)}, {quoted(trials)} - {quoted(column)})"


def offset(exposure: str) -> str:
    return f"offset(log({quoted(exposure)}))"


def fixed_part(intercept: bool, covariates: Sequence[Term], predictors: Sequence[str]) -> list[str]:
    parts = list(map(_term, covariates))
    if len(predictors) > MOST_PREDICTORS_NAMED:
        parts.append(f"[{len(predictors):,} predictors]")
    else:
        parts += map(quoted, predictors)
    return (parts or ["1"]) if intercept else ["0", *parts]


def random_part(
    clusterings: Sequence[Clustering],
    groupings: Sequence[Grouping],
    slopes: Sequence[Sequence[Term]],
    random_intercept: bool,
    has_kinship: bool,
) -> list[str]:
    effects = [
        " + ".join(["1" if random_intercept or not own else "0", *map(_term, own)])
        for own in slopes
    ]
    order = sorted(groupings, key=lambda grouping: len(grouping.labels))
    is_chain = all(lies_within(b.codes, a.codes) for a, b in pairwise(order))
    if is_chain and len(set(effects)) == 1:
        parts = [f"({effects[0]} | {'/'.join(quoted(grouping.name) for grouping in order)})"]
    else:
        parts = [
            f"({effect} | {_term((*clustering.outer, clustering.name))})"
            for effect, clustering in zip(effects, clusterings, strict=True)
        ]
    return [*parts, f"(1 | {KINSHIP})"] if has_kinship else parts


def quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d_][\w.]*", name) else f"`{name}`"


def _term(term: Term) -> str:
    return ":".join(map(quoted, term))
