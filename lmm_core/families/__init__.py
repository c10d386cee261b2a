"""Families of responses. Each turns a design into a Gaussian one, on which the engine runs."""

from lmm_core.families.family import FAMILIES, Family, Fitted

__all__ = ["FAMILIES", "Family", "Fitted"]
