"""The ways to run the filter that are held to the NumPy reference."""

import pytest

from at2ff_stream.backends.native import NativeBackend

CANDIDATES = [pytest.param({"backend": "native", "simd": simd}, id=simd) for simd in NativeBackend().instruction_sets]
