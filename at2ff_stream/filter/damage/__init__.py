"""The kinds of damage. Each has one module or folder here, with its own parameters.

`kind.py` says what a kind must do, and `settings/damage_kinds.py` is the table that lists them.
"""
