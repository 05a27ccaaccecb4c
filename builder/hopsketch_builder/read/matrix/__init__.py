"""Adjacency matrices, from text, memory or SciPy's files."""
