"""Writes the property tests' steps, with the reference's results, for replay.cpp.

Each is a 16-byte name, the allowed difference, 16 parameters, the number of inputs, then the inputs,
the result, and for a list step what its output holds before it runs.
A plane is its sample size, whether it is float, its height, its width, and its samples.
"""

import struct
import sys
from pathlib import Path

import numpy as np

from at2ff_stream.backends.list_steps import ListStep
from tests.backends import test_noise_conformance as noise
from tests.backends.test_conformance import (
    FORMATS,
    STEP_SHAPES,
    allowed_difference,
    blank_for,
    check_paper,
    recorded_list_steps,
    recorded_steps,
    recording,
)


def calls():
    for dtype in np.uint8, np.uint16, np.float32:
        for shape in STEP_SHAPES:
            yield from recorded_steps(dtype, shape)
    yield from recorded_steps(np.uint8, (420, 650))  # large enough for threads
    for form in *FORMATS, (8, "yuv", (2, 2), (200, 260)):
        yield from recorded_list_steps(form)
    for dtype in np.uint8, np.uint16:
        for density in 0.02, 0.75, 0.9, 1:
            with recording() as paper:
                check_paper({"backend": "native"}, dtype, density)
            yield from paper


with Path(sys.argv[1]).open("wb") as file:
    noise_calls = (call for form in noise.FORMATS for call in noise.recorded_noise_steps(form))
    for step, inputs, result, allowed in [
        *((*call, allowed_difference(call[0], call[2])) for call in calls()),
        *((*call, noise.allowed_noise_difference(call[0], call[2])) for call in noise_calls),
    ]:
        params = step.params + [0] * (16 - len(step.params))
        file.write(struct.pack("<16sf16fi", step.name.encode(), allowed, *params, len(inputs)))
        before = [blank_for(step, result)] if isinstance(step, ListStep) else []
        for plane in (*inputs, result, *before):
            file.write(struct.pack("<4i", plane.itemsize, plane.dtype.kind == "f", *plane.shape) + plane.tobytes())
