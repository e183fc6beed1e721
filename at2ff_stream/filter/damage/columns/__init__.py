"""A sensor's bad columns and rows."""
