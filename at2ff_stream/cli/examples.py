"""What each command's help ends with."""

EXAMPLES = {
    "inspect": ("film.mkv", "film.mkv --start 1:30 --duration 20", "film.mkv --json > film.plan.json"),
    "review": ("film.mkv", "film.mkv --plan reel2.json --detect dust", "'scan_%06d.dpx' --web 8080 --no-open"),
    "clean": (
        "in.mp4 out.mp4 --nr medium --vf bwdif",
        "film.mkv out.mkv --plan film.plan.json --lossless --resume",
        "- - --raw 640x512:gray16le",
    ),
    "preview": ("0", "rtsp://user@camera/stream --web 8080", "film.mkv --detect dust"),
    "calibrate": ("dark.mkv map.png", "dark.raw map.png --raw 160x122:gray16le", "0 map.png --duration 10"),
    "batch": (
        "archive --out cleaned",
        "tapes films --out cleaned --lossless",
        "archive --out cleaned --scheduler tcp://head:8786",
    ),
    "demo": ("", "holiday.mp4", "holiday.mp4 --noise 0.5 --out demo"),
    "doctor": ("", "--check", "--check > report.txt"),
}


def epilog(command: str) -> str:
    return "\n\n".join(["Examples:", *(f"at2ff {command} {words}".strip() for words in EXAMPLES[command])])
