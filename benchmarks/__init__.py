"""Measurements. docs/figures.md holds their results and says how to run them."""
