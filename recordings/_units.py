"""Units of voltage and of time, as people and their machines spell them."""

import re

SECONDS_IN = {
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "\u03bcs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}

# µ as Latin-1, Greek and capital Greek, then as it looks from code page 437, Shift JIS, GBK,
# EUC-KR, or after one round too many through UTF-8.
_MICRO = (
    *("u", "mc", "micro", "mikro", "µ", "\u03bc", "\u039c", "мк"),
    *("æ", "ƒÊ", "¦Ì", "¥ì", "Âµ", "Î¼", "ìê"),
)
_PREFIXES = {
    "": 1e6,
    **dict.fromkeys(("m", "milli", "mili"), 1e3),
    **dict.fromkeys((prefix.casefold() for prefix in _MICRO), 1.0),
    **dict.fromkeys(("n", "nano"), 1e-3),
}
_SQUARED_SIGNS = {"\u33b5": "nv", "\u33b6": "uv", "\u33b7": "mv", "ìêâ": "uv", "мкв": "uv"}
_NO_UNIT = {"", "na", "none", "null", "nan", "unknown", "unk", "undefined", "x", "au", "arb"}
_NO_UNIT |= {"unit", "units", "adc", "adu", "count", "counts", "lsb", "raw", "bit", "bits"}


def microvolts_in(unit: str) -> float | None:
    """The microvolts in one of this unit, or None if it isn't a voltage."""
    text = _bare(unit)
    match = re.fullmatch(r"(.*?)v(?:o|ol|olt|olts)?", _SQUARED_SIGNS.get(text, text))
    return _PREFIXES.get(match[1]) if match else None


def is_missing(unit: str) -> bool:
    """Whether a unit says nothing, or is some voltage whose prefix was lost, as in '?V'."""
    text = _bare(unit).replace("/", "")
    if microvolts_in(unit) is not None:
        return False
    return text.strip("?") in _NO_UNIT or (text.endswith("v") and len(text) <= 4)


def _bare(unit: str) -> str:
    return re.sub(r"[\s.\-_()\[\]]", "", unit).casefold()
