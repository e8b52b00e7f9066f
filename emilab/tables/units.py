"""The units that a table's header may state."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

#: Words beside a coordinate's name or unit that tell its grid, and not its size.
GRID = (
    r"(?:utm|gps|gnss|rtk|pos|position|point|coords?|coordinates?|local|grid|map|wgs|nad|etrs|gda|epsg|spcs?"
    r"|state_?plane|zone)(?:_\d+(?:_[ns](?![a-z]))?)?"
)
_SAYS_NOTHING = re.compile(rf"(?<![a-z])(?:{GRID}|per|none|si)(?![a-z])")


def key(text: str) -> str:
    """`text` in lower case, with "_" between its words and numbers and nothing else: "ch_1"."""
    text = unicodedata.normalize("NFKC", text.replace("°", " deg ").replace("º", " deg ")).casefold()
    return "_".join(re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", text))


def unit_key(unit: str) -> str:
    """One form for all the ways to write a unit: "cm3us" for "cm³/µs" and for "cm^3 per us"."""
    if unit.strip() in ("'", "\u2032"):
        return "ft"
    return _SAYS_NOTHING.sub("", key(unit)).replace("_", "").replace("μ", "u")


class Units(NamedTuple):
    """The units of one quantity: each one's size in SI units by `unit_key`, and a few to name in messages."""

    sizes: Mapping[str, float]
    usual: tuple[str, ...]


def _sizes(spellings: Mapping[str, float]) -> dict[str, float]:
    return {name: size for names, size in spellings.items() for name in names.split()}


FOOT, US_SURVEY_FOOT = 0.3048, 1200 / 3937
_FEET = ("ft", "foot", "feet")
LENGTH = Units(
    _sizes({"m metre metres meter meters": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3, "in inch inches": 0.0254})
    | {form.format(foot): FOOT for foot in _FEET for form in ("{}", "i{}", "intl{}", "international{}")}
    | {
        form.format(foot): US_SURVEY_FOOT
        for foot in _FEET
        for form in ("us{}", "{}us", "ussurvey{}", "survey{}", "s{}", "uss{}")
    },
    ("m", "cm", "mm", "km", "in", "ft", "usft"),
)
_DEGREES = _sizes({"deg degree degrees dd decimaldegrees dege degn degreeseast degreesnorth": math.pi / 180})
ANGLE = Units(_DEGREES | _sizes({"rad radian radians": 1.0}), ("deg", "rad"))
#: NMEA's degrees and minutes in one number, which are read as decimal degrees.
PACKED_DEGREES = _sizes({"ddmm dddmm ddmmmm ddmmmmm ddmmmmmm dddmmmm dddmmmmm dddmmmmmm nmea": math.pi / 180})
#: Eastings and northings, which may be a longitude and a latitude.
POSITION = Units({**LENGTH.sizes, **_DEGREES, **PACKED_DEGREES}, (*LENGTH.usual, "deg", "ddmm"))
TIME = Units(
    _sizes({"s sec second seconds": 1.0, "ms msec milliseconds": 1e-3, "us usec microseconds": 1e-6}),
    ("s", "ms", "us"),
)
FREQUENCY = Units(_sizes({"hz hertz": 1.0, "khz": 1e3}), ("Hz", "kHz"))
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
VOLTAGE = Units(
    {f"{prefix}v": size for prefix, size in _PREFIXES.items()}
    | _sizes({"volt volts": 1.0, "millivolt millivolts": 1e-3}),
    ("V", "mV", "uV", "nV"),
)
FLUX = Units({f"{prefix}wb": size for prefix, size in _PREFIXES.items()}, ("Wb", "uWb", "nWb", "pWb"))
VOLUME = Units({"m3": 1.0, "cm3": 1e-6, "mm3": 1e-9}, ("m3", "cm3", "mm3"))
VOLUME_RATE = Units(
    {v + t: size / time for v, size in VOLUME.sizes.items() for t, time in TIME.sizes.items()},
    ("m3/s", "m3/ms", "cm3/s", "cm3/ms", "cm3/us"),
)
_ALL = POSITION, ANGLE, TIME, FREQUENCY, VOLTAGE, FLUX, VOLUME, VOLUME_RATE
_KNOWN = {"ppm", "ppt", "msm", "nt"}.union(*(units.sizes for units in _ALL))


_AFTER_A_NAME = {*LENGTH.sizes, *ANGLE.sizes, *TIME.sizes, *FREQUENCY.sizes}
_LAST_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]{2,40}$")


def apart_from_unit(name: str) -> str:
    """A name with a space before a unit that is run into it: "X Feet" for XFeet, and "x ft" for xft."""
    if not (found := _LAST_WORD.search(name)) or (word := found[0]).lower() in _KNOWN:
        return name
    for cut in range(1, len(word)):
        head, tail = word[:cut], word[cut:]
        is_capital = tail[0].isupper() and (head[-1].islower() or not tail.isupper())
        if is_capital and tail.removeprefix("In").lower() in _AFTER_A_NAME:
            return f"{name[: found.start()]}{head} {tail.removeprefix('In')}"
        if (is_capital or (head.lower() in "xyz" and len(tail) > 1)) and tail.lower() in _AFTER_A_NAME:
            return f"{name[: found.start()]}{head} {tail}"
    return name


def is_unit(text: str) -> bool:
    """Whether a cell is one of the units above, or another that surveys often carry."""
    return unit_key(text) in _KNOWN
