"""GStreamer's RTSP server on loopback. Runs under Debian's own Python, which has the bindings.

/camera loops the given H.264 access units; /sound adds an A-law tone; /in records what is published.
As some cameras do, it repeats the SPS and PPS before each slice of a key frame.
"""

import json
import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

config = json.loads(sys.argv[1])
units = [path.read_bytes() for path in sorted(Path(config["units"]).iterdir())]
Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=str(config["port"]))
VIDEO = (
    "appsrc name=video format=time caps=video/x-h264,stream-format=byte-stream,alignment=au "
    "! rtph264pay name=pay0 pt=96 config-interval=-1"
)
TONE = "audiotestsrc ! audio/x-raw,rate=8000,channels=1 ! alawenc ! rtppcmapay name=pay1"
RECORDER = "rtph264depay name=depay0 ! video/x-h264,stream-format=byte-stream ! filesink location=published.h264 "


def feed(_, media):
    count = 0

    def push(source, _):
        nonlocal count
        buffer = Gst.Buffer.new_wrapped(units[count % len(units)])
        buffer.pts = buffer.dts = count * Gst.SECOND // config["rate"]
        buffer.duration = Gst.SECOND // config["rate"]
        count += 1
        source.emit("push-buffer", buffer)

    media.get_element().get_by_name("video").connect("need-data", push)


for path, launch in {"/camera": VIDEO, "/sound": f"{VIDEO} {TONE}", "/in": RECORDER + "buffer-mode=2"}.items():
    factory = GstRtspServer.RTSPMediaFactory(launch=f"( {launch} )", latency=50)
    if path == "/in":
        factory.set_transport_mode(GstRtspServer.RTSPTransportMode.RECORD)
    else:
        factory.connect("media-configure", feed)
    permissions = GstRtspServer.RTSPPermissions()
    for right in "media.factory.access", "media.factory.construct":
        permissions.add_permission_for_role("viewer", right, True)
    if config["login"]:
        factory.set_permissions(permissions)
    server.get_mount_points().add_factory(path, factory)

if config["login"]:
    auth, token = GstRtspServer.RTSPAuth(), GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", "viewer")
    if config["login"] == "digest":
        auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
        auth.add_digest("user", config["password"], token)
    else:
        auth.add_basic(GstRtspServer.RTSPAuth.make_basic("user", config["password"]), token)
    server.set_auth(auth)

server.connect("client-connected", lambda *_: print("a client", flush=True))
server.attach(None)
print(server.get_bound_port(), flush=True)
GLib.MainLoop().run()
