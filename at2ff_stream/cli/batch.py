from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from at2ff_stream.cli.flags import with_settings
from at2ff_stream.cli.terminal import progress_bar, say
from at2ff_stream.settings.fields import FILTER, OUTPUT, REPORT, SENSOR, SPEED, Settings

if TYPE_CHECKING:
    from at2ff_stream.batch.outcome import Outcome


@with_settings(
    FILTER,
    SENSOR,
    SPEED,
    OUTPUT,
    REPORT,
    also=("raw", "stride", "dataset", "rate", "start", "duration"),
    without=("segment", "keep", "mask"),
)
def batch(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Files and folders.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results, which get the inputs' subfolders.")
    ],
    settings: Settings,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, metavar="N", help="How many files to clean at once.")] = None,
) -> None:
    """Clean whole folders. A second run does only what is missing or has changed."""
    from at2ff_stream.batch.job import Job

    def tell(outcome: "Outcome") -> None:
        if outcome.error:
            say(f"{outcome.name}: {outcome.error}", "failed: ", "bold red")
        if outcome.status == "kept":
            kept = "its output has been changed since it was made, and is kept. Pass --overwrite to replace it."
            say(f"{outcome.name}: {kept}", "warning: ", "yellow")
        for warning in outcome.report.warnings if outcome.report else ():
            say(f"{outcome.name}: {warning}", "warning: ", "yellow")
        for note in outcome.report.notes if outcome.report and not settings.quiet else ():
            say(f"{outcome.name}: {note}", "note: ", "cyan")

    job = Job(inputs, out, settings)
    try:
        with progress_bar(settings.quiet, "files") as show:
            job.run(scheduler, jobs, show, tell)
    except KeyboardInterrupt:
        say("Run the same command again to do the rest.", "Interrupted. ", "yellow")
        raise typer.Exit(130) from None
    counts = job.counts()
    if not settings.quiet:
        for name in job.others:
            say(name, "passed over: ", "cyan")
        others = f" Passed over {len(job.others)} of other kinds." if job.others else ""
        done = f"Files cleaned: {counts['cleaned']}. Up to date: {counts['up to date']}."
        done += f" Kept as edited: {counts['kept']}." * bool(counts["kept"])
        say(f"{done} Failed: {counts['failed']}.{others}")
    if counts["failed"]:
        raise typer.Exit(1)
