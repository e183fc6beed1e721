"""Cleaning arrays. Nothing here knows of video files. docs/architecture.md follows one frame through it.

Data flows one way: features, a plan, repairs, protection of the subject, noise reduction. `engine.py` runs the stages.
"""
