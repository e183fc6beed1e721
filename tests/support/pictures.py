"""Pictures for the tests, made with NumPy alone."""

import numpy as np


def smooth(height=48, width=64, shift=0):
    y, x = np.mgrid[:height, :width]
    return np.round(125 + 45 * np.sin((x + shift) / 9) + 35 * np.cos(y / 7)).astype(np.uint8)


def textured(height=96, width=128, shift=0):
    """Edges at all angles, stripes and soft shading, between 25 and 230."""
    y, x = np.mgrid[:height, :width]
    x = x + shift
    rings = np.tanh(3 * np.sin(np.hypot(x - 40, y - 50) / 6))
    stripes = np.sin((x + 2 * y) / 3) * np.maximum(np.sin(x / 23 + 1), 0)
    return np.round(128 + 45 * rings + 22 * stripes + 30 * np.sin(x / 31 - y / 17)).astype(np.uint8)


def salted(image, density, seed=0, levels=None):
    pepper, salt = levels or (0, np.iinfo(image.dtype).max)
    draw = np.random.default_rng(seed).random(image.shape)
    return np.where(draw < density / 2, pepper, np.where(draw < density, salt, image)).astype(image.dtype)


def psnr(a, b):
    error = np.mean((np.asarray(a, np.float64) - np.asarray(b)) ** 2)
    return 10 * np.log10(255**2 / max(error, 1e-10))
