#!/bin/sh
# Installs the Debian packages that tests need, where that is allowed without a password.
# Otherwise it names them, and the tests that need them skip.
wanted="g++ ffmpeg openssl libgl1 libglib2.0-0 xvfb xdotool chromium chromium-driver firefox-esr systemd
    python3-gi gir1.2-gst-rtsp-server-1.0 gstreamer1.0-plugins-base gstreamer1.0-plugins-good gstreamer1.0-rtsp"

missing=""
for package in $wanted "$@"; do
    dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q "ok installed" ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root="env DEBIAN_FRONTEND=noninteractive"
[ "$(id -u)" = 0 ] || as_root="sudo -n $as_root"
# shellcheck disable=SC2086
if command -v apt-get >/dev/null && $as_root apt-get -qq update 2>/dev/null &&
    $as_root apt-get -qq install --yes --no-install-recommends $missing >/dev/null; then
    exit 0
fi
echo "Some tests will skip. To run them: sudo apt-get install$missing" >&2
