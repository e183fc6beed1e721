"""What instruments store beside their frames stays true, or the file is refused by name."""

import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from at2ff_stream import At2ffError, Denoiser, SettingsError, clean
from tests.support.counts import COUNTS, GOOD, HOT, assert_only_the_hot_pixel_went
from tests.support.media import at2ff, files_here
from tests.support.pictures import psnr, salted, smooth

fits = pytest.importorskip("astropy.io.fits")
FRAME = COUNTS[0].astype("u2")


@pytest.mark.parametrize("science", ["SCI", "IMAGE", "CCD2.SCI"])
def test_only_the_science_planes_of_fits_are_cleaned(science):
    names = [science, "ERR", "DQ", "VAR_POISSON", "WHT", "MASK", "UNCERT", "CCD2.WEIGHT"]
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(FRAME, name=name) for name in names)]).writeto("in.fits")
    assert "not ERR, DQ" in clean("in.fits", "out.fits").notes[0]
    assert_only_the_hot_pixel_went(FRAME, fits.getdata("out.fits", science), HOT[0])
    assert all(np.array_equal(fits.getdata("out.fits", name), FRAME) for name in names[1:])
    clean("in.fits", "named.fits", dataset="err")
    assert [name for name in names if not np.array_equal(fits.getdata("named.fits", name), FRAME)] == ["ERR"]
    with pytest.raises(SettingsError, match="no picture named SKY"):
        clean("in.fits", "none.fits", dataset="SKY")


@pytest.mark.parametrize(("dtype", "blank"), [("i2", -32768), ("i4", 99999), ("f4", np.nan)])
def test_blank_samples_stay_blank_and_fill_no_neighbour(dtype, blank):
    stored = FRAME.astype(dtype)
    stored[30, 40] = stored[10, 21] = stored[40:, :9] = blank
    fits.writeto("in.fits", stored, fits.Header({"BLANK": blank} if dtype != "f4" else {}))
    assert clean("in.fits", "out.fits").repaired == 1
    before, after = (np.nan_to_num(fits.getdata(n, do_not_scale_image_data=True)) for n in ("in.fits", "out.fits"))
    assert_only_the_hot_pixel_went(before, after, HOT[0])


@pytest.mark.parametrize(
    ("cards", "stored_as"),
    [({}, 8), ({"XBAYROFF": 1}, 9), ({"ROWORDER": "BOTTOM-UP"}, 10), ({"XBAYROFF": 1, "YBAYROFF": 1}, 11)],
)
def test_bayerpat_declares_a_mosaic(cards, stored_as):
    mosaic = (GOOD[0] + np.tile([[-750, 1650], [1650, -1050]], (24, 32))).astype("u2")
    mosaic[10, 20] = 2900
    fits.writeto("in.fits", mosaic, fits.Header({"BAYERPAT": "RGGB", **cards}))
    clean("in.fits", "out.fits"), clean("in.fits", "out.ser")
    assert_only_the_hot_pixel_went(mosaic, fits.getdata("out.fits"), HOT[0], base=-750)
    assert struct.unpack_from("<i", Path("out.ser").read_bytes(), 18) == (stored_as,)


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [("cine.dcm", bytes(128) + b"DICM", "DICOM"), ("IM0001", bytes(128) + b"DICM", "DICOM"), ("a", b"XISF01", "XISF")],
)
def test_dicom_and_xisf_are_refused_by_name(name, start, cause):
    Image.fromarray(smooth()).save("inner.jpg")
    Path(name).write_bytes(start + Path("inner.jpg").read_bytes())
    with pytest.raises(At2ffError, match=cause):
        clean(name, "out.tif")


def test_an_ome_tiff_set_stays_a_set_or_is_refused():
    ids = [f"urn:uuid:00000000-0000-0000-0000-00000000000{n}" for n in (0, 1)]
    planes = "".join(
        f'<TiffData FirstC="{n}" IFD="0" PlaneCount="1"><UUID FileName="c{n}.ome.tif">{one}</UUID></TiffData>'
        for n, one in enumerate(ids)
    )
    sizes = 'DimensionOrder="XYCZT" Type="uint16" SizeX="64" SizeY="48" SizeC="2" SizeZ="1" SizeT="1"'
    Path("in").mkdir()
    for n, one in enumerate(ids):
        record = f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{one}">'
        record += f'<Image ID="Image:0"><Pixels ID="Pixels:0" {sizes}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(f"in/c{n}.ome.tif", COUNTS[n].astype("u2"), description=record, metadata=None)
    with pytest.raises(At2ffError, match="one file of an OME-TIFF set"):
        clean("in/c0.ome.tif", "other.ome.tif")
    at2ff("batch", "in", "--out", "out", check=True)
    assert_only_the_hot_pixel_went(tifffile.imread("in/c1.ome.tif"), tifffile.imread("out/c1.ome.tif"), HOT[:2])


def test_a_radiometric_jpeg_keeps_every_segment_and_what_follows_the_picture():
    Image.fromarray(salted(smooth(), 0.02)).save("plain.jpg", quality=100)
    bodies = (0xE1, b"FLIR\0" + bytes(range(256))), (0xE3, b"\xff\xd9" * 30000), (0xE3, b"more"), (0xE4, b"curve")
    segments = b"".join(struct.pack(">BBH", 255, kind, len(body) + 2) + body for kind, body in bodies)
    Path("in.jpg").write_bytes(b"\xff\xd8" + segments + Path("plain.jpg").read_bytes()[2:] + b"\xff\xd8 a trailer")
    report = clean("in.jpg", "out.jpg")
    assert "Only the visible picture" in report.notes[0]
    assert report.warnings == ()
    written = Path("out.jpg").read_bytes()
    assert written.startswith(b"\xff\xd8" + segments) and written.endswith(b"\xff\xd9\xff\xd8 a trailer")
    assert psnr(np.asarray(Image.open("out.jpg").convert("L")), smooth()) > 38
    assert "temperatures" in clean("in.jpg", "out.png").warnings[0]


def test_channels_that_take_turns_each_go_by_their_own_past():
    films = [[salted(picture, 0.3, seed) for seed in range(4)] for picture in (smooth(), 255 - smooth(shift=20))]
    tifffile.imwrite("in.tif", np.stack(films, axis=1), imagej=True, metadata={"axes": "TCYX"})
    clean("in.tif", "out.tif")
    assert np.array_equal(tifffile.imread("out.tif").swapaxes(0, 1), [list(map(Denoiser(), film)) for film in films])


def huge_tiff(name, side, bands=1):
    tifffile.imwrite(name, np.zeros((16, 16, bands), "f8").squeeze(), compression="zlib", planarconfig="contig")
    with tifffile.TiffFile(name, mode="r+") as file:
        for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
            file.pages.first.tags[tag].overwrite(side)


# Where a header has the picture's size.
SIZES = {".mrc": (0, "<ii"), ".ser": (26, "<ii"), ".bmp": (18, "<ii"), ".dpx": (772, "<ii"), ".png": (16, ">ii")}
SIZES |= {".gif": (6, "<HH"), ".jpg": (5, ">HH")}


def huge(name):
    suffix, shape = Path(name).suffix, (2, 90_000, 90_000)
    if suffix == ".tif":
        huge_tiff(name, *((16_000, 60) if "bands" in name else (90_000,)))
    elif suffix == ".h5":
        with pytest.importorskip("h5py").File(name, "w") as file:
            file.create_dataset("a", (1 << 40, 16, 16) if "frames" in name else shape, "u2", chunks=(1, 16, 16))
    elif suffix == ".zarr":
        shape, chunks = ((9000, 999, 999),) * 2 if "chunks" in name else (shape, (1, 16, 16))
        pytest.importorskip("zarr").create_array(name, shape=shape, chunks=chunks, dtype="u2")
    elif suffix == ".npy":
        with Path(name).open("wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
    elif suffix == ".fits":
        header = fits.PrimaryHDU(FRAME).header
        header.update(NAXIS1=90_000, NAXIS2=90_000)
        Path(name).write_bytes(header.tostring().encode() + bytes(2880))
    else:
        place, form = SIZES[suffix]
        Image.fromarray(smooth()).save("small.png")
        clean("small.png", name)
        data = bytearray(Path(name).read_bytes())
        struct.pack_into(form, data, place if suffix != ".jpg" else data.index(b"\xff\xc0") + place, 20_000, 20_000)
        Path(name).write_bytes(data)


@pytest.mark.parametrize(
    "name",
    ["bands.tif", "frames.h5", "chunks.zarr", *(f"a{s}" for s in (".tif", ".h5", ".zarr", ".npy", ".fits", *SIZES))],
)
def test_a_small_file_that_declares_a_huge_picture_is_refused_before_memory_is_taken(name):
    huge(name)
    tracemalloc.start()
    try:
        with pytest.raises(At2ffError, match="limit"):
            clean(name, "out.tif")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert not [one for one in files_here() if one.startswith("out")]
