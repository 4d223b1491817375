"""The electrodes that a channel's name stands for."""

import functools
import re
from typing import NamedTuple

COMMON = "ref"  # what a channel is measured against where its name doesn't say
REFERENCES = {
    **dict.fromkeys(("ref", "reference", "rf", "org"), COMMON),
    **dict.fromkeys(("avg", "av", "ave", "ar", "car", "average"), "avg"),
    **dict.fromkeys(("le", "a1a2", "a12", "m1m2", "linked"), "le"),
}
# These are references beside a scalp site, and contacts of a grid or a shaft anywhere else.
SCALP_REFERENCES = ("a1", "a2", "m1", "m2", "g2")

_SCALP_SITE = r"(?:fp|af|fc|ft|cp|tp|po|[fctpo])(?:10|[1-9]|z)"
# Only as a word of its own, as LFPT8 and "LFP 1" are contacts, or as in "EEGFp2".
_KIND = re.compile(
    rf"(eeg|seeg|ieeg|ecog|lfp|pol)[\s_:.\-]+(?=\$?[a-z]|0[12]\b)|(eeg)(?={_SCALP_SITE}(?!\d))"
)
_SCALP_PAIR = re.compile(
    rf"({_SCALP_SITE})[\s_:/]*({'|'.join((_SCALP_SITE, *REFERENCES, *SCALP_REFERENCES))})"
)


class Electrodes(NamedTuple):
    """`kind` is a word such as "eeg" before the name. `minus` is None if the name gives none."""

    kind: str
    plus: str
    minus: str | None


def is_scalp_site(site: str) -> bool:
    return re.fullmatch(_SCALP_SITE, site) is not None


@functools.lru_cache(maxsize=2**14)
def electrodes_of(name: str) -> Electrodes:
    kind, text = _without_kind(re.sub("[\u2010-\u2015−]", "-", name.casefold().strip()))
    text = re.sub(r"\s*[(\[].*[)\]]$|(?<=\w)[\s_\-]+eeg$", "", text)
    # Other separators than the dash only count between names that we know, as in "C3:A2".
    parts = list(known.groups()) if (known := _SCALP_PAIR.fullmatch(text)) else text.split("-")
    if len(parts) == 3 and parts[2].isdigit():
        parts.pop()  # MNE numbers duplicates, as in "T8-P8-1"
    if len(parts) == 2:
        second_kind, second = _without_kind(parts[1].strip())
        plus, minus = _site(parts[0]), _site(second if second_kind == kind else parts[1])
        if plus and (against := _against(plus, minus)):
            return Electrodes(kind, plus, against)
    return Electrodes(kind, _site(text), None)


def _against(plus: str, minus: str) -> str | None:
    """The second electrode, or None if the dash is only part of one contact's name."""
    contact = re.fullmatch(r"(\D+)(\d{1,4})", plus)
    if minus.isdigit():
        # "LA1-2" is LA1 against LA2, but "EKG-1" and "RAF1-5" are no pairs.
        is_next = contact and minus.lstrip("0") == str(int(contact[2]) + 1)
        return contact[1] + minus.lstrip("0") if contact and is_next else None
    if minus in REFERENCES:
        return REFERENCES[minus]
    # "CING-P3" is the third contact of the shaft CING-P.
    is_contact = minus[-1:].isdigit() and not (plus[-1].isdigit() or is_scalp_site(plus))
    return None if is_contact else minus


def _without_kind(text: str) -> tuple[str, str]:
    match = _KIND.match(text)
    return (match[1] or match[2], text[match.end() :]) if match else ("", text)


def _site(text: str) -> str:
    site = re.sub(r"(?<=[a-z'])0+(?=\d)", "", re.sub(r"[\s._+]", "", text))
    # CHB-MIT writes O1 with a zero.
    return {"01": "o1", "02": "o2"}.get(site, site)
