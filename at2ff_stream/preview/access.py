"""Who may see the web preview."""

import hmac
import ipaddress
import os
import re
import socket
from dataclasses import dataclass, field

from at2ff_stream.errors import SettingsError

_SHORTEST_TOKEN = 8


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    token: str | None = field(repr=False)

    @classmethod
    def parse(cls, text: str, token: str | None = None) -> "Access":
        match = re.fullmatch(r"(?:(\[.+\]|[^:]*):)?([0-9]{1,5})", text)
        if not match or int(match[2]) > 65535:
            raise SettingsError(f"web must be PORT or HOST:PORT, not {text!r}.")
        host, token = (match[1] or "127.0.0.1").strip("[]").lower(), token or os.environ.get("AT2FF_TOKEN") or None
        if token is None and not _is_loopback(host):
            raise SettingsError(
                f"serving on {host} lets others watch, so it needs a token: set AT2FF_TOKEN or --token."
            )
        if token and len(token) < _SHORTEST_TOKEN:
            raise SettingsError(f"the token must have at least {_SHORTEST_TOKEN} characters.")
        return cls(host, int(match[2]), token)

    @property
    def is_local(self) -> bool:
        return _is_loopback(self.host)

    def knows_host(self, header: str) -> bool:
        """A foreign name that resolves to us is how a hostile page would get past the browser's own rules."""
        match = re.fullmatch(r"(\[.+\]|[^:]+)(:[0-9]+)?", header.lower())
        name = match[1].strip("[]") if match else ""
        if self.is_local:
            return _is_loopback(name)
        own = socket.gethostname().lower()
        return bool(_address(name)) or name in (self.host, "localhost", own, f"{own}.local")

    def accepts(self, offered: str | None) -> bool:
        return self.token is None or hmac.compare_digest((offered or "").encode(errors="replace"), self.token.encode())
