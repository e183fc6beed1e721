"""Specks: hot pixels, particle hits, sparkles, dust, and sparse or rescaled salt and pepper.

One classifier tells them apart, and one restorer repairs them, so these kinds share their code.
"""
