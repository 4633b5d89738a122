"""Sparseness of Kenyon-cell codes, measured and modelled."""
