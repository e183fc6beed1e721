"""Holding a file's frames until the pictures after them are there: first to repair them by, and then for the veto."""

import collections
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.frame import FrameFilter, Work
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.specks import VETO_REACH, Reference, References


@dataclass(eq=False)
class Job:
    """A frame to clean. With no plan it is a stream's, and waits for nothing."""

    sources: Sequence[Plane]
    targets: Sequence[Plane]
    layout: Layout
    plan: Plan | None = None
    after_cut: bool = False
    repeats: tuple[bool, bool] = (False, False)  # for each field
    is_fresh: bool = False  # whether earlier results are to have no bearing on it
    keeps_unvetoed: bool = False
    denoised: Sequence[Plane] | None = None  # as `FrameFilter.submit` takes it
    # Set by the lookahead.
    unvetoed: list[Plane] | None = None  # the targets before the veto, if they are kept and it has a say
    number: int = 0
    pictures: tuple[int, ...] = (0, 0)  # their numbers, for each field
    work: Work | None = None
    is_done: bool = False


class Lookahead:
    """Jobs are done in the order in which they come."""

    def __init__(self, cleaner: FrameFilter) -> None:
        self._cleaner, self._number, self._pictures = cleaner, 0, (0, 0)
        self._waiting: collections.deque[Job] = collections.deque()
        self._repaired: collections.deque[Job] = collections.deque()
        self._past: list[dict[int, Reference]] = [{}, {}]  # for each field, a frame of its last pictures

    def push(self, job: Job) -> None:
        """It may be left in flight, until the next comes or `settle` is called."""
        if job.after_cut:
            self.flush()
            self._past, self._pictures = [{}, {}], (max(self._pictures) + 2 * VETO_REACH,) * 2
        has_fields = job.layout.interlaced or bool(job.plan and job.plan.has_pulldown)
        top, bottom = (not (one if has_fields else all(job.repeats)) for one in job.repeats)
        self._number, self._pictures = self._number + 1, (self._pictures[0] + top, self._pictures[1] + bottom)
        job.number, job.pictures = self._number, self._pictures
        self._waiting.append(job)
        while self._waiting and self._has_references(self._waiting[0]):
            self._submit(self._waiting.popleft())

    def settle(self) -> None:
        """Does what can be done without another frame."""
        self._finish(list(self._repaired))

    def flush(self) -> None:
        """Does every job, with the frames that there are."""
        while self._waiting:
            self._submit(self._waiting.popleft())
        self._finish(list(self._repaired), is_end=True)

    def _has_references(self, job: Job) -> bool:
        if not (job.plan and job.plan.needs_references and self._cleaner.settings.looks_ahead):
            return True
        wanted = [1 if own - 1 in past else 2 for own, past in zip(job.pictures, self._past, strict=True)]
        return all(last >= own + more for last, own, more in zip(self._pictures, job.pictures, wanted, strict=True))

    def _references(self, job: Job, field: int) -> References:
        own, past = job.pictures[field], self._past[field]
        before = [past[own - back] for back in (1, 2) if own - back in past]
        later = itertools.groupby(self._waiting, lambda one: one.pictures[field])
        after = [Reference((one := next(run)).number, one.sources) for picture, run in later if picture > own]
        self._past[field] = {n: one for n, one in past.items() if n >= own - 2}
        self._past[field][own] = Reference(job.number, job.sources)
        return References(job.number, [*before[:1], *after][:2] if after else before, own)

    def _submit(self, job: Job) -> None:
        earlier = list(self._repaired)
        if job.is_fresh:
            self._cleaner.forget()
        if job.plan is None:
            job.work = self._cleaner.submit(job.sources, job.targets, job.layout, denoised=job.denoised)
        else:
            neighbours = self._references(job, 0), self._references(job, 1)
            job.work = self._cleaner.submit(job.sources, job.targets, job.layout, job.plan, neighbours, job.denoised)
        self._repaired.append(job)
        self._finish(earlier)

    def _finish(self, jobs: list[Job], is_end: bool = False) -> None:
        for job in jobs:
            assert job.work is not None
            job.work.wait()
            # The veto of a picture goes by those within reach of it, and by none after them.
            while (
                self._repaired
                and self._repaired[0] in jobs
                and self._is_ready(self._repaired[0], job, is_end and job is jobs[-1])
            ):
                done = self._repaired.popleft()
                assert done.work is not None
                if done.keeps_unvetoed and done.work.may_be_vetoed:
                    done.unvetoed = [target.copy() for target in done.targets]
                done.work()
                done.is_done = True

    def _is_ready(self, job: Job, newest: Job, is_end: bool) -> bool:
        assert job.work is not None
        if job.number > newest.number:
            return False
        if is_end or not (job.plan and job.work.may_be_vetoed and self._cleaner.settings.looks_ahead):
            return True
        return all(last >= own + VETO_REACH for last, own in zip(newest.pictures, job.pictures, strict=True))
