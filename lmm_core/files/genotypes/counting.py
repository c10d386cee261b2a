"""Count a store's alleles and gaps without Numba, so that opening a file compiles nothing."""

import numpy as np

from lmm_core.arrays import Floats, Ints
from lmm_core.columns import Store
from lmm_core.columns.packed import PackedGenotypes

BLOCK_WORDS = 2**14  # of 64 bits; a block stays in the cache


def totals(store: Store, markers: Ints, rows: Ints) -> tuple[Floats, Ints]:
    """As `Store.totals`. A low bit alone marks a gap; otherwise each set bit is one copy less."""
    if not isinstance(store, PackedGenotypes) or len(np.unique(rows)) < len(rows):
        return store.totals(markers, rows)
    codes = np.asarray(store.codes)
    words = -(-codes.shape[1] // 8)
    bits = np.zeros(64 * words, bool)
    bits[2 * rows] = True
    used = np.packbits(bits, bitorder="little").view("<u8")
    sums, gaps = np.empty(len(markers)), np.empty(len(markers), np.int64)
    step = max(1, BLOCK_WORDS // words)
    padded = np.zeros((step, 8 * words), np.uint8)
    for start in range(0, len(markers), step):
        block, chosen = slice(start, start + step), markers[start : start + step]
        padded[: len(chosen), : codes.shape[1]] = codes[chosen]
        calls = padded[: len(chosen)].view("<u8")
        low, high = calls & used, calls >> 1 & used
        lows, highs, both = (
            np.bitwise_count(part).sum(axis=1, dtype=np.int64) for part in (low, high, low & high)
        )
        gaps[block] = lows - both
        sums[block] = 2 * (len(rows) - gaps[block]) - highs - both
    return sums, gaps
