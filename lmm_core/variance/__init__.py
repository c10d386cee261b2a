"""Variance components and predicted cluster effects."""
