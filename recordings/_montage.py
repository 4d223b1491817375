"""Finds a wanted channel among a recording's, or derives it from them."""

import difflib
import itertools
import re
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from implantc.core._face import listed
from implantc.recordings._electrodes import (
    COMMON,
    REFERENCES,
    SCALP_REFERENCES,
    electrodes_of,
    is_scalp_site,
)

# A weight for each of the recording's channels, by index.
Derivation = dict[int, int]
_Pairs = Mapping[int, tuple[str, str]]

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_OTHER_NAME = _OLD_NAMES | {new: old for old, new in _OLD_NAMES.items()}
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold)  # the exact one first
_MOST_LISTED = 64


class Match(NamedTuple):
    """`rivals` are channels whose names fit as well as one that was used."""

    derivation: Derivation
    rivals: Sequence[int] = ()


def derive(wanted: str, names: Mapping[int, str]) -> Match | None:
    """The sum of channels that gives `wanted`. Whole names come before any reading of them."""
    for same in _SPELLINGS:
        if found := [index for index, name in names.items() if same(name) == same(wanted)]:
            return Match({found[0]: 1}, found[1:])
    if difference := _difference(wanted, names):
        return Match(difference)
    _, plus, minus = electrodes_of(wanted)
    pairs = _pairs(wanted, names)
    if minus is None:
        found = _referential(plus, pairs)
        return Match({found[0]: 1}, found[1:]) if found else None
    chain = _chain(plus, minus, pairs)
    if not chain:
        return None
    used = {pairs[index] for index in chain}
    return Match(chain, [at for at, pair in pairs.items() if pair in used and at not in chain])


def formula(derivation: Derivation, names: Sequence[str]) -> str:
    terms = (f"{'+' if sign > 0 else '-'} [{names[index]}]" for index, sign in derivation.items())
    return " ".join(terms).removeprefix("+ ")


def why_missing(wanted: str, names: Sequence[str]) -> str:
    """The end of a message about a channel that can't be derived."""

    def sites_of(name: str) -> list[str]:
        return [_OLD_NAMES.get(site, site) for site in electrodes_of(name)[1:] if site]

    by_electrodes = {"-".join(sites_of(name)): name for name in reversed(names)}
    sites = {site for name in names for site in sites_of(name)}
    parts = sites_of(wanted)
    nearest = [
        by_electrodes[match]
        for word in ("-".join(parts), *(part for part in parts if part not in sites))
        for match in difflib.get_close_matches(word, by_electrodes, n=1, cutoff=0.4)
    ]
    hint = f" (nearest: {', '.join(dict.fromkeys(nearest))})" if nearest else ""
    return f"it has {listed(names, _MOST_LISTED)}{hint}"


def _difference(wanted: str, names: Mapping[int, str]) -> Derivation | None:
    """Two whole names with a dash between them, as in "G1-G2" and "EEG Fp2-REF-EEG F8-REF"."""
    for same, dash in itertools.product(_SPELLINGS, re.finditer("-", wanted)):
        indices = {same(name): index for index, name in names.items()}
        first = indices.get(same(wanted[: dash.start()].strip()))
        second = indices.get(same(wanted[dash.end() :].strip()))
        if first is not None and second is not None and first != second:
            return {first: 1, second: -1}
    return None


def _pairs(wanted: str, names: Mapping[int, str]) -> _Pairs:
    """Each channel's electrodes as `wanted` would call them, the likeliest channel first."""
    wanted_kind, *sites = electrodes_of(wanted)
    read = {index: electrodes_of(name) for index, name in names.items()}
    present = {(kind, site) for kind, *own in read.values() for site in own}
    likeliest_kind = wanted_kind or ("eeg" if is_scalp_site(sites[0] or "") else "")

    def called(site: str, kind: str) -> str:
        """T4 is T8's old name on the scalp, but not on a strip of contacts T1 to T8."""
        other = _OTHER_NAME.get(site)
        if other is None or kind not in ("", "eeg") or (kind, other) in present or site in sites:
            return site
        return other if other in sites else _OLD_NAMES.get(site, site)

    def unlikeness(index: int) -> tuple[bool, bool]:
        has_its_case = any(part.strip() in names[index] for part in wanted.split("-"))
        return read[index].kind != likeliest_kind, not has_its_case

    return {
        index: (called(plus, kind), called(minus or COMMON, kind))
        for index in sorted(read, key=unlikeness)
        for kind, plus, minus in [read[index]]
    }


def _referential(site: str, pairs: _Pairs) -> list[int]:
    """An electrode against the recording's reference. One link of a bipolar chain won't do."""
    counts = Counter(minus for _, minus in pairs.values())
    references = {*REFERENCES.values(), *(SCALP_REFERENCES if is_scalp_site(site) else ())}
    references |= {minus for minus, count in counts.items() if count > max(len(pairs) / 2, 2)}
    return [index for index, (plus, minus) in pairs.items() if plus == site and minus in references]


def _chain(plus: str, minus: str, pairs: _Pairs) -> Derivation | None:
    """The shortest path between two electrodes, where each channel joins two."""
    links: dict[str, list[tuple[str, int, int]]] = {}
    for index, (first, second) in pairs.items():
        links.setdefault(first, []).append((second, index, 1))
    for index, (first, second) in pairs.items():
        links.setdefault(second, []).append((first, index, -1))
    paths: dict[str, Derivation] = {plus: {}}
    waiting = deque([plus])
    while waiting and minus not in paths:
        here = waiting.popleft()
        for there, index, sign in links.get(here, ()):
            if there not in paths:
                paths[there] = {**paths[here], index: sign}
                waiting.append(there)
    return paths.get(minus)
