"""Inference in linear mixed-effects models with more predictors than rows."""

from lmm_core.errors import InputError

__all__ = ["InputError"]
