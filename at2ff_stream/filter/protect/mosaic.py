"""In one colour of a mosaic the subject may be one sample wide, as a defect is. The others show its shoulders."""

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS, mirrored
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import true_places

_LEAST_SHOULDER = 0.2  # the share of a peak's height that two of its four neighbours have, if optics drew it
_BESIDE = np.array([(0, 0, -1, 1), (-1, 1, 0, 0)])  # the rows, and the columns, to a sample's four neighbours
_SAME_COLOUR = 2 * np.array(NEIGHBOURS).T  # likewise, to the eight nearest samples of its own colour


def subject_in_mosaic(before: Array, after: Array) -> tuple[Array, Array]:
    """The rows and columns of the repaired samples that optics drew."""
    y, x = true_places(before != after)
    if not len(y):
        return y, x

    def samples_at(steps: Array) -> Array:
        rows = mirrored(y + steps[0][..., None], before.shape[0])
        columns = mirrored(x + steps[1][..., None], before.shape[1])
        return np.asarray(before[rows, columns], np.float64)

    with np.errstate(invalid="ignore"):  # a sample that was not finite stays repaired
        grounds = np.median(samples_at(_BESIDE[:, :, None] + _SAME_COLOUR[:, None]), axis=1)
        shoulders = (samples_at(_BESIDE) - grounds) / (before[y, x].astype(np.float64) - after[y, x])
        is_subject = np.sort(shoulders, axis=0)[-2] > _LEAST_SHOULDER
    return y[is_subject], x[is_subject]
