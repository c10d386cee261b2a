"""Displays that several pages use: words, tables and figures."""
