"""Trains the networks that reduce ordinary noise."""
