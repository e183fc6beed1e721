"""Opening a URL."""

import contextlib
import errno
import functools
import time

import av

from at2ff_stream.errors import At2ffError, SettingsError, UnreachableError
from at2ff_stream.media import digest, tls
from at2ff_stream.media.address import Address
from at2ff_stream.media.sources import playlists
from at2ff_stream.media.sources.base import LENIENT_TAGS
from at2ff_stream.media.sources.feed import BRIEF_PROBE, DemuxedFeed
from at2ff_stream.media.srt_relay import SrtRelay
from at2ff_stream.settings.fields import Settings

SCHEMES = ("rtsp", "rtsps", "http", "https", "rtmp", "rtmps", "srt", "udp", "rtp", "tcp")
_NETWORK = "tcp,udp,rtp,srtp,tls,http,https,httpproxy,crypto,rtmp,rtmps"  # never a local file


class UnknownFormatError(UnreachableError):
    """Something answers, in no format that FFmpeg knows. A camera that is starting may do that."""


def open_url(address: Address, settings: Settings) -> DemuxedFeed:
    if address.scheme not in SCHEMES:
        raise SettingsError(f"cannot read {address.shown}: the URL must start with one of {', '.join(SCHEMES)}.")
    relay = SrtRelay(address, settings.timeout, publishing=False) if address.scheme == "srt" else None
    try:
        container = _open(address, settings, None, BRIEF_PROBE, relay)
    except BaseException:
        if relay:
            relay.close()
        raise
    return DemuxedFeed(container, address.shown, settings.timeout, relay)


def open_bytes(address: Address, settings: Settings) -> av.container.InputContainer:
    """Its packets are the bytes of the answer, as they arrive."""
    return _open(address, settings, "data", {"probesize": "32", "raw_packet_size": str(1 << 16), "reconnect": "0"})


def _open(
    address: Address, settings: Settings, kind: str | None, more: dict[str, str], relay: SrtRelay | None = None
) -> av.container.InputContainer:
    options = {"protocol_whitelist": _NETWORK, "rtsp_transport": settings.transport, **tls.options(settings)}
    # A stalled read gives up after twice its setting.
    timeouts: tuple[float, float | None] = settings.timeout, settings.timeout / 2
    if address.is_http:  # FFmpeg's own timeout can be followed by a request for the rest of a file
        patience = {"rw_timeout": str(int(settings.timeout * 1e6)), "reconnect": "1", "reconnect_delay_max": "3"}
        options, timeouts = options | patience, (settings.timeout, None)
    if address.scheme.startswith("rtsp") and settings.transport == "udp":
        options["buffer_size"] = str(1 << 22)  # a key frame arrives as one burst
    if relay:
        options = {"protocol_whitelist": "pipe"}
    url, started = relay.url if relay else address.full, time.monotonic()
    asked = [address]  # last, whatever a playlist has named

    def fetched(name: str, _: int, wanted: dict[str, str]) -> playlists.Fetched:
        with contextlib.suppress(SettingsError):
            asked.append(Address.parse(name) or address)
        del asked[:-1]
        return playlists.Fetched(name, wanted | options)

    try:
        opened = functools.partial(av.open, mode="r", format=kind, timeout=timeouts, **LENIENT_TAGS)
        if kind or not address.is_http or tls.is_left_to_ffmpeg(settings):
            return opened(url, container_options=options | more)
        with contextlib.suppress(av.ArgumentError):  # it is a playlist
            names = {name for entry in av.formats_available for name in entry.split(",")} - playlists.FORMATS
            return opened(url, container_options=options | more | {"format_whitelist": ",".join(names)})
        return opened(
            playlists.redirected(url, options, settings.timeout),
            container_options=options | more | {"http_persistent": "0"},
            io_open=fetched,
        )
    except av.FFmpegError as error:
        silent = bool(relay) or time.monotonic() - started >= 0.95 * settings.timeout
        fault = network_fault(f"cannot open {address.shown}", error, silent, asked[-1], settings)
    raise fault  # out here: FFmpeg's error holds the password


def network_fault(what: str, error: av.FFmpegError, silent: bool, address: Address, settings: Settings) -> At2ffError:
    """Only a refused login is not worth waiting on."""
    # FFmpeg has no error of its own for RTMP's refusals.
    is_rtmp_login = address.scheme.startswith("rtmp") and address.has_login and isinstance(error, av.UnknownError)
    if (
        isinstance(error, av.HTTPUnauthorizedError)
        and address.has_login
        and (advice := digest.advice(address, settings))
    ):
        return At2ffError(f"{what}: {advice}")
    if is_rtmp_login or isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return At2ffError(f"{what}: the login was refused. Check the user and password.")
    if error.errno == errno.EIO and (advice := tls.advice(address, settings)):
        return UnreachableError(f"{what}: {advice}")
    if silent or isinstance(error, TimeoutError | av.ExitError):
        return UnreachableError(f"{what}: the host does not answer. Check the address, or allow more with --timeout.")
    if isinstance(error, av.HTTPNotFoundError):
        return UnreachableError(f"{what}: the server has no such path. Check the part after the host.")
    if isinstance(error, ConnectionRefusedError):
        return UnreachableError(f"{what}: the connection was refused. Check the host and port.")
    kind = UnknownFormatError if isinstance(error, av.InvalidDataError) else UnreachableError
    return kind(f"{what}: {error.strerror or type(error).__name__}. Check the address.")
