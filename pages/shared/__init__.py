"""Session state, background jobs and widgets that several pages use."""
