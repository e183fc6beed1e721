"""TIFF, FITS and .npy as instruments write them: the hot pixel goes, and all else stays."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from at2ff_stream import At2ffError, clean, denoise, frames
from tests.support.counts import COUNTS, HOT, assert_only_the_hot_pixel_went
from tests.support.media import at2ff
from tests.support.pictures import psnr, salted, smooth

GREY_TO_RED = np.array([np.arange(256), np.arange(256) // 2, np.zeros(256)], np.uint16) * 257


@pytest.mark.parametrize(
    ("dtype", "base", "options"),
    [
        (">f4", 0, {"compression": "lzw", "byteorder": ">"}),
        ("u2", 0, {"truncate": True}),
        ("u2", 0, {"photometric": "miniswhite"}),
        ("u2", 0, {"bitspersample": 12}),
        ("u2", 0, {"compression": "jpeg2000"}),
        ("u2", 0, {"tile": (2, 16, 16), "volumetric": True}),
        ("i4", -2_000_000_001, {}),
        ("u4", 4_000_000_001, {"compression": "zstd", "tile": (16, 16), "bigtiff": True}),
        ("f2", 0, {}),
    ],
)
def test_tiff_types_and_packings(dtype, base, options):
    tifffile.imwrite("in.tif", (COUNTS + base).astype(dtype), **{"photometric": "minisblack", **options})
    assert clean("in.tif", "out.tif").warnings == ()
    assert_only_the_hot_pixel_went(tifffile.imread("in.tif"), tifffile.imread("out.tif"), base=base)
    before, after = (tifffile.TiffFile(name).pages.first for name in ("in.tif", "out.tif"))
    assert (before.photometric, before.compression, before.bitspersample) == (
        after.photometric,
        after.compression,
        after.bitspersample,
    )
    assert np.array_equal([frame.planes[0] for frame in frames("in.tif")], tifffile.imread("out.tif"))


def test_bands_that_are_not_alpha_are_all_cleaned():
    bands = np.moveaxis(COUNTS[:4], 0, 2).astype(np.uint16)
    tifffile.imwrite("in.tif", bands, photometric="minisblack", planarconfig="contig")
    clean("in.tif", "out.tif")
    assert_only_the_hot_pixel_went(bands, tifffile.imread("out.tif"), np.moveaxis(HOT[:4], 0, 2))
    with pytest.raises(At2ffError, match="no video format holds 4 bands"):
        clean("in.tif", "out.mp4")


@pytest.mark.parametrize(("axes", "is_film"), [("TYX", True), ("ZYX", False), ("CYX", False)])
def test_only_time_makes_a_previous_frame(axes, is_film):
    stack = np.stack([salted(smooth(), 0.3, seed) for seed in range(2)])
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": axes})
    assert np.array_equal(list(frames("in.tif"))[1].planes[0], denoise(stack[1])) != is_film


def test_an_imagej_stack_stays_contiguous_with_its_table_and_labels():
    stack = np.stack([salted(smooth(), 0.05, seed) for seed in range(3)])
    tifffile.imwrite(
        "in.tif", stack, imagej=True, colormap=GREY_TO_RED, metadata={"axes": "TYX", "Labels": list("abc")}
    )
    clean("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["Labels"] == list("abc")
        assert file.series[0].dataoffset is not None
        assert np.array_equal(file.pages.first.colormap, GREY_TO_RED)
        assert psnr(file.asarray(), [smooth()] * 3) > 48
    assert "axes and calibration" in clean("in.tif", "f%d.png").warnings[0]
    assert psnr(np.asarray(Image.open("f1.png")), (GREY_TO_RED.T >> 8)[smooth()]) > 48


def test_part_of_a_stack_does_not_claim_the_axes_of_the_whole():
    tifffile.imwrite("in.tif", COUNTS.astype("u2").reshape(2, 3, 48, 64), imagej=True, metadata={"axes": "TZYX"})
    assert "axes" in clean("in.tif", "out.tif", rate=10, duration=0.4).warnings[0]
    assert tifffile.imread("out.tif").shape == (4, 48, 64)


def test_a_sequence_of_tiffs_becomes_one_stack():
    for number, frame in enumerate(COUNTS.astype("u2")):
        tifffile.imwrite(f"in{number}.tif", frame)
    clean("in%d.tif", "out.tif")
    assert_only_the_hot_pixel_went(COUNTS.astype("u2"), tifffile.imread("out.tif"))


@pytest.mark.parametrize(
    ("mode", "options"),
    [("RGB", {"compression": "jpeg"}), ("CMYK", {}), ("P", {}), ("1", {"compression": "group4"}), ("LA", {})],
)
def test_tiffs_of_other_colours_look_the_same(mode, options):
    colours = Image.fromarray(np.dstack([smooth(shift=shift) for shift in (0, 15, 30)]))
    image = colours.quantize(256) if mode == "P" else colours.convert(mode, dither=Image.Dither.NONE)
    image.save("in.tif", **options)
    for name in "out.tif", "out.png":
        clean("in.tif", name)
        assert psnr(*(np.asarray(Image.open(one).convert("RGB")) for one in ("in.tif", name))) > 42


def test_min_is_white_is_turned_round_only_for_display():
    tifffile.imwrite("in.tif", smooth(), photometric="miniswhite")
    clean("in.tif", "out.png"), clean("in.tif", "out.npy")
    assert np.array_equal(np.asarray(Image.open("out.png")), 255 - smooth())
    assert np.array_equal(np.load("out.npy")[0], smooth())


def test_what_cannot_be_read_is_not_called_damaged():
    tifffile.imwrite(
        "raw.tif", COUNTS[0].astype("u2"), photometric="cfa", extratags=[(50706, "B", 4, (1, 4, 0, 0), True)]
    )
    tifffile.imwrite("complex.tif", COUNTS[0].astype("c8"))
    for name, cause in ("raw.tif", "camera's raw file.*--config bayer"), ("complex.tif", "holds complex64"):
        with pytest.raises(At2ffError, match=cause) as caught:
            clean(name, "out.tif")
        assert "damaged" not in str(caught.value)
    assert b"only from a file" in at2ff("clean", "-", "out.png", input=Path("raw.tif").read_bytes(), text=False).stderr


@pytest.fixture
def fits():
    return pytest.importorskip("astropy.io.fits")


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize(("dtype", "count"), [("u2", 1), ("u2", 6), ("i4", 6), ("f4", 1), ("f8", 6)])
def test_fits_keeps_its_header_type_and_tables(fits, name, dtype, count):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])])
    header = fits.Header({"OBJECT": "M 31", "EXPTIME": 30.0})
    fits.HDUList([fits.PrimaryHDU(COUNTS[:count].squeeze().astype(dtype), header), table]).writeto(name, checksum=True)
    stored, output = Path(name).read_bytes(), name.replace("in", "out")
    assert clean(name, output).warnings == ()
    with fits.open(name) as before, fits.open(output) as after:
        assert after[0].verify_checksum() == 1
        assert fits.HeaderDiff(before[0].header, after[0].header, ignore_keywords=["CHECKSUM", "DATASUM"]).identical
        assert_only_the_hot_pixel_went(before[0].data, after[0].data, HOT[:count])
        assert after[1].data["flux"].tolist() == [1.5, 2.5]
    assert Path(name).read_bytes() == stored


@pytest.mark.parametrize("kind", ["scaled", "rice", "rice floats"])
def test_scaled_and_compressed_fits(fits, kind):
    if kind == "scaled":
        (unit := fits.ImageHDU(COUNTS[0] * 1.0)).scale("int16", bscale=0.25, bzero=1000)
    else:
        unit = fits.CompImageHDU(COUNTS[0].astype("u2" if kind == "rice" else "f4"))
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("in.fits")
    clean("in.fits", "out.fits")
    before, after = (fits.getdata(name) for name in ("in.fits", "out.fits"))
    assert_only_the_hot_pixel_went(before.astype(float), after.astype(float), HOT[0])
    assert fits.getheader("out.fits", 1)["BITPIX"] == fits.getheader("in.fits", 1)["BITPIX"]


def test_fits_to_and_from_other_formats(fits):
    np.save("in.npy", COUNTS.astype("u2"))
    clean("in.npy", "cube.fits", detect="off")
    assert np.array_equal(fits.getdata("cube.fits"), COUNTS)
    assert "FITS header" in clean("cube.fits", "out.npy").warnings[0]
    assert_only_the_hot_pixel_went(COUNTS.astype("u2"), np.load("out.npy"))


def test_fits_without_the_extra_names_it(monkeypatch):
    Path("in.fits").write_bytes(b"SIMPLE  =                    T".ljust(2880))
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(At2ffError, match="the extra `fits`"):
        clean("in.fits", "out.fits")


@pytest.mark.parametrize("name", ["imagej.tif", "ome.ome.tif", "cube.fits", "stack.npy"])
def test_a_start_leaves_out_the_first_frames(name):
    from astropy.io import fits

    counts = COUNTS.astype(np.uint16)
    if name.endswith(".tif"):
        tifffile.imwrite(name, counts, imagej=name == "imagej.tif", metadata={"axes": "TYX"})
    else:
        fits.writeto(name, counts) if name.endswith(".fits") else np.save(name, counts)
    warnings = clean(name, f"out.{name}", rate=1, start=2).warnings
    read = {".tif": tifffile.imread, ".fits": fits.getdata, ".npy": np.load}[Path(name).suffix]
    result = read(f"out.{name}")
    assert_only_the_hot_pixel_went(counts[2:], result[-4:], HOT[2:])
    if name.endswith(".fits"):  # which is always whole
        assert np.array_equal(result[:2], counts[:2])
        assert warnings[0].startswith("Only 4 of the 6 frames")
    else:
        assert len(result) == 4
