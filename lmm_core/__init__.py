"""Inference in linear mixed-effects models with more predictors than rows."""

from typing import TYPE_CHECKING

from lmm_core.errors import InputError
from lmm_core.lazy import lazy_exports
from lmm_core.settings import Settings

if TYPE_CHECKING:
    from lmm_core.analysis import DataFile, run_analysis
    from lmm_core.design.roles import Roles
    from lmm_core.estimator import QuasiLMM
    from lmm_core.files.options import ReadOptions
    from lmm_core.output.exports import write_results
    from lmm_core.output.saved import open_analysis, save_analysis

__all__ = [
    "DataFile",
    "InputError",
    "QuasiLMM",
    "ReadOptions",
    "Roles",
    "Settings",
    "open_analysis",
    "run_analysis",
    "save_analysis",
    "write_results",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "DataFile": "analysis",
        "QuasiLMM": "estimator",
        "ReadOptions": "files.options",
        "Roles": "design.roles",
        "open_analysis": "output.saved",
        "run_analysis": "analysis",
        "save_analysis": "output.saved",
        "write_results": "output.exports",
    },
)
