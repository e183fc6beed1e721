"""A run over a part of a file, which gives exactly the frames that a run over all of it would."""

from collections.abc import Callable, Sequence

from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.sinks.base import Sink
from at2ff_stream.media.sources.base import CONTEXT, Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.course import RUN_UP, Course, noise_reach
from at2ff_stream.pipeline.plans import reel_at
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.settings.fields import PathLike, Settings


def passage(
    name: PathLike,
    settings: Settings,
    course: Course,
    notices: Notices,
    open_sinks: Callable[[Source, Engine], Sequence[Sink]] = lambda *_: (),
    outputs: Sequence[PathLike] = (),
) -> Pipeline:
    """The whole run is the one from `settings.start` on. A frame's place is `source.position` of its picture."""
    source = open_source(name, settings, notices, outputs)
    try:
        since = course.since - noise_reach(settings, course.plan) / source.rate
        run_up = since - (RUN_UP - CONTEXT) / source.rate
        source.start = max(source.start, min(reel_at(source, since)[1], run_up))
        engine = Engine(settings.replace(duration=None))
        return Pipeline(source, engine, open_sinks(source, engine), notices, course)
    except BaseException:
        source.close()
        raise
