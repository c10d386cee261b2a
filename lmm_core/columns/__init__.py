"""The predictors, however they are held. Every stage reaches them through `Columns`."""

from lmm_core.columns.base import Columns
from lmm_core.columns.dense import DenseColumns
from lmm_core.columns.derived import RowScaled, SideBySide, SomeRows
from lmm_core.columns.stored import Store, StoredColumns

__all__ = [
    "Columns",
    "DenseColumns",
    "RowScaled",
    "SideBySide",
    "SomeRows",
    "Store",
    "StoredColumns",
]
