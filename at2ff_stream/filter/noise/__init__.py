"""Noise reduction: removes shot noise, read noise and grain from frames whose damage has been repaired.

`reducers.py` takes frames apart into pictures. A stream's pictures go to `recursive.py`, and a file's to `window.py`.
Both are made of the operations in `estimator.py`, in the way that one of `recipes.py` says.
`gauge.py` measures the noise for people to read.
`stripes.py` removes the offsets of a sensor's rows and columns, before the rest of the noise is reduced.
"""
