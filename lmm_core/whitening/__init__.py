"""From a design to a whitened design."""
