"""Groups of the classifier's classes, SPECK_CLASSES."""

import functools

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import SPECK_CLASSES

FIXED = ("hot", "stuck")  # to the sensor
TRANSIENT = tuple(name for name in SPECK_CLASSES if name not in FIXED)  # they fall somewhere else in each picture
DIRT = ("dust", "film")  # in a single picture, these might as well be seeds, birds or snow
NOT_DIRT = tuple(name for name in SPECK_CLASSES if name not in DIRT)
SINGLE_SAMPLES = ("salt", "stuck")


@functools.cache
def among(*classes: str) -> Array:
    """A mask over SPECK_CLASSES, which must not be changed."""
    return np.isin(SPECK_CLASSES, classes)


def reported_name(speck_class: str) -> str:
    """The row of the table of kinds that a class belongs to."""
    return {"stuck": "hot", "film": "dust"}.get(speck_class, speck_class)
