"""Noise reduction in whole runs: files, parts of files, pipes, reports and plans."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from at2ff_stream import Denoiser, Settings, clean, denoise_stack, frames
from at2ff_stream.filter.noise.reducers import StreamReducer
from at2ff_stream.pipeline import inspection
from tests.support.media import arrays, at2ff, ffmpeg, needs_ffmpeg, packets, write_clip
from tests.support.patient import PatientCamera
from tests.support.pictures import psnr, salted, smooth, textured


def truth_of(count, height=64, width=96):
    return np.stack([textured(height, width, 0.6 * time) for time in range(count)])


def grainy(truth, sigma=6):
    return (truth + np.random.default_rng(0).normal(0, sigma, truth.shape)).round().clip(1, 254).astype(np.uint8)


def planes_of(*arguments, **options):
    return np.stack([frame.planes[0] for frame in frames(*arguments, **options)])


@pytest.mark.parametrize("options", [{}, {"detect": "off"}, {"preset": "fast"}], ids=str)
@pytest.mark.slow
def test_an_excerpt_has_exactly_the_whole_runs_frames(options):
    write_clip("in.mkv", grainy(truth_of(110)), options={"g": "1"}, rate=5)
    whole = planes_of("in.mkv", config="low-light", **options)
    assert psnr(whole, truth_of(110)) > 38
    assert np.array_equal(planes_of("in.mkv", config="low-light", start=10, duration=3, **options), whole[50:65])


@needs_ffmpeg
@pytest.mark.slow
def test_a_job_in_pieces_has_exactly_the_whole_runs_frames_and_sound():
    write_clip("silent.mkv", [salted(frame, 0.02, n) for n, frame in enumerate(grainy(truth_of(520)))], rate=25)
    ffmpeg("-i silent.mkv -f lavfi -i sine=d=20.8 -c:v copy -c:a aac in.mkv")
    whole = clean("in.mkv", "whole.mkv", noise_reduction="medium", lossless=True)
    pieces = clean("in.mkv", "pieces.mkv", noise_reduction="medium", lossless=True, jobs=2)
    assert np.array_equal(arrays("pieces.mkv"), arrays("whole.mkv"))
    assert packets("pieces.mkv", "audio") == packets("whole.mkv", "audio") == packets("in.mkv", "audio")
    assert (pieces.denoised_frames, pieces.repaired, pieces.noise_is_visible) == (520, whole.repaired, True)


def test_a_cameras_frames_come_with_no_delay_and_as_a_denoiser_gives_them():
    camera, settings = PatientCamera(clip := grainy(truth_of(8))), Settings(noise_reduction="medium", preset="balanced")
    report, denoiser = camera.watch(settings), Denoiser(settings)
    assert np.array_equal(camera.results, [denoiser(frame) for frame in clip])
    assert (report.denoised_frames, report.dropped, report.complete) == (8, 0, True)


def test_a_fault_in_a_cameras_noise_reduction_ends_the_run(monkeypatch):
    def start(*_):
        raise MemoryError

    monkeypatch.setattr(StreamReducer, "start", start)
    with pytest.raises(MemoryError):
        PatientCamera(grainy(truth_of(8))).watch(Settings(noise_reduction="medium", backend="native"))


def test_a_pipe_is_cleaned_as_a_stream():
    clip = grainy(truth_of(8))
    run = at2ff("clean", "-", "-", "--raw", "96x64:gray", "--nr", "medium", input=clip.tobytes(), text=False)
    denoiser = Denoiser(noise_reduction="medium")
    assert np.array_equal(np.frombuffer(run.stdout, np.uint8).reshape(clip.shape), [denoiser(one) for one in clip])


@needs_ffmpeg
@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "yuv411p", "yuva444p", "gbrp12le", "yuyv422"])
@pytest.mark.slow
def test_every_plane_of_a_video_format_is_cleaned(pixel_format):
    truth = np.stack([truth_of(6), truth_of(6)[:, ::-1], 255 - truth_of(6)], axis=3)
    for name, clip in ("truth", truth), ("in", grainy(truth, 12)):
        write_clip(f"{name}.mkv", clip, "rgb24", "libx264rgb", {"qp": "0"})
        ffmpeg(f"-i {name}.mkv -c:v rawvideo -pix_fmt {pixel_format} {name}.nut")
    runs = frames("truth.nut", detect="off"), frames("in.nut", detect="off"), frames("in.nut", noise_reduction="medium")
    clean_planes, before, after = (list(run)[-1].planes for run in runs)
    assert min(psnr(after[n], clean_planes[n]) - psnr(before[n], clean_planes[n]) for n in range(3)) > 1.5


@needs_ffmpeg
def test_fields_are_cleaned_apart():
    fields = np.stack([textured(64, 96, 5 * time) for time in range(16)])
    truth = np.where(np.arange(64)[:, None] % 2, fields[1::2], fields[::2])
    write_clip("frames.mkv", clip := grainy(truth))
    ffmpeg("-i frames.mkv -vf setfield=tff -c:v ffv1 -flags +ildct -field_order tt in.mkv")
    assert psnr(planes_of("in.mkv", noise_reduction="medium"), truth) > psnr(clip, truth) + 4


def test_each_channel_of_a_stack_is_averaged_with_itself():
    channels = grainy(np.stack([truth_of(20), truth_of(20)[:, ::-1]], axis=1))
    tifffile.imwrite("in.tif", channels, imagej=True, metadata={"axes": "TCYX"})
    clean("in.tif", "out.tif", noise_reduction="medium", detect="off")
    for got, own in zip(tifffile.imread("out.tif").swapaxes(0, 1), channels.swapaxes(0, 1), strict=True):
        assert np.array_equal(got, denoise_stack(own, noise_reduction="medium", detect="off"))


def test_a_store_gets_frames_that_had_nothing_to_repair():
    with h5py.File("in.h5", "w") as file:
        file["frames"] = clip = grainy(truth_of(5))
    assert clean("in.h5", "out.h5", noise_reduction="medium").repaired == 0
    with h5py.File("out.h5") as file:
        assert np.array_equal(file["frames"], denoise_stack(clip, noise_reduction="medium"))


def test_a_change_of_size_loses_no_frame():
    for name, height in ("a.ts", 48), ("b.ts", 64):
        planes = grainy(np.full((20, height * 3 // 2, 64), 128))
        write_clip(name, planes, "yuv420p", "libx264", {"qp": "5"})
    Path("in.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    lumas = [frame.planes[0] for frame in frames("in.ts", noise_reduction="medium")]
    assert [len(luma) for luma in lumas] == [48] * 20 + [64] * 20
    assert max(luma.std() for luma in lumas) < 2


def test_the_counts_and_the_mask_are_of_the_repairs_alone():
    write_clip("in.mkv", [salted(frame, 0.02, n) for n, frame in enumerate(grainy(truth_of(6)))])
    plain, reduced = (
        clean("in.mkv", f"{level}.mkv", noise_reduction=level, mask=f"{level}-mask.mkv") for level in ("off", "light")
    )
    assert (reduced.repaired, reduced.denoised_frames, plain.denoised_frames) == (plain.repaired, 6, 0)
    assert np.array_equal(arrays("light-mask.mkv"), arrays("off-mask.mkv"))


@pytest.mark.parametrize(("sigma", "scale", "is_visible"), [(1, 1, False), (5, 1, True), (12, 1, True), (5, 40, True)])
@pytest.mark.slow
def test_the_noise_level_is_told_in_the_samples_own_units(sigma, scale, is_visible):
    clip = grainy(truth_of(6, 450, 500), sigma)
    np.save("in.npy", clip if scale == 1 else clip.astype(np.uint16) * scale)
    report, (shot,) = clean("in.npy", "out.npy"), inspection.inspect("in.npy", Settings(), lambda *_: None).shots
    for told in report, shot:
        assert (told.noise_level, told.noise_is_visible) == (pytest.approx(sigma * scale, rel=0.3), is_visible)


def test_repeated_frames_do_not_hide_the_noise_and_a_still_pattern_is_none():
    np.save("repeated.npy", grainy(truth_of(4)).repeat(3, axis=0))
    np.save("still.npy", grainy(truth_of(1)).repeat(20, axis=0))
    repeated, still = (clean(f"{name}.npy", f"{name}-out.npy") for name in ("repeated", "still"))
    assert (repeated.noise_level, still.noise_is_visible) == (pytest.approx(6, rel=0.3), False)


@pytest.mark.slow
def test_visible_noise_is_named_with_its_flag():
    write_clip("noisy.mkv", grainy(truth_of(6)))
    write_clip("clean.mkv", [smooth(64, 96, time) for time in range(6)])
    told = at2ff("inspect", "noisy.mkv").stdout
    assert "--nr medium" in told, told
    assert "nothing to repair" not in told, told
    assert "plainly visible. --nr medium" in at2ff("clean", "noisy.mkv", "a.mkv", "--stats", "stats.json").stderr
    assert json.loads(Path("stats.json").read_text())["noise_is_visible"] is True
    told = at2ff("clean", "noisy.mkv", "b.mkv", "--noise-reduction", "0.8").stderr
    assert "Reduced the noise in 6 frames" in told, told
    assert "--nr" not in told, told
    assert "untouched" not in told, told
    assert "--nr" not in at2ff("clean", "clean.mkv", "c.mkv").stderr


def test_a_plans_noise_reduction_holds_unless_another_is_named():
    write_clip("in.mkv", clip := grainy(truth_of(4)))
    plan = inspection.inspect("in.mkv", Settings(noise_reduction="strong"), lambda *_: None)
    Path("plan.json").write_text(plan.to_json())
    assert np.array_equal(planes_of("in.mkv", plan="plan.json"), planes_of("in.mkv", noise_reduction="strong"))
    assert np.array_equal(planes_of("in.mkv", plan="plan.json", noise_reduction="off"), clip)
