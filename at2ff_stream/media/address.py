"""URLs, and keeping their secrets out of everything that is shown."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from at2ff_stream.errors import SettingsError

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_HOST = re.compile(r"(\[[0-9A-Za-z:.%]+\]|[^:@/?#\[\]]*)(?::(\d*))?")
# Some cameras take a login in the path. In a query, every value is hidden.
_SECRET_VALUE = re.compile(r"(?i)((?:pas|pwd|token|key|secret|auth|sig|streamid)\w*=)[^&]*")
_HIDDEN: dict[str, str] = {}


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int | None
    shown: str
    full: str = field(repr=False)  # for FFmpeg alone

    @property
    def is_http(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def has_login(self) -> bool:
        return "@" in self.full.split("/")[2]

    @classmethod
    def parse(cls, text: object, password_variable: str = "AT2FF_PASSWORD") -> "Address | None":
        """None for anything but a URL. A password may be written as it is, or percent-encoded."""
        if not isinstance(text, str) or not (match := _URL.fullmatch(_HIDDEN.get(text, text))):
            return None
        scheme, (login, rest) = match[1].lower(), _split_login(match[2])
        user, _, password = login.partition(":")
        password = unquote(password) or (os.environ.get(password_variable, "") if user else "")
        place = _HOST.fullmatch(re.split("[/?]", rest)[0])
        if place is None or int(place[2] or 0) > 65535:
            raise SettingsError(f"the {scheme} URL is not of the form {scheme}://[user:password@]host[:port]/path.")
        credentials = quote(unquote(user), safe="") + (f":{quote(password, safe='')}" if password else "")
        path, mark, query = rest.partition("?")
        pairs = (f"{pair.partition('=')[0]}=***" if "=" in pair else "***" for pair in query.split("&") if pair)
        shown = _SECRET_VALUE.sub(r"\1***", path) + mark + "&".join(pairs)
        if scheme.startswith("rtmp"):
            shown = re.sub(r"(/[^/]+/).+", r"\1***", shown)  # the path ends in the stream's key
            credentials = _rtmp_login(unquote(user), password)
        return cls(
            scheme,
            place[1].strip("[]"),
            int(place[2]) if place[2] else None,
            f"{scheme}://{user and user + '@'}{shown}",
            f"{scheme}://{credentials and credentials + '@'}{rest}",
        )


def _rtmp_login(user: str, password: str) -> str:
    """FFmpeg sends an RTMP login as it stands in the URL, without decoding it."""
    if re.search("[/?#]", user + password):
        raise SettingsError("FFmpeg cannot send an RTMP user or password that holds /, ? or #. Choose another.")
    return user + (f":{password}" if password else "")


def _split_login(text: str) -> tuple[str, str]:
    """The login ends at the last @ before the path. If what is there is no host, the password holds a slash."""
    authority = text.split("/")[0]
    end = authority.rfind("@")
    if not _HOST.fullmatch(authority[end + 1 :].split("?")[0]) or (
        end < 0 and ":" in authority and re.search("@[^/]+/", text[end + 1 :])
    ):
        end = text.rfind("@")
    return text[: max(end, 0)], text[end + 1 :]


def hide(argument: str) -> str:
    """A stand-in for a command-line argument that `Address.parse` understands and anything may print."""
    prefix, url = re.fullmatch(r"(--[\w-]+=)?(.*)", argument, re.DOTALL).groups("")  # type: ignore[union-attr]
    if not (match := _URL.fullmatch(url)):
        return argument
    try:
        address = Address.parse(url)
    except SettingsError:
        address = None
    stand_in = address.shown if address else f"{match[1]}://***"
    while _HIDDEN.setdefault(stand_in, url) != url:
        stand_in += " "
    return prefix + stand_in
