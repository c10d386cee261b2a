"""The lesson on `a`, as the dashboard shows it and as a file to hand out."""
