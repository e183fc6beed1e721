"""Scratches: thin upright lines that last from picture to picture. A pole moves with the scene, and a scratch does not.

The parameters were chosen on the training's clips.
"""
