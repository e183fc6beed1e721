"""What became of one file of a batch."""

from dataclasses import dataclass
from typing import Any, Literal

from at2ff_stream.errors import At2ffError
from at2ff_stream.report import Report


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Literal["cleaned", "up to date", "kept", "failed"]
    error: str | None = None
    report: Report | None = None

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Outcome":
        report = Report(**record["report"]) if record["report"] else None
        return cls(record["name"], record["status"], record["error"], report)

    @classmethod
    def failed(cls, name: str, error: Exception) -> "Outcome":
        if isinstance(error, OSError):
            return cls(name, "failed", f"{error.filename}: {error.strerror}.")
        kind = "" if isinstance(error, At2ffError) else f"unexpected {type(error).__name__}: "
        return cls(name, "failed", f"{kind}{error}")
