"""Relatedness between individuals as K = WW'/m, of m standardised markers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lmm_core.arrays import Ints
from lmm_core.columns import Columns
from lmm_core.design.matching import positions_of
from lmm_core.design.model import Kinship
from lmm_core.design.variables import sorted_labels
from lmm_core.errors import InputError
from lmm_core.files.table import listing
from lmm_core.memory import require_memory


def kinship_from_markers(
    X: Columns, names: Sequence[str], ids: Sequence[str], notes: list[str]
) -> Kinship:
    """Each individual counts once in the standardising, however many rows it has."""
    labels = sorted_labels(pd.unique(np.array(ids, object)))
    codes: Ints = positions_of(ids, labels)
    require_memory(16 * len(labels) ** 2, "Computing the kinship", "Use fewer individuals.")
    first = np.unique(codes, return_index=True)[1]
    K, used = np.zeros((len(labels), len(labels))), 0
    odd = np.zeros(X.shape[1], bool)
    for columns in X.blocks():
        block = X.take(columns).T
        odd[columns] = (block.min(axis=0) < -1) | (block.max(axis=0) > 2)
        W = block[first]
        if len(first) < len(codes) and (differs := (W[codes] != block).any(axis=1)).any():
            raise InputError(
                f"The rows of {ids[differs.argmax()]!r} differ in a predictor, so a kinship cannot "
                "be computed from the predictors. Keep only markers as predictors."
            )
        W = W[:, np.ptp(W, axis=0) > 1e-12 * np.abs(W).max(axis=0)]
        W = (W - W.mean(axis=0)) / W.std(axis=0)
        K += W @ W.T
        used += W.shape[1]
    if not used:
        raise InputError("A kinship from the markers needs predictors that vary, and has none.")
    notes += _odd_markers_note(np.flatnonzero(odd), names)
    notes.append(
        f"The kinship of {len(labels):,} individuals comes from {used:,} standardised markers."
    )
    K /= used
    return Kinship(codes, tuple(labels), K)


def _odd_markers_note(odd: Ints, names: Sequence[str]) -> list[str]:
    """Among genotypes, a column such as age was probably not meant to count towards the kinship."""
    if not 0 < len(odd) < len(names) / 10:
        return []
    return [
        "These predictors do not look like genotypes, but count towards the kinship: "
        f"{listing([repr(names[j]) for j in odd.tolist()])}. Make them covariates or exclude them."
    ]
