"""Finds a wanted channel among a recording's, or derives it from them."""

import difflib
import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from implantc.core._errors import listed

# A weight for each of the recording's channels, by index.
Derivation = dict[int, int]

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCES = {
    **dict.fromkeys(("ref", "reference", "rf", "org", "g2"), "ref"),
    **dict.fromkeys(("avg", "av", "ave", "ar", "car", "average"), "avg"),
    **dict.fromkeys(("le", "a1a2", "a12", "m1m2", "linked"), "le"),
}
_KIND = re.compile(r"^(?:eeg|seeg|ieeg|ecog|lfp|pol)(?:[\s_:.\-]+(?=\S)|(?=[a-z]{1,2}[\dz]))")
_SCALP_SITE = r"(?:fp|af|fc|ft|cp|tp|po|[fctpoam])(?:10|[1-9]|z)"
_MOST_LISTED = 64


def derive(wanted: str, names: Mapping[int, str]) -> Derivation | None:
    """The sum of channels that gives `wanted`, or None if there is none."""
    for same in (str, str.casefold):
        for index, name in names.items():
            if same(name) == same(wanted):
                return {index: 1}
    renamed = _renamings(names.values())
    pairs = {index: _electrodes(name, renamed) for index, name in names.items()}
    plus, minus = _electrodes(wanted, renamed)
    for index, pair in pairs.items():
        if pair == (plus, minus):
            return {index: 1}
    found = _referential(plus, pairs) if minus is None else _chain(plus, minus, pairs)
    return found or _difference(wanted, names)


def formula(derivation: Derivation, names: Sequence[str]) -> str:
    terms = (f"{'+' if sign > 0 else '-'} [{names[index]}]" for index, sign in derivation.items())
    return " ".join(terms).removeprefix("+ ")


def why_missing(wanted: str, names: Sequence[str]) -> str:
    """The end of a message about a channel that can't be derived."""
    by_electrodes = {"-".join(filter(None, _electrodes(name))): name for name in reversed(names)}
    sites = {site for name in names for site in _electrodes(name)}
    parts = [site for site in _electrodes(wanted) if site]
    nearest = [
        by_electrodes[match]
        for word in ("-".join(parts), *(part for part in parts if part not in sites))
        for match in difflib.get_close_matches(word, by_electrodes, n=1, cutoff=0.4)
    ]
    hint = f" (nearest: {', '.join(dict.fromkeys(nearest))})" if nearest else ""
    return f"it has {listed(names, _MOST_LISTED)}{hint}"


def _renamings(names: Iterable[str]) -> dict[str, str]:
    """T4 is T8's old name, except where there are both, as on a strip of contacts T1 to T8."""
    sites = {site for name in names for site in _electrodes(name, {})}
    return {old: new for old, new in _OLD_NAMES.items() if not {old, new} <= sites}


def _electrodes(name: str, renamed: Mapping[str, str] = _OLD_NAMES) -> tuple[str, str | None]:
    plus, minus = _split(name)
    return renamed.get(plus, plus), minus and renamed.get(minus, minus)


def _split(name: str) -> tuple[str, str | None]:
    """The electrode, and the one that it is measured against if the name says."""
    text = re.sub(r"\s*#\d+$", "", name.casefold().strip())
    text = _KIND.sub("", re.sub("[\u2010-\u2015−]", "-", text))
    text = re.sub(r"\s*[(\[].*[)\]]$|(?<=\w)[\s_\-]+eeg$", "", text)
    either = "|".join((_SCALP_SITE, *_REFERENCES))
    # Other separators only count between names that we know, as in "Fp2_F8" and "C3:A2".
    if known := re.fullmatch(rf"({_SCALP_SITE})[\s_:/]*({either})", text):
        text = f"{known[1]}-{known[2]}"
    parts = [_site(part) for part in text.split("-")]
    if len(parts) == 3 and parts[2].isdigit():
        parts.pop()  # MNE numbers duplicates, as in "T8-P8-1"
    if len(parts) != 2 or not all(parts):
        return _site(text), None
    contact = re.fullmatch(r"(\D+)\d+", parts[0])
    if contact and parts[1].isdigit():
        return parts[0], contact[1] + str(int(parts[1]))  # "LA1-2" is LA1 against LA2
    return parts[0], _REFERENCES.get(parts[1], parts[1])


def _site(text: str) -> str:
    site = re.sub(r"[\s._+]", "", _KIND.sub("", text.strip()))
    site = re.sub(r"(?<=[a-z'])0+(?=\d)", "", site)
    # CHB-MIT writes O1 with a zero.
    return {"01": "o1", "02": "o2"}.get(site, site)


def _referential(site: str, pairs: Mapping[int, tuple[str, str | None]]) -> Derivation | None:
    """An electrode against the recording's reference. One link of a bipolar chain won't do."""
    against = [minus for _, minus in pairs.values()]
    for index, (plus, minus) in pairs.items():
        is_reference = minus in (*_REFERENCES.values(), "a1", "a2", "m1", "m2")
        if plus == site and (is_reference or against.count(minus) > max(len(pairs) / 2, 2)):
            return {index: 1}
    return None


def _chain(plus: str, minus: str, pairs: Mapping[int, tuple[str, str | None]]) -> Derivation | None:
    """The shortest path between two electrodes, where each channel joins two."""
    links: dict[str, list[tuple[str, int, int]]] = {}
    for index, (first, second) in pairs.items():
        links.setdefault(first, []).append((second or "ref", index, 1))
        links.setdefault(second or "ref", []).append((first, index, -1))
    paths: dict[str, Derivation] = {plus: {}}
    waiting = deque([plus])
    while waiting and minus not in paths:
        here = waiting.popleft()
        for there, index, sign in links.get(here, ()):
            if there not in paths:
                paths[there] = {**paths[here], index: sign}
                waiting.append(there)
    return paths.get(minus)


def _difference(wanted: str, names: Mapping[int, str]) -> Derivation | None:
    """Two whole names with a dash between them, as in "EEG Fp2-REF-EEG F8-REF"."""
    indices = {name.casefold(): index for index, name in names.items()}
    for dash in re.finditer("-", wanted):
        first = indices.get(wanted[: dash.start()].strip().casefold())
        second = indices.get(wanted[dash.end() :].strip().casefold())
        if first is not None and second is not None and first != second:
            return {first: 1, second: -1}
    return None
