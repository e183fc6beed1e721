"""Where the folders that ship beside the code are."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """`configs` or `kernels`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
