"""What each column of a table of labels holds, going by every word of its heading."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from implantc.recordings._tables import find_columns
from implantc.recordings._units import SECONDS_IN

# Columns of texts, the likeliest first: what kind of event a row is, and then free words.
KINDS = (
    *("event ?type", "trial ?type", "labels?", "annotations?", "description", "events?"),
    *("event (?:name|label)", "(?:seizure |sz )?type|typ", "class(?:ification)?|category"),
    *("text|marker", "ereignis|evenement", "value"),
)
FREE_TEXTS = ("annotations?", "description", "text|marker", "value")
COMMENTS = "comments?|notes?|remarks?"
_OTHERS = {
    **{pattern: [pattern] for pattern in (*KINDS, COMMENTS)},
    "file": ["file(?: ?name)?|recording|record|path|edf(?: file)?|datei|fichier"],
    "patient": ["(?:patient|subject|participant)s?(?: ?id)?"],
}

_SUBJECTS = {
    **dict.fromkeys(("seizure", "sz", "ictal", "gtcs", "gtc", "fbtcs"), "seizure"),
    **dict.fromkeys(("pges", "suppression"), "pges"),
}
# Where two columns hold the same, the one with the earlier word is read.
_EDGES = {
    **dict.fromkeys(("onset", "start", "begin", "beginn", "debut", "from"), "onset"),
    **dict.fromkeys(
        ("duration", "dur", "length", "dauer", "duree", "durata", "duracion"), "duration"
    ),
    **dict.fromkeys(("end", "stop", "offset", "ende", "fin", "to"), "end"),
}
_TIMES = ("time", "timestamp", "datetime", "zeit", "uhrzeit")
_DATES = ("date", "datum")
_FORMATS = ("hh", "mm", "ss", "yyyy", "yy", "dd", "fff", "sample", "samples", "clock", "elapsed")
_FILLERS = {
    "event",
    "eeg",
    "electrographic",
    "clinical",
    "of",
    "in",
    "day",
    "local",
    "utc",
    "naive",
}
_WORDS = {*_SUBJECTS, *_EDGES, *_TIMES, *_DATES, *_FORMATS, *_FILLERS, *SECONDS_IN}


class _Timed(NamedTuple):
    rank: tuple[bool, int]
    column: int
    subject: str
    edge: str


def label_columns(keys: Sequence[str]) -> dict[str, int] | None:
    """Times have roles such as "onset", "date" and "pges end". A text's role is its pattern."""
    timed = _timed_columns(keys)
    others = find_columns(keys, _OTHERS)
    texts = others.keys() - {"file", "patient"}
    # A PGES may be given only by its length from the seizure's end.
    starts = ("onset", "pges onset", *(["end"] if "pges duration" in timed else []))
    onset = next((timed[role] for role in starts if role in timed), None)
    has_length = any(role.endswith(("duration", "end")) for role in timed)
    if onset is None or not (has_length or texts or subject_of(keys[onset])):
        return None
    # Times beside values or markers, and nothing else of ours, are a table of samples.
    is_vague = not has_length and not _EDGES.keys() & set(keys[onset].split())
    if is_vague and (texts <= {"value"} or len(keys) > len(timed) + len(others) + 1):
        return None
    return timed | others


def subject_of(key: str) -> str:
    """What a heading says that its rows are, as "Seizure start" does. PGES has its own roles."""
    subjects = {_SUBJECTS[word] for word in key.split() if word in _SUBJECTS}
    return "pges" if "pges" in subjects else "seizure" if subjects else ""


def may_matter(key: str) -> bool:
    """Whether a column that isn't read could have changed the events."""
    if key in ("date time", "recording duration"):  # SzCORE's, about the whole recording
        return False
    words = {*_SUBJECTS, *_EDGES, *_DATES, "artefact", "artifact", "day", "valid", "exclude"}
    return bool(words & set(key.split()))


def _timed_columns(keys: Sequence[str]) -> dict[str, int]:
    found = [one for column, key in enumerate(keys) if (one := _timed(column, key))]
    onsets = [one for one in found if one.edge == "onset"]
    roles: dict[str, int] = {}
    for one in sorted(found):
        subject = one.subject
        if not subject and one.edge in ("duration", "end") and onsets:
            # A plain "duration" is that of the onset to its left.
            left = [onset for onset in onsets if onset.column < one.column]
            subject = (left or onsets[:1])[-1].subject
        is_own = subject == "pges" and "date" not in one.edge
        roles.setdefault(f"pges {one.edge}" if is_own else one.edge, one.column)
    # "Start date" holds the time too, unless another column does.
    for edge, date in (("onset", "date"), ("end", "end date")):
        if edge not in roles and date in roles and "pges onset" not in roles:
            roles[edge] = roles.pop(date)
    return roles


def _timed(column: int, key: str) -> _Timed | None:
    words = re.sub(r"\b(start|end|onset|stop)(time|date)\b", r"\1 \2", key).split()
    if not words or not _WORDS.issuperset(words):
        return None
    named = [word for word in _EDGES if word in words]
    has_time = any(word in words for word in _TIMES)
    is_date = any(word in words for word in _DATES) and not has_time
    if len(named) > 1 or not (named or has_time or is_date):
        return None
    edge = _EDGES[named[0]] if named else "onset"
    if is_date:
        edge = "end date" if edge == "end" else "date"
    rank = list(_EDGES).index(named[0]) if named else len(_EDGES) + ("date" in words)
    return _Timed(("clinical" in words, rank), column, subject_of(key), edge)
