"""Fits the models that decide what to repair. Run it as `python -m training.decision DATA`."""
