"""Everything that the commands say on stderr."""

import contextlib
import datetime
import logging
import os
import sys
import traceback
from collections.abc import Callable

import typer

from at2ff_stream import Interrupted, Report
from at2ff_stream.report import NoiseLevel
from at2ff_stream.settings.damage_kinds import KINDS

show_tracebacks = False
show_times = False  # for a live run, whose log may be read days later


def _is_terminal() -> bool:
    """If not, rich is never loaded."""
    return bool(os.environ.get("FORCE_COLOR")) or (sys.stderr is not None and sys.stderr.isatty())


def say(message: str, label: str = "", style: str = "") -> None:
    printable = message.encode(errors="backslashreplace").decode()  # names need not be UTF-8
    with contextlib.suppress(OSError):  # a log on a full disk must not end the work
        if _is_terminal():
            from at2ff_stream.cli import progress

            progress.say(printable, label, style)
        elif sys.stderr is not None:
            sys.stderr.write(f"{datetime.datetime.now():%Y-%m-%d %H:%M:%S} " * show_times + f"{label}{printable}\n")


class NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = ("warning: ", "yellow") if record.levelno >= logging.WARNING else ("note: ", "cyan")
        say(record.getMessage(), *label)


def show_error(error: Exception, expected: bool) -> None:
    if show_tracebacks:
        say("".join(traceback.format_exception(error)))
    if isinstance(error, MemoryError):
        message = "out of memory. Close other programs, or clean smaller frames."
    elif expected:
        message = str(error)
    else:
        message = f"unexpected {type(error).__name__}: {error}\nRun `at2ff --traceback ...` to see where."
    message = " ".join([message, *getattr(error, "__notes__", ())])
    say(message, "error: ", "bold red")


def progress_bar(
    quiet: bool, unit: str = "frames"
) -> contextlib.AbstractContextManager[Callable[[float, float | None, str], None]]:
    """Yields a function that takes how much is done, of how much, and a remark."""
    if quiet or not _is_terminal():
        return contextlib.nullcontext(lambda *_: None)
    from at2ff_stream.cli import progress

    return progress.bar(unit)


def run_with_summary(work: Callable[[Callable[[Report], None]], Report], quiet: bool) -> None:
    """Runs work that reports its progress, and closes with the summary."""
    try:
        with progress_bar(quiet) as show:
            report = work(lambda so_far: show(so_far.frames, so_far.expected_frames, f"{so_far.fps:.1f} fps"))
    except Interrupted as interruption:
        report = interruption.report
        if not quiet:
            _summarise(report)
        say(f"What was done is in {report.output}." if report.output else "", "Interrupted. ", "yellow")
        raise typer.Exit(130) from None
    if not quiet:
        _summarise(report)
        if report.output:
            say(f"Wrote {report.output}")


def count_of_frames(count: int) -> str:
    return f"{count} frame{'s' * (count != 1)}"


def doubt(kind: str, where: str = "") -> str:
    return f"There may be {KINDS[kind].words}{where}. To be safe it was left. If you see any, try --detect {kind}."


def _summarise(report: Report) -> None:
    say(
        f"Cleaned {count_of_frames(report.frames)} in {report.seconds:.1f} s "
        f"({report.fps:.1f} fps), preset {report.preset}, backend {report.backend}."
    )
    if len(report.presets) > 1:
        used = (f"{name} for {count_of_frames(count)}" for name, count in report.presets.items())
        say(f"Presets used: {', '.join(used)}.")
    if report.noise:
        kinds = sorted(report.damage.items(), key=lambda item: -item[1])
        found = [f"{KINDS[kind].words} in {count_of_frames(count)}" for kind, count in kinds]
        say(f"Found {', '.join(found) or 'no damage'}.")
    around = f", of which {report.smoothed:,} were only lightly smoothed" * bool(report.smoothed)
    rest = "; the rest are untouched" * (not report.denoised_frames)
    say(f"Repaired {report.repaired_share:.3%} of samples ({report.repaired:,}){around}{rest}.")
    is_reduced = report.denoised_frames > 0 and not (report.destripe and report.noise_reduction in ("off", 0))
    if report.noise_level is not None:
        say(NoiseLevel(report.noise_level, report.noise_is_visible).told(is_reduced))
    if report.destripe:
        say(f"Removed any stripes from {count_of_frames(report.denoised_frames)}.")
    if is_reduced:
        say(f"Reduced the noise in {count_of_frames(report.denoised_frames)}.")
    for kind, count in report.doubts.items():
        say(doubt(kind, f" in {count_of_frames(count)}"))
    if report.dropped or report.reconnects:
        say(f"Frames dropped to keep up: {report.dropped}. Reconnections: {report.reconnects}.")
    if report.last_error:
        say(f"Time lost without the source: {report.lost_seconds:.1f} s. The last cause: {report.last_error}")
    if report.light_frames:
        advice = "To keep full quality and drop frames instead, add --preset balanced."
        say(f"To keep up, {count_of_frames(report.light_frames)} got lighter cleaning. {advice}")
    elif report.dropped > 0.1 * report.frames and set(report.noise) - {"clean"} and report.preset != "fast":
        say("If this machine is too slow for the source, leave out --preset. Cleaning then gets lighter when it must.")
