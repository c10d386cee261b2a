"""What a fit can share with the next: everything that does not depend on the response."""

import hashlib
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from lmm_core.design.model import Design

Value = TypeVar("Value")


class ScoreCache:
    """Pass the same one to several fits, and those on the same rows, predictors and `a` share their
    whitened design and scores. It keeps the few most recently used."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, OrderedDict[Hashable, Any]] = defaultdict(OrderedDict)

    def get(self, kind: str, key: Hashable, make: Callable[[], Value], room: int = 1) -> Value:
        """The value for `key`, keeping at most `room` of its kind."""
        with self._lock:
            kept = self._kept[kind]
            if key in kept:
                kept.move_to_end(key)
                return kept[key]
            while len(kept) >= room:  # before making another, to bound the peak
                kept.popitem(last=False)
        value = make()
        with self._lock:
            kept[key] = value
        return value

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copied or pickled estimator starts with an empty cache."""
        return ScoreCache, ()


def fingerprint(design: Design) -> bytes:
    """A digest of all that the structure, the whitened design and the scores are made from."""
    digest = hashlib.blake2b()
    for grouping in design.groupings:
        digest.update(repr((grouping.name, grouping.labels, grouping.terms)).encode())
    columns = [design.X]
    arrays = [design.C, *(part for g in design.groupings for part in (g.codes, g.Z))]
    if design.kinship is not None:
        digest.update(repr(design.kinship.labels).encode())
        arrays.append(design.kinship.codes)
        if design.kinship.matrix is not None:
            arrays.append(design.kinship.matrix)
        if design.kinship.markers is not None and not design.X.size:
            columns.append(design.kinship.markers)
    # Hashing X takes ten times as long as its product with a fixed random vector, which any change
    # beyond rounding alters.
    for array in arrays:
        probe = np.random.default_rng(0).standard_normal(len(array))
        digest.update(repr(array.shape).encode() + np.asarray(probe @ array).tobytes())
    for X in columns:
        digest.update(X.products(np.random.default_rng(0).standard_normal(X.shape[0])).tobytes())
    return digest.digest()
