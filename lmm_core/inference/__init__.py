"""Debiased estimates, their variances, and discoveries."""
