"""source -> bounded queue -> filter -> a bounded queue for each sink, each stage in its own thread."""

import collections
import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from at2ff_stream.ctrl_c import CTRL_C_INTERVAL
from at2ff_stream.errors import At2ffError, DiskFullError
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.lookahead import LEAST_FOR_FILE_NOISE_REDUCTION
from at2ff_stream.filter.noise.gauge import NoiseGauge
from at2ff_stream.filter.noise.reducers import NoisyFrame
from at2ff_stream.filter.warming import load_for_pictures
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, ReaderLeftError, Sink
from at2ff_stream.media.sources.base import CONTEXT, Aside, Item, Source
from at2ff_stream.media.sources.excerpt import excerpt
from at2ff_stream.media.split_thermal import split_thermal_warning
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline import memory
from at2ff_stream.pipeline.channel import Channel
from at2ff_stream.pipeline.cleaning import counted, job_for
from at2ff_stream.pipeline.corrections import NEARBY, UnusedCorrections, correct, corrections_at
from at2ff_stream.pipeline.course import RUN_UP, Course, noise_reach
from at2ff_stream.pipeline.filter_stage import FilterStage
from at2ff_stream.pipeline.governor import Governor
from at2ff_stream.pipeline.noise_queue import NoiseQueue
from at2ff_stream.pipeline.noise_thread import NoiseThread
from at2ff_stream.pipeline.pace import Pace
from at2ff_stream.pipeline.plan_file import SAME_TIME, Correction
from at2ff_stream.pipeline.plans import Plans
from at2ff_stream.pipeline.totals import Totals
from at2ff_stream.report import Interrupted, Report
from at2ff_stream.settings.fields import Settings

_QUEUED_FRAMES = 3
_MOST_HELD = 1000  # packets of other tracks that wait with a picture for those after it
_GAUGE_INTERVAL = 50  # frames between two looks at the noise level, and for hidden temperatures
_READER_PATIENCE = 0.5  # seconds to wait for a reader that may be stuck in a read


class _Held(NamedTuple):
    job: Job
    original: Picture
    target: Picture
    settings: Settings
    corrections: list[Correction]
    is_governed: bool


def _bytes_of(picture: Picture) -> int:
    return sum(plane.nbytes for plane in picture.planes)


class Pipeline:
    """Owns the source and the sinks from `run` or `frames` on, and closes them however it ends."""

    def __init__(
        self,
        source: Source,
        engine: Engine,
        sinks: Sequence[Sink],
        notices: Notices,
        course: Course | None = None,
    ) -> None:
        self._course = course = course or Course()
        self._draws_on_neighbours = any(one.action == "repair" for one in course.plan.corrections)
        self._past: collections.deque[Picture] = collections.deque(maxlen=NEARBY * self._draws_on_neighbours)
        self._unused = UnusedCorrections(course.plan, notices)
        self._has_skipped = False
        self.last_skipped: float | None = None  # the position of the last frame before `course.since`
        self.source, self.engine, self._sinks, self.notices = source, engine, sinks, notices
        if source.live and engine.settings.uses_networks:
            load_for_pictures()  # before the first frame is read, so that none is dropped for it
        if any(sink.takes_sound for sink in sinks):
            source.decode_sound()
        # A file never drops a frame; a live source never builds a backlog.
        self._decoded: Channel[Item] = Channel(2 if source.live else _QUEUED_FRAMES, newest_wins=source.live)
        self._outlets: list[Channel[Any]] = [Channel(sink.backlog, source.live or sink.may_drop) for sink in sinks]
        self._sink_at = dict(zip(self._outlets, sinks, strict=True))  # the outlet that `items` adds has none
        self._outlets_of_unfiltered = [outlet for outlet, sink in self._sink_at.items() if sink.takes_unfiltered]
        self._workers: list[tuple[threading.Thread, threading.Event]] = []
        self._stop, self._over = threading.Event(), threading.Event()
        self._errors: list[BaseException] = []
        self._reached_end = False
        self._full: list[BaseException] = []  # from outputs that a full disk stopped while others went on
        self._film, self._totals = (0, 0), Totals(source, engine, notices)
        self._governor = Governor(float(source.rate), 1 / engine.backend.speed) if source.live else None
        self._plans = Plans(source, engine, course.reels)
        self.last_read = time.monotonic()  # when the source last gave a picture
        # A file's noise is reduced once the frames after it are repaired too, as is a stream's that may wait so long.
        # A camera's is otherwise reduced in another thread, unless a GPU has the frame. Any other stream's is reduced
        # by the job that repairs it.
        is_stream = self._is_stream = source.live or source.again is None
        is_file = not (is_stream or course.is_played)
        lookahead = engine.settings.lookahead if is_stream else 0
        self._holds_a_stream_back = lookahead > 0
        may_wait = is_file or lookahead >= LEAST_FOR_FILE_NOISE_REDUCTION
        has_a_thread = source.live and engine.backend.name != "cuda" and not may_wait
        self._jobs_reduce_noise = not (may_wait or has_a_thread)
        self._noise_reach = noise_reach(engine.settings, course.plan) if is_file else 0
        self._noise: NoiseQueue | NoiseThread = NoiseQueue(engine.backend, self._hand_out)
        if has_a_thread:
            self._noise = NoiseThread(engine.backend, float(source.rate), self._hand_out, self._fail, self._dropped)
        self._gauge = NoiseGauge(engine.backend, _GAUGE_INTERVAL)
        compares = course.is_played or any(sink.compares for sink in sinks)
        self._chain = FilterStage(source, engine.settings.vf, notices, compares) if engine.settings.vf else None
        self._counted = 0  # frames
        self._began = 0.0  # when the filter took up the newest frame

    def run(self, progress: Callable[[Report], None] | None = None) -> Report:
        """Feeds the sinks until the source ends or `stop` is called."""
        try:
            with self._running():
                for _, ended in self._workers:
                    while not ended.wait(0.1):
                        if progress:
                            progress(self.report())
        except KeyboardInterrupt:
            raise Interrupted(self.report()) from None
        return self.report()

    def items(self) -> Generator["Cleaned | Aside", None, None]:
        """Yields the cleaned frames, and what comes between them, in the caller's thread."""
        outlet: Channel[Any] = Channel(1 if self.source.live else _QUEUED_FRAMES, self.source.live)
        self._outlets.append(outlet)
        with self._running():
            try:
                yield from outlet
            finally:
                outlet.close(discard=True)

    def frames(self) -> Generator[Cleaned, None, None]:
        with contextlib.closing(self.items()) as items:
            yield from (replace(item, dropped=self._dropped()) for item in items if isinstance(item, Cleaned))

    def abandon(self) -> None:
        """Instead of running."""
        for sink in self._sinks:
            sink.abandon()
        self.source.close()

    def stop(self) -> None:
        """Reads and filters no more. The sinks still get what is cleaned already."""
        self._stop.set()
        self._plans.stop()
        self._decoded.close(discard=True)

    def report(self) -> Report:
        output = next((sink.written for sink in self._sinks if sink.written), None)
        is_complete = self._over.is_set() and self._reached_end and not (self._errors or self._full)
        return self._totals.report(is_complete, output, self._dropped())

    def _dropped(self) -> int:
        """What the first output, which is the main one, did not get."""
        return self.source.skipped + self._decoded.dropped + sum(outlet.dropped for outlet in self._outlets[:1])

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        reader = threading.Thread(target=self._read, name="at2ff-read", daemon=True)
        try:
            reader.start()
            self._spawn("filter", self._filter)
            for outlet, sink in self._sink_at.items():
                self._spawn("write", self._write, sink, outlet)
            yield
        except Exception as error:
            self._fail(error)
        finally:
            self.stop()
            for thread, ended in self._workers:
                while not ended.wait(CTRL_C_INTERVAL):  # unlike join, this is sound after Ctrl-C
                    pass
                thread.join()
            self._over.set()
            reader.join(_READER_PATIENCE)
        if errors := self._errors or self._full:
            raise self._with_what_was_kept(errors[0])

    def _with_what_was_kept(self, error: BaseException) -> BaseException:
        if kept := None if self.source.live else self.report().output:
            if isinstance(error, At2ffError):
                error.args = (f"{error} What was done is in {kept}.",)
            else:
                error.add_note(f"What was done is in {kept}.")
        return error

    def _spawn(self, name: str, work: Callable[..., None], *arguments: Any) -> None:
        ended = threading.Event()

        def guarded() -> None:
            try:
                work(*arguments)
            except BaseException as error:
                self._fail(error)
            finally:
                ended.set()

        thread = threading.Thread(target=guarded, name=f"at2ff-{name}", daemon=True)
        thread.start()
        self._workers.append((thread, ended))

    def _fail(self, error: BaseException) -> None:
        self._errors.append(error)
        self.stop()
        for outlet in self._outlets:
            outlet.close(discard=True)

    def _read(self) -> None:
        duration = self.engine.settings.duration or math.inf
        pace = Pace() if not self.source.live and any(sink.real_time for sink in self._sinks) else None
        first: float | None = None
        left = context = CONTEXT * (self._plans.is_surveyed or self._draws_on_neighbours) + self._noise_reach
        self.source.context = max(context, CONTEXT)
        try:
            with contextlib.closing(excerpt(self.source, self._stop, context)) as items:
                for item in items:
                    if self._stop.is_set():
                        break
                    if isinstance(item, Picture) and not item.is_context:
                        first = item.time if first is None else first
                        position = self.source.position(item) + SAME_TIME
                        if position < self._course.since:
                            item.is_context, self.last_skipped = True, self.source.position(item)
                        elif item.time - first >= duration - 1e-6 or position >= self._course.until:
                            item.is_context, left = True, left - 1
                            if left < 0:
                                break
                        elif pace:
                            self._stop.wait(pace.until(item.time))
                        if self._governor:
                            self._governor.arrived(item.time)
                        self.last_read = time.monotonic()
                        item.arrived = item.arrived or time.monotonic()
                    if isinstance(item, Picture):
                        self._unused.see(self.source.position(item), item)
                        self._decoded.put(item, size=_bytes_of(item))
                    elif left == context:
                        self._decoded.put(item, is_frame=False)
                else:
                    self._unused.end()
        except BaseException as error:
            if not self._stop.is_set():
                self._fail(error)
        finally:
            self._decoded.close()
            self._over.wait()  # the sinks copy tracks and tags from the open source
            self.source.close()

    def _filter(self) -> None:
        held: collections.deque[_Held | Aside] = collections.deque()
        try:
            with contextlib.closing(self._plans):
                for item in self._decoded:
                    held += self._submit(item) if isinstance(item, Picture) else [item]
                    if len(held) > _MOST_HELD:
                        self.engine.flush()
                    # A GPU returns one frame while it takes the next, but no frame waits for that.
                    if not (self.engine.backend.name == "cuda" and self._decoded.has_frame()):
                        self.engine.settle()
                    self._deliver(held)
            # The frames that a stream's lookahead holds cannot be read again, so they are finished even after a stop.
            if not self._stop.is_set() or (self._holds_a_stream_back and not self._errors):
                self.engine.flush()
                self._deliver(held, is_end=True)
                self._noise.close(is_end=True)
            self._noise.close(is_end=False)
            self._end_the_chain()
            self._reached_end = not self._stop.is_set()
        except BaseException as error:
            self._fail(error)  # before the sinks see their queues close, so that they know the output to be partial
        finally:
            self._noise.close(is_end=False)
            for outlet in self._outlets:
                outlet.close()

    def _submit(self, picture: Picture) -> list[_Held]:
        self._began = time.monotonic()
        position, course = self.source.position(picture), self._course
        settings = course.plan.settings_at(position, self.engine.settings)
        if self._counted % _GAUGE_INTERVAL == 0 and not settings.roi and (warning := split_thermal_warning(picture)):
            self.notices.warn(warning)
        job, original, target = job_for(picture, settings, self._jobs_reduce_noise)
        job.settings = settings
        self._plans.fill_in(job, position, course.plan.detect_at(position))
        is_early = position < course.since - (RUN_UP + self._noise_reach) / self.source.rate
        is_needless = is_early and not (job.plan and job.plan.needs_earlier_results)
        job.is_fresh, self._has_skipped = job.is_fresh or self._has_skipped, is_needless
        if is_needless:
            return []
        corrections = corrections_at(course.plan, position)
        job.keeps_unvetoed = course.is_reviewed or any(one.action == "accept" for one in corrections)
        if (picture.channel, picture.connection) != self._film:
            self._film = picture.channel, picture.connection
            self.engine.turn_to(*self._film, picture.width * picture.height)
            if self.source.live:
                memory.trim()
        is_governed = self._governor is not None and not settings.is_preset_named
        self.engine.allowance = self._governor.allowance if self._governor and is_governed else math.inf
        if self._is_stream and self.source.total != 1 and not self._counted:
            self.engine.get_ready_for(job)
        self.engine.push(job)
        return [_Held(job, original, target, settings, corrections, is_governed)]

    def _deliver(self, held: "collections.deque[_Held | Aside]", is_end: bool = False) -> None:
        """Passes on what is repaired, in order."""
        while held and (not isinstance(held[0], _Held) or held[0].job.is_done):
            pictures = (one.original for one in held if isinstance(one, _Held))
            following = list(itertools.islice(pictures, 1, 1 + NEARBY * self._draws_on_neighbours))
            if self._draws_on_neighbours and len(following) < NEARBY and not is_end:
                return
            if isinstance(item := held.popleft(), _Held):
                self._queue_frame(item, following)
                self._past.appendleft(item.original)
            else:
                self._noise.put(item)

    def _queue_frame(self, item: _Held, following: list[Picture]) -> None:
        """Makes the corrections in a repaired frame, and passes it on to have its noise reduced."""
        job, target = item.job, item.target
        awaits_reduction = item.settings.reduces_noise and not self._jobs_reduce_noise
        if target.is_context and not awaits_reduction:
            return
        is_set_apart = self._course.is_reviewed and item.corrections
        corrected = [plane.copy() for plane in job.targets] if is_set_apart else job.targets
        position = self.source.position(item.original)
        correct(item.corrections, position, item.original, (self._past, following), job.unvetoed, corrected)
        frame = None if target.is_context else self._counted_frame(item)
        if awaits_reduction:
            noisy = NoisyFrame(corrected, target.planes, job.layout, item.settings, job.transition.is_cut)
            self._noise.put_noisy(target, noisy, frame)
        elif frame:
            self._noise.put(frame)

    def _counted_frame(self, item: _Held) -> Cleaned:
        job, settings = item.job, item.settings
        outcome = replace(job.outcome, is_untouched=False) if item.corrections else job.outcome
        frame = counted(item.original, item.target, job.targets, outcome, self._counted, settings.preset)
        level = None if item.target.channel else self._gauge(job.targets, job.layout, settings)
        if self._governor and item.is_governed and self._counted:  # the first frame allocates, and on a GPU compiles
            now, is_late = time.monotonic(), self._decoded.has_frame()
            self._governor.note(now, now - self._began, job.outcome.cost, frame.is_light, is_late, self._dropped())
        self._counted += 1
        return replace(frame, noise_level=level, unvetoed=job.unvetoed if self._course.is_reviewed else None)

    def _hand_out(self, item: "Cleaned | Aside") -> None:
        if isinstance(item, Cleaned):
            self._deliver_frame(item)
        else:
            for outlet in self._outlets:
                outlet.put(item, is_frame=False)

    def _deliver_frame(self, frame: Cleaned) -> None:
        self._totals.add(frame)
        memory.after_frame(_bytes_of(frame.picture))
        if self._chain is None:
            self._put(frame, self._outlets)
            return
        self._put(frame, self._outlets_of_unfiltered)
        self._put_filtered(self._chain.push(frame))

    def _end_the_chain(self) -> None:
        if self._chain and not self._errors:
            self._put_filtered(self._chain.flush())
            if not self._stop.is_set():
                self._chain.require_a_frame()

    def _put_filtered(self, frames: Iterator[Cleaned]) -> None:
        outlets = [outlet for outlet in self._outlets if outlet not in self._outlets_of_unfiltered]
        for frame in frames:
            self._put(frame, outlets)

    def _put(self, frame: Cleaned, outlets: Sequence[Channel[Any]]) -> None:
        for outlet in outlets:
            outlet.put(frame, size=2 * _bytes_of(frame.picture))
        served = [self._sink_at[outlet] for outlet in outlets if outlet in self._sink_at]
        while not (self.source.live or all(sink.is_ready for sink in served) or self._stop.wait(0.05)):
            pass

    def _write(self, sink: Sink, outlet: Channel[Any]) -> None:
        """After an error anywhere, the sink still ends its output properly if it can, as a partial one."""
        try:
            for item in outlet:
                if isinstance(item, Cleaned):
                    sink.write(item)
                else:
                    sink.carry(item)
        except ReaderLeftError:
            self._reached_end = False
            self.stop()
            outlet.close(discard=True)
            sink.abandon()
            return
        except DiskFullError as error:
            self._run_out_of_room(error, outlet)
        except BaseException as error:
            self._fail(error)
        try:
            sink.finish(whole=self._reached_end and not (self._errors or self._full))
        except BaseException as error:
            sink.abandon()
            if isinstance(error, DiskFullError):
                self._run_out_of_room(error, outlet)
            elif not isinstance(error, ReaderLeftError):
                raise

    def _run_out_of_room(self, error: DiskFullError, outlet: Channel[Any]) -> None:
        """A full disk does not take a preview or a restream with it."""
        if not any(sink.real_time for sink in self._sinks):
            self._fail(error)
            return
        if not (self._full or self._reached_end or self._stop.is_set()):
            self.notices.warn(f"One output has stopped, and the others go on: {error}")
        self._full.append(error)
        outlet.close(discard=True)
