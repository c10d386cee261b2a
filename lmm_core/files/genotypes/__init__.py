"""Genotype formats. Each gives a table whose markers stay packed, with their map."""
