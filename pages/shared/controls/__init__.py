"""Controls that write to the session: files, roles, settings and simulations."""
