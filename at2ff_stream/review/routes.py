"""What the review page asks for. These routes are the page's own, and may change."""

import asyncio
import dataclasses
import functools
import io
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from aiohttp import web
from PIL import Image

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.screen import viewable
from at2ff_stream.pipeline.plan_file import SAME_TIME, Correction, PlanFile, validated
from at2ff_stream.review.frames import Held
from at2ff_stream.review.marks import Mark
from at2ff_stream.review.playback import LONGEST, Wanted
from at2ff_stream.review.session import Session
from at2ff_stream.review.sheet import groups_of
from at2ff_stream.settings.damage_kinds import damage_words, detect_labels, shot_choices

_PATIENCE, _MOST_BINS = 1.0, 4000  # seconds for a frame; of a timeline
Asked = Mapping[str, Any]


def _seconds(asked: Asked, name: str = "time") -> float:
    if not math.isfinite(seconds := float(asked[name])):
        raise ValueError(f"{name} must be seconds")
    return min(max(seconds, 0), 1e7)


def _without_flags(message: str) -> str:
    """The page has no flags to pass, so advice that names one is left out."""
    sentences = re.split(r"(?<=\.) (?=[A-Z-])", message)
    return " ".join([sentences[0].partition(", and --")[0], *(one for one in sentences[1:] if "--" not in one)])


def _tab(asked: Asked) -> str:
    return str(asked.get("tab", ""))


def _shown(mark: Mark, plan: PlanFile, position: float) -> dict[str, Any]:
    """With what has become of it at its middle."""
    left, top, width, height = mark.box
    state = "protected" if plan.detect_at(position) == "off" else "refused" if mark.is_refused else "repaired"
    for one in plan.corrections:
        x, y, across, down = one.box
        if one.holds(position) and 0 <= left + width / 2 - x < across and 0 <= top + height / 2 - y < down:
            state = "protected" if one.action == "keep" else "repaired"
    return {"box": mark.box, "state": state}


class Routes:
    page, is_live = "review.html", False

    def __init__(self, session: Session, is_local: bool) -> None:
        self._session, self._editor, self._worker = session, session.editor, session.worker
        self._is_local = is_local

    def table(self) -> list[web.RouteDef]:
        gets = self._state, self._amounts, self._frame, self._picture, self._sheet, self._strip, self._video
        edits = self._correct, self._remove, self._choose, self._noise_reduction, self._undo, self._redo
        posts = *edits, self._play, self._export, self._stop
        return [
            web.route(method, f"/{work.__name__.lstrip('_')}", functools.partial(self._answer, work))
            for method, works in (("GET", gets), ("POST", posts))
            for work in works
        ]

    async def _answer(self, work: Callable[[Asked], Any], request: web.Request) -> web.StreamResponse:
        try:
            asked = request.query if request.method == "GET" else json.loads(await request.read())
            answer = await asyncio.to_thread(work, asked)
        except (At2ffError, ValueError) as error:
            raise web.HTTPBadRequest(text=_without_flags(str(error))) from None
        except (KeyError, TypeError, AttributeError, OverflowError) as error:
            raise web.HTTPBadRequest(text=f"a field is missing or wrong: {error}") from None
        if isinstance(answer, web.StreamResponse):
            return answer
        return web.Response(status=204) if answer is None else web.json_response(answer)

    def _state(self, asked: Asked) -> dict[str, Any]:
        session, plan = self._session, self._editor.plan
        history, export = self._editor.history_of(_tab(asked)), session.export.state
        told = self._worker.error, export.get("told"), *session.notices.warnings
        labels, detects = detect_labels(), shot_choices() if session.is_surveyed else ("auto", "off")
        surveyed = plan.shots[-1].end or 0 if plan.shots else 0
        return {
            "source": plan.source,
            "plan": str(self._editor.path),
            "output": session.output,
            "lossless": session.settings.lossless,
            "rate": float(session.source.rate),
            "length": (self._editor.is_whole and surveyed) or max(surveyed, session.source.length or 0),
            "cleaned": len(self._worker.frames),
            "shots": [dataclasses.asdict(one) for one in plan.shots],
            "detects": {name: labels[name] for name in detects},
            "noise_reduction": plan.noise_reduction,
            "names": damage_words(),
            "corrections": [dataclasses.asdict(one) for one in plan.corrections],
            "revision": self._editor.revision,
            "can_undo": bool(history.done),
            "can_redo": bool(history.undone),
            "messages": [_without_flags(message) for message in told if message],
            "export": export,
        }

    def _amounts(self, asked: Asked) -> list[int]:
        """The most samples repaired in a frame of each bin; -1 where that is not known yet."""
        since, until, bins = _seconds(asked, "since"), _seconds(asked, "until"), min(int(asked["bins"]), _MOST_BINS)
        with self._worker.changed:
            notes = self._worker.frames.between(since, until)
        amounts, scale = np.full(max(bins, 1), -1), bins / max(until - since, SAME_TIME)
        places = np.array([(one.position, min(one.after, until), one.repaired) for one in notes]).reshape(-1, 3)
        for shot in (one for one in self._editor.plan.shots if one.detect == "off"):
            places[
                (places[:, 0] >= shot.start - SAME_TIME) & (places[:, 0] < (shot.end or math.inf) - SAME_TIME), 2
            ] = 0
        first, end = (((places[:, n] - since + SAME_TIME) * scale).clip(0, len(amounts)).astype(int) for n in (0, 1))
        np.maximum.at(amounts, first.clip(0, len(amounts) - 1), places[:, 2].astype(int))
        for n in np.flatnonzero(end > first + 1):
            amounts[first[n] + 1 : end[n]] = places[n, 2]
        return list(amounts.tolist())

    def _held(self, asked: Asked) -> Held | None:
        with self._worker.changed:
            return self._worker.frames.held_at(_seconds(asked))

    def _frame(self, asked: Asked) -> dict[str, Any] | None:
        if (held := self._worker.look_at(_seconds(asked), _PATIENCE)) is None:
            return None
        note, picture, plan = held.note, held.frame.picture, self._editor.plan
        return {
            **{name: value if math.isfinite(value) else None for name, value in dataclasses.asdict(note).items()},
            "number": round(note.position * self._session.source.rate) if picture.number is None else picture.number,
            "size": (picture.width, picture.height),
            "marks": [_shown(mark, plan, note.position) for mark in held.marks],
            "corrections": [dataclasses.asdict(one) for one in plan.corrections if one.holds(note.position)],
        }

    def _picture(self, asked: Asked) -> web.Response | None:
        """The original above what `clean` gives: as a PNG, or on loopback as bare RGBA."""
        if (held := self._held(asked)) is None:
            return None
        pictures = held.frame.original, held.corrected(self._editor.plan)
        before, after = (
            viewable(one, held.frame.picture).to_rgb((one.width, one.height), alpha=True) for one in pictures
        )
        pair = np.vstack([before, after])
        if self._is_local:  # compressing takes longer than loopback does
            return web.Response(body=pair.data.cast("B"), content_type="application/octet-stream")
        Image.fromarray(pair).save(file := io.BytesIO(), "PNG", compress_level=1)
        return web.Response(body=file.getbuffer(), content_type="image/png")

    def _sheet(self, _: Asked) -> list[dict[str, Any]]:
        plan, entries = self._editor.plan, self._worker.sheet.entries
        return [
            {
                "serial": entry.serial,
                "position": entry.position,
                "group": entries[first].serial,
                "is_refused": entry.mark.is_refused,
                "drawing": entry.drawing if entry.is_drawn_for(plan) else None,
                **_shown(entry.mark, plan, entry.position),
            }
            for entry, first in zip(entries, groups_of(entries, float(self._session.source.rate)), strict=True)
        ]

    def _strip(self, asked: Asked) -> web.Response:
        strips = {one.serial: one.strip for one in self._worker.sheet.entries}
        return web.Response(body=strips[int(asked["serial"])], content_type="image/png")

    def _correct(self, asked: Asked) -> None:
        if (held := self._held(asked)) is None:
            raise SettingsError("that frame is not ready yet.")
        spans: dict[str, Callable[[], tuple[float, float | None]]] = {
            "frame": lambda: self._session.picture_span(held.note),
            "shot": lambda: self._editor.span_at(held.note.position),
            "all": lambda: (0, None),
        }
        start, end = spans[asked["over"]]()
        fields = {"start": start, "end": end, "action": asked["action"], "box": asked["box"]}
        self._editor.add(_tab(asked), validated(Correction, fields))

    def _remove(self, asked: Asked) -> None:
        self._editor.remove(_tab(asked), validated(Correction, asked["correction"]))

    def _choose(self, asked: Asked) -> None:
        setting, value = asked["setting"], asked["value"]
        if setting not in ("detect", "sensitivity", "noise_reduction"):
            raise SettingsError(f"a shot has no setting {setting!r} of its own.")
        if setting == "detect" and not self._session.is_surveyed and value not in ("auto", "off"):
            raise SettingsError("this source is not analysed shot by shot, so its damage cannot be chosen here.")
        self._editor.choose(_tab(asked), _seconds(asked), setting, value)

    def _noise_reduction(self, asked: Asked) -> None:
        self._editor.reduce_noise(_tab(asked), asked["level"])

    def _undo(self, asked: Asked) -> None:
        self._editor.undo(_tab(asked))

    def _redo(self, asked: Asked) -> None:
        self._editor.redo(_tab(asked))

    def _play(self, asked: Asked) -> dict[str, Any]:
        """Gets the shot ready, or the part of a long one that the time lies in. The page asks until it is."""
        time = _seconds(asked)
        start, end = self._editor.known_span_at(time)
        since = start + (time + SAME_TIME - start) // LONGEST * LONGEST
        until = min(since + LONGEST, end or math.inf)
        return self._session.playback.prepare(Wanted(since, until, self._editor.plan, asked["kind"]))

    def _video(self, asked: Asked) -> web.FileResponse:
        playback = self._session.playback
        if int(asked["serial"]) != playback.state["serial"] or not playback.state["is_ready"]:
            raise SettingsError("another tab is playing another shot.")
        return web.FileResponse(playback.path)

    def _export(self, asked: Asked) -> None:
        self._session.export.start(asked["name"], asked["lossless"] is True)

    def _stop(self, _: Asked) -> None:
        self._session.export.stop()
