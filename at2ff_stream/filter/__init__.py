"""Cleaning arrays: evidence, a plan, the repairs that carry it out, and a veto."""
