"""Finding out whether a server asks for a kind of login that FFmpeg cannot give."""

import contextlib
import re
import socket
from urllib.parse import urlsplit

from at2ff_stream.media import tls
from at2ff_stream.media.address import Address
from at2ff_stream.settings.fields import Settings

_PORTS = {"http": 80, "https": 443, "rtsp": 554, "rtsps": 322}
_LONGEST_ANSWER = 1 << 14  # bytes


def advice(address: Address, settings: Settings) -> str | None:
    """For a refused login. FFmpeg knows Digest only with MD5, and of several such challenges it takes the last."""
    algorithms = [_algorithm_of(line) for line in _challenges(address, settings) if line.lower().startswith("digest")]
    if not algorithms or algorithms[-1].startswith("MD5"):
        return None
    also_md5 = any(algorithm.startswith("MD5") for algorithm in algorithms)
    cure = "leave only MD5 on" if also_md5 else "turn MD5 on in its place"
    return (
        f"the server asks for a Digest login with {algorithms[-1]}, which FFmpeg cannot give. "
        f"In the camera's security settings, {cure}."
    )


def _algorithm_of(challenge: str) -> str:
    found = re.search(r'algorithm="?([\w-]+)', challenge, re.IGNORECASE)
    return found[1].upper() if found else "MD5"


def _challenges(address: Address, settings: Settings) -> list[str]:
    """What the server answers to a request with no login."""
    if address.scheme not in _PORTS:
        return []
    answer = b""
    with contextlib.suppress(OSError, ValueError), contextlib.ExitStack() as stack:
        place = address.host, address.port or _PORTS[address.scheme]
        connection = stack.enter_context(socket.create_connection(place, settings.timeout))
        if address.scheme in tls.SCHEMES:
            context = tls.context(tls.options(settings))
            connection = stack.enter_context(context.wrap_socket(connection, server_hostname=address.host))
        connection.sendall(_request(address).encode())
        while b"\r\n\r\n" not in answer and len(answer) < _LONGEST_ANSWER and (piece := connection.recv(4096)):
            answer += piece
    return re.findall(r"(?im)^WWW-Authenticate:\s*(.*)$", answer.decode("latin-1"))


def _request(address: Address) -> str:
    parts = urlsplit(address.full)
    host = parts.netloc.rpartition("@")[2]
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    if address.is_http:
        return f"GET {path} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n"
    return f"DESCRIBE {address.scheme}://{host}{path} RTSP/1.0\r\nCSeq: 1\r\nAccept: application/sdp\r\n\r\n"
