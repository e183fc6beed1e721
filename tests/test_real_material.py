"""The targets on real films, small things and measurements. They need the measurement data."""

from pathlib import Path

import numpy as np
import tifffile

from tests.support.media import needs_ffmpeg, needs_opencv
from tests.support.pictures import psnr

pytestmark = [needs_ffmpeg, needs_opencv]
LEEWAY = 0.02  # by which a change may fall short of a share that docs/figures.md publishes


def test_real_dirt_goes(data):
    from benchmarks import film, marks

    score = marks.Marks(marks.read(path := data / "film" / "street.mkv")).score(film.ours(path))
    assert score.dirt_gone / score.dirt >= 0.53 - LEEWAY
    assert score.harm <= 0.0015


def test_fish_under_dust_stay(data):
    from benchmarks import film, marks

    truth, dusty = film.under_dust(data / "small-things" / "fish.mp4", Path())
    truth, after = marks.read(truth), film.ours(dusty)
    score = marks.Marks(truth).score(after)
    assert score.paths_gone <= 0.1 * score.paths
    assert psnr(after, truth) >= psnr(marks.read(dusty), truth) + 2


def test_a_short_clip_of_sparks_is_untouched(data):
    from at2ff_stream import clean
    from benchmarks import damage

    sparks = damage.write(damage.read(data / "small-things" / "sparks-welding.mp4", 30), Path("in.mkv"), "-c:v ffv1")
    assert clean(sparks, "out.mkv").repaired == 0


def test_a_coronagraphs_hits_go_and_its_stars_stay(data):
    from benchmarks import film, marks

    found = marks.Marks(marks.read(path := data / "real" / "soho.mkv"))
    score, (lost, stars) = found.score(after := film.ours(path)), marks.stars(found.frames, after)
    assert score.dirt_gone / score.dirt >= 0.77 - LEEWAY
    assert lost <= 0.05 * stars


def test_measurements_keep_their_light(data):
    from benchmarks.science import cleaned, light_moved

    pictures = map(tifffile.imread, (data / "science").iterdir())
    assert np.max([light_moved(truth, cleaned(truth)) for truth in pictures]) <= 0.005


def test_an_undeclared_mosaic_is_untouched_until_it_has_hot_pixels(data):
    from benchmarks.science import cleaned, hot_pixels

    chart = tifffile.imread(data / "science" / "bayer-chart.tif")
    assert np.array_equal(cleaned(chart), chart)
    assert hot_pixels(chart, 0.5, 2)[0] >= 0.97


def test_a_sinograms_two_bad_columns_and_nothing_else_change(data):
    from benchmarks.science import cleaned

    picture = tifffile.imread(data / "real" / "sinogram-neutron.tif")
    assert np.flatnonzero((cleaned(picture) != picture).any(axis=0)).tolist() == [314, 346]


def test_a_tapes_dropout_goes_and_a_films_dirt_is_hinted_at(data):
    from at2ff_stream import clean

    assert clean(data / "real" / "tape-dropout.png", "tape.png").damage == {"dropouts": 1}
    report = clean(data / "real" / "super8-colour.png", "film.png")
    assert (report.repaired, report.doubts) == (0, {"dust": 1})


def test_a_scan_is_cleaned_though_some_of_its_dirt_is_voted_to_be_other_damage(data):
    from benchmarks import archive, marks

    pictures = marks.read(data / "film" / "london.mkv")
    score = marks.Marks(pictures).score(archive.as_a_scan(pictures, 2048, "linear", 0))
    assert score.dirt_gone / score.dirt >= 0.71 - LEEWAY
