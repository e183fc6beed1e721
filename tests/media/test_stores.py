"""HDF5, Zarr, MRC and SER: the stack is cleaned, and all else is copied."""

import struct
import sys
from pathlib import Path

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import pytest
import zarr

from at2ff_stream import At2ffError, SettingsError, clean
from tests.support.counts import COUNTS, HOT, assert_only_the_hot_pixel_went
from tests.support.media import at2ff, files_here

STACK = COUNTS.astype("u2")


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "layout",
    [{}, {"chunks": (4, 16, 16), "compression": "gzip"}, {"dtype": ">i4"}, dict(hdf5plugin.Bitshuffle())],
    ids=["plain", "chunked", "big-endian", "a detector's compression"],
)
def test_nexus(layout):
    with h5py.File("in.nxs", "w") as file:
        file.create_dataset("entry/detector/data", data=STACK, **layout).attrs["units"] = "counts"
        file["entry/Dark"], file["entry/mask"], file["entry/angles"] = STACK[:2], STACK[0], np.arange(9e4)
        file["entry/plot/Soft"], file["entry/plot/hard"] = h5py.SoftLink("/entry/Dark"), file["entry/detector/data"]
    stored, report = Path("in.nxs").read_bytes(), clean("in.nxs", "out.nxs")
    assert "is entry/detector/data (6x48x64)" in report.notes[0]
    assert report.warnings == ()
    clean("in.nxs", "named.h5", dataset="/entry/plot/Soft")
    with h5py.File("in.nxs") as before, h5py.File("out.nxs") as after, h5py.File("named.h5") as named:
        old, new = before["entry/detector/data"], after["entry/detector/data"]
        assert_only_the_hot_pixel_went(old[:], new[:])
        assert (new.chunks, new.compression, new.attrs["units"]) == (old.chunks, old.compression, "counts")
        assert all(np.array_equal(before["entry"][key], after["entry"][key]) for key in ("Dark", "mask", "angles"))
        assert (after.get("entry/plot/Soft", getlink=True).path, after["entry/plot/hard"]) == ("/entry/Dark", new)
        assert_only_the_hot_pixel_went(STACK[:2], named["entry/Dark"][:], HOT[:2])
        assert np.array_equal(named["entry/detector/data"], STACK)
    assert Path("in.nxs").read_bytes() == stored
    assert "other contents" in clean("in.nxs", "out.tif").warnings[0]
    with pytest.raises(SettingsError, match="Its pictures are in: entry/detector/data"):
        clean("in.nxs", "none.h5", dataset="data")


@pytest.mark.parametrize("kind", ["link", "virtual"])
def test_frames_in_other_files_are_never_written_to(kind):
    with h5py.File("frames.h5", "w") as file:
        file["data"] = STACK
    with h5py.File("master.h5", "w") as file:
        if kind == "link":
            file["data"] = h5py.ExternalLink("frames.h5", "data")
        else:
            (layout := h5py.VirtualLayout(STACK.shape, "u2"))[:] = h5py.VirtualSource("frames.h5", "data", STACK.shape)
            file.create_virtual_dataset("data", layout)
    with pytest.raises(At2ffError, match=r"keeps its frames in other files.*frames\.h5"):
        clean("master.h5", "out.h5")
    assert files_here() == ["frames.h5", "master.h5"]


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(version):
    axes = [
        {"name": name, "type": kind} for name, kind in zip("tcyx", ("time", "channel", "space", "space"), strict=True)
    ]
    image = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}, {"path": "1"}]}]}
    group = zarr.create_group("in.zarr", zarr_format=version, attributes=image if version == 2 else {"ome": image})
    stack = STACK.reshape(3, 2, 48, 64)
    group.create_array("0", data=stack, chunks=(1, 2, 32, 32)), group.create_array("1", data=stack[..., ::2, ::2])
    group.create_array("labels/cells/0", data=np.tile(stack, (2, 1, 1, 1)))
    before = contents("in.zarr")
    assert "other levels of the pyramid" in clean("in.zarr", "out.zarr").warnings[0]
    assert_only_the_hot_pixel_went(stack, zarr.open("out.zarr")["0"][:])
    after = contents("out.zarr")
    assert (contents("in.zarr"), after.keys()) == (before, before.keys())
    assert all(name.startswith("0/") and name[-1].isdigit() for name in before if before[name] != after[name])


def test_a_store_is_replaced_only_when_asked_and_no_other_folder_ever():
    zarr.create_array("in.zarr", data=STACK)
    Path("mine.zarr").mkdir(), Path("mine.zarr/notes").touch()
    clean("in.zarr", "out.zarr")
    for name, options in ("out.zarr", {}), ("mine.zarr", {"overwrite": True}), ("in.zarr", {"overwrite": True}):
        with pytest.raises(At2ffError, match=r"exists|is an input"):
            clean("in.zarr", name, **options)
    clean("in.zarr", "out.zarr", overwrite=True, detect="off")
    assert (contents("out.zarr"), files_here()) == (contents("in.zarr"), ["in.zarr", "mine.zarr", "out.zarr"])
    assert "Files cleaned: 1." in at2ff("batch", "in.zarr", "--out", "all").stderr
    assert_only_the_hot_pixel_went(STACK, zarr.open("all/in.zarr")[:])


@pytest.mark.parametrize("dtype", ["i2", "f2", "f4"])
def test_mrc_keeps_its_header(dtype):
    with mrcfile.new("in.mrc", COUNTS.astype(dtype)) as file:
        file.voxel_size = 1.7
        file.set_extended_header(np.arange(64, dtype="u1"))
        file.header.exttyp = b"SERI"
    assert clean("in.mrc", "out.mrc").warnings == ()
    with mrcfile.open("out.mrc") as file:
        assert_only_the_hot_pixel_went(COUNTS.astype(dtype), file.data)
        assert (file.voxel_size.x, file.header.dmax) == (pytest.approx(1.7), 1355)
    assert Path("out.mrc").read_bytes()[220:1088] == Path("in.mrc").read_bytes()[220:1088]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("colour", [0, 9])
def test_ser_keeps_its_header_and_timestamps(colour, order):
    header = struct.pack("<14s7i40s96x", b"LUCAM-RECORDER", 7, colour, 0, 64, 48, 12, 6, b"An observer")
    times = (638_000_000_000_000_000 + np.arange(6) ** 2).tobytes()
    Path("in.ser").write_bytes(header + STACK.astype(f"{order}u2").tobytes() + times)
    assert clean("in.ser", "out.ser").warnings == ()
    written = Path("out.ser").read_bytes()
    assert (written[:178], written[-48:]) == (header, times)
    assert_only_the_hot_pixel_went(STACK, np.frombuffer(written[178:-48], f"{order}u2").astype("u2").reshape(6, 48, 64))
    Path("short.ser").write_bytes(written[:20000])
    assert "holds 3 of its 6 frames" in clean("short.ser", "part.tif").warnings[0]


@pytest.mark.parametrize("name", ["a.h5", "a.zarr", "a.ome.zarr", "a.mrc", "a.ser"])
def test_from_and_to_other_formats(name):
    np.save("in.npy", STACK)
    clean("in.npy", name, detect="off"), clean(name, "out.npy")
    assert_only_the_hot_pixel_went(STACK, np.load("out.npy"))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.h5", "h5py", "hdf5"), ("a.zarr", "zarr", "zarr"), ("a.mrc", "mrcfile", "mrc"), ("a.exr", "OpenEXR", "exr")],
)
def test_a_missing_extra_is_named_with_its_command(name, module, extra, monkeypatch):
    np.save("in.npy", STACK[0].astype("f4"))
    clean("in.npy", name)
    monkeypatch.setitem(sys.modules, module, None)
    for source, output in (name, "out.npy"), ("in.npy", f"new.{name}"):
        with pytest.raises(At2ffError, match=rf'pip install "\.\[{extra}\]"'):
            clean(source, output)
    assert files_here() == [name, "in.npy"]


@pytest.mark.parametrize("marks", [(1146047817, 0), (0, 0)], ids=["by IMOD's flag", "by its range"])
def test_an_mrc_file_with_unsigned_bytes(marks):
    truth = np.broadcast_to(np.linspace(100, 160, 64), (6, 48, 64)) + np.random.default_rng(0).integers(
        0, 4, (6, 48, 64)
    )
    stack = truth.astype(np.uint8)
    with mrcfile.new("in.mrc", stack.view(np.int8)) as file:
        file.header.dmin, file.header.dmax = stack.min(), stack.max()
    with Path("in.mrc").open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<2i", *marks))
    clean("in.mrc", "out.npy")
    assert np.array_equal(np.load("out.npy"), stack)
    clean("in.mrc", "out.mrc")
    with mrcfile.open("out.mrc") as file:
        assert np.array_equal(file.data.view(np.uint8), stack)
        assert file.header.dmax == stack.max()


def test_a_read_only_zarr_gives_a_writable_one():
    zarr.create_array("in.zarr", data=STACK, chunks=(1, 48, 64))
    for path in Path("in.zarr"), *Path("in.zarr").rglob("*"):
        path.chmod(0o555)
    clean("in.zarr", "out.zarr")
    assert [path for path in (Path("out.zarr"), *Path("out.zarr").rglob("*")) if not path.stat().st_mode & 0o200] == []
    assert_only_the_hot_pixel_went(STACK, zarr.open_array("out.zarr")[:])
