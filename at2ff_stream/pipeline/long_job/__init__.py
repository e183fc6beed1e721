"""Cleaning one file in pieces, so that the work can be spread out, and can go on after it was stopped."""
