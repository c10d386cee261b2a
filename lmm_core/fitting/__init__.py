"""The stages run in order, from a design to a result."""
