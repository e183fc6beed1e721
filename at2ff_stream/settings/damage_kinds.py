"""The table of the kinds of damage. docs/architecture.md shows how to add one.

The choices and the help of `--detect`, the words of `inspect`, the keys of a report and the menus of both web pages are
all made from it. It lies here, and names each kind's code as text, so that `at2ff --help` need not load NumPy.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DamageKind:
    name: str  # its key in reports, and its name for --detect
    words: str | None  # what messages call it. None if it is reported under another name
    help: str | None  # what the help of --detect says. None if --detect does not take it
    code: str  # "module:class", relative to filter/damage/. Kinds that one method finds and repairs share their code
    order: int  # kinds are repaired in rising order
    # Naming an exclusive kind ends the search for all others, but for those that are `sought_with` it.
    is_exclusive: bool = False
    sought_with: tuple[str, ...] = ()
    uses_proxies: bool = True  # false if naming it means that the frames are never judged as pictures for the eye
    is_of_film: bool = False  # naming it says that deep grey frames are a scan of film or tape, not a measurement
    looks_like_noise: bool = False  # it is so dense that the noise level cannot be measured under it


def _speck(name: str, words: str, help: str, is_of_film: bool = False, looks_like_noise: bool = False) -> DamageKind:
    """The row of a kind that the networks tell apart and repair."""
    return DamageKind(
        name=name,
        words=words,
        help=help,
        code=".specks.kind:Specks",
        order=40,
        is_exclusive=True,
        is_of_film=is_of_film,
        looks_like_noise=looks_like_noise,
    )


def _single_samples(name: str, help: str) -> DamageKind:
    """The row of a name for --detect that chooses one of the rules for single samples."""
    code = ".impulses.kind:Impulses"
    return DamageKind(name=name, words=None, help=help, code=code, order=20, is_exclusive=True, uses_proxies=False)


_ROWS = (
    _speck("hot", "hot or dead pixels", "a camera's hot, dead or stuck pixels"),
    _speck("radiation", "particle hits", "flashes from radiation"),
    _speck("sparkles", "sparkles or dropouts", "short dashes from a weak analogue signal"),
    _speck("dust", "dust and dirt", "dust and dirt on film", is_of_film=True),
    _speck("rescaled", "rescaled salt and pepper", "black and white dots, blurred by resizing", looks_like_noise=True),
    _speck("salt", "salt and pepper", "black and white dots (salt and pepper)", looks_like_noise=True),
    DamageKind(
        name="blotches",
        words="blotches or hairs",
        help="large marks and hairs on film",
        code=".blotches.kind:Blotches",
        order=50,
        sought_with=("dust",),
        is_of_film=True,
    ),
    DamageKind(
        name="scratches",
        words="scratches",
        help="vertical scratches on film",
        code=".scratches.kind:Scratches",
        order=70,
        sought_with=("dust",),
        is_of_film=True,
    ),
    DamageKind(
        name="dropouts",
        words="tape dropouts",
        help="lost lines on tape, or strips of corrupt data",
        code=".dropouts.kind:Dropouts",
        order=60,
        sought_with=("sparkles",),
        is_of_film=True,
    ),
    DamageKind(
        name="columns",
        words="bad columns or rows",
        help="a sensor's bad columns or rows",
        code=".columns.kind:Columns",
        order=10,
        sought_with=("sensor",),
    ),
    DamageKind(
        name="blinking",
        words="blinking pixels",
        help=None,
        code=".sensor.blinking:BlinkingPixels",
        order=15,
        is_exclusive=True,
    ),
    DamageKind(
        name="impulses",
        words="single-pixel noise",
        help=None,
        code=".impulses.kind:Impulses",
        order=20,
        is_exclusive=True,
        looks_like_noise=True,
    ),
    _single_samples("exact", "single pixels that are pure black or white"),
    _single_samples("outliers", "single wrong pixels of any brightness"),
    DamageKind(
        name="defects",
        words="hot pixels or particle hits",
        help=None,
        code=".sensor.kind:SensorDefects",
        order=30,
        is_exclusive=True,
    ),
    DamageKind(
        name="sensor",
        words=None,
        help="defects in scientific or thermal data",
        code=".sensor.kind:SensorDefects",
        order=30,
        is_exclusive=True,
        uses_proxies=False,
    ),
)
KINDS = {row.name: row for row in _ROWS}


def detect_choices() -> dict[str, str]:
    """Every value of --detect, with its help."""
    kinds = {name: kind.help for name, kind in KINDS.items() if kind.help}
    return {"auto": "find the damage automatically", **kinds, "off": "look for no damage"}


def detect_labels() -> dict[str, str]:
    """What the web pages' menus call each value of --detect."""
    return {name: meaning[0].upper() + meaning[1:] for name, meaning in detect_choices().items()}


def shot_choices() -> list[str]:
    """The values of --detect that a plan file may give to one shot of a file. They must not change how it is read."""
    kinds = [name for name, kind in KINDS.items() if kind.help and kind.uses_proxies]
    return ["auto", "off", *kinds]


def damage_words() -> dict[str, str]:
    """What messages call each key of a report's `damage` and `doubts`."""
    return {name: kind.words for name, kind in KINDS.items() if kind.words}
