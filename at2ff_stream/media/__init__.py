"""Sources, sinks and pixel formats: the only package that imports av."""
