"""GenICam's packed formats, and temperatures that hide in a YUYV frame."""

from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import clean, frames
from tests.support.pictures import smooth


def lowest_bit_first(samples, bits):
    stream = sum(int(sample) << bits * place for place, sample in enumerate(samples))
    return stream.to_bytes(-(-bits * len(samples) // 8), "little")


def gige_packed(samples, _):
    """As GigE Vision lays Mono12Packed out. A last sample with no partner has two bytes."""
    values = [*map(int, samples), 0]
    pairs = zip(values[::2], values[1::2], strict=False)
    data = bytes(byte for a, b in pairs for byte in (a >> 4, (b & 15) << 4 | a & 15, b >> 4))
    return data[: -(-12 * len(samples) // 8)]


FORMATS = [("Mono10p", 10, lowest_bit_first), ("Mono12p", 12, lowest_bit_first), ("Mono12Packed", 12, gige_packed)]


def test_the_bytes_of_two_samples():
    assert lowest_bit_first([0xABC, 0x123], 12) == bytes([0xBC, 0x3A, 0x12])
    assert gige_packed([0xABC, 0x123], 12) == bytes([0xAB, 0x3C, 0x12])


@pytest.mark.parametrize(("name", "bits", "pack"), FORMATS)
@pytest.mark.parametrize(("width", "stride"), [(40, None), (41, None), (41, 70)])
def test_packed_frames_are_read_cleaned_and_packed_again(name, bits, pack, width, stride):
    def packed(image):
        return (
            b"".join(pack(row, bits).ljust(stride, b"\xee") for row in image) if stride else pack(image.ravel(), bits)
        )

    image = np.random.default_rng(0).normal(2**bits / 3, 3, (33, width)).astype(np.uint16)
    image[20, 21] = 2**bits - 1
    Path("in.raw").write_bytes(2 * packed(image))
    layout = {"raw": f"{width}x33:{name}", "stride": stride}
    assert [np.array_equal(frame.planes[0], image) for frame in frames("in.raw", detect="off", **layout)] == [True] * 2

    cleaned = [frame.planes[0] for frame in frames("in.raw", detect="sensor", **layout)]
    assert np.argwhere(cleaned[0] != image).tolist() == [[20, 21]]
    clean("in.raw", "out.raw", detect="sensor", **layout)
    assert Path("out.raw").read_bytes() == b"".join(map(packed, cleaned))


@pytest.mark.parametrize("has_temperatures", [True, False])
def test_temperatures_under_a_picture_get_a_warning_whose_recipe_keeps_them_exact(has_temperatures):
    picture = smooth(64, 96).astype("<u2") | 0x8000
    kelvins = (64 * (280 + smooth(64, 96) / 10) + np.random.default_rng(0).normal(0, 3, (64, 96))).astype("<u2")
    kelvins[30, 30] = 0
    frame = np.vstack([picture, kelvins if has_temperatures else picture])
    np.stack([frame] * 2).tofile("in.raw")
    warnings = clean("in.raw", "out.raw", raw="96x128:yuyv422").warnings
    recipe = "--raw 96x128:gray16le --roi 0,64,96x64 --config thermal"
    assert [recipe in warning for warning in warnings] == [True] * has_temperatures

    clean("in.raw", "exact.raw", raw="96x128:gray16le", roi="0,64,96x64", config="thermal")
    changed = np.argwhere(np.fromfile("exact.raw", "<u2").reshape(2, 128, 96)[1] != frame)
    assert changed.tolist() == [[94, 30]] * has_temperatures
