"""Blotches and hairs that are too large for the restorer: closed shapes in one picture, with no like in the next.

The parameters were chosen on the training's clips and small things.
"""
