"""Loading all that a stream's repairs may come to need before its first frame, so that no later one stalls."""

import functools
import importlib

from at2ff_stream.filter.networks.network import WEIGHTS, stored_weights

_SLOW_TO_LOAD = "scipy.ndimage", "scipy.sparse.csgraph", "at2ff_stream.filter.protect.veto"


@functools.cache
def load_for_pictures() -> None:
    """What the repairs of pictures for the eye need. A measurement's need nothing that is slow to load."""
    for module in _SLOW_TO_LOAD:
        importlib.import_module(module)
    for path in WEIGHTS.glob("*.npz"):
        stored_weights(path.stem)
