"""Data with a known truth, and studies run on it."""
