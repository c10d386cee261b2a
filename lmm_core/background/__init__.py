"""Many small effects as one more random effect, and the scan that leaves a chromosome out of it."""
