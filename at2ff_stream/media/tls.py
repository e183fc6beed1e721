"""Whom to trust on an encrypted connection."""

import ssl
from collections.abc import Mapping
from pathlib import Path

import av

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.address import Address
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

SCHEMES = ("https", "rtsps", "rtmps")
_VERIFIES_UNASKED = av.library_versions["libavformat"][0] >= 63
_STORES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)


def verifies(settings: Settings) -> bool:
    """Left unset, as this FFmpeg does by itself."""
    if settings.tls_verify is not None:
        return settings.tls_verify
    return bool(settings.ca_file) or _VERIFIES_UNASKED


def is_left_to_ffmpeg(settings: Settings) -> bool:
    """Whether a connection that is opened without `options` does what the user wants."""
    return not (verifies(settings) or _VERIFIES_UNASKED)


def options(settings: Settings) -> dict[str, str]:
    """For plain addresses too, which may redirect. The GnuTLS in PyAV's wheels finds few systems' stores itself."""
    if not verifies(settings):
        return {"tls_verify": "0"}
    if settings.ca_file and not Path(settings.ca_file).is_file():
        raise At2ffError(f"cannot read the CA file {settings.ca_file}: there is no such file.")
    stores = settings.ca_file, ssl.get_default_verify_paths().cafile, *_STORES
    store = next((name for name in stores if name and Path(name).is_file()), None)
    return {"tls_verify": "1"} | ({"ca_file": str(store)} if store else {})


def context(tls_options: Mapping[str, str]) -> ssl.SSLContext:
    """For a connection of Python's own, which trusts what FFmpeg's would with those options."""
    made = ssl.create_default_context(cafile=tls_options.get("ca_file"))
    if tls_options["tls_verify"] == "0":
        made.check_hostname, made.verify_mode = False, ssl.CERT_NONE
    return made


def warn_if_unverified(address: Address, settings: Settings, notices: Notices) -> None:
    if address.scheme in SCHEMES and settings.tls_verify is None and not verifies(settings):
        notices.warn(
            f"The certificate of {address.host} is not checked. "
            "Pass --tls-verify to check it, or --no-tls-verify to accept that."
        )


def advice(address: Address, settings: Settings) -> str | None:
    """For a connection that failed with no reason of its own, which is how FFmpeg reports a refused certificate."""
    if address.scheme in SCHEMES and verifies(settings):
        return (
            "the TLS handshake failed, most likely over its certificate. "
            "Name who signed it with --ca-file, or pass --no-tls-verify."
        )
    return None
