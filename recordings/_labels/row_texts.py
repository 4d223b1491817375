"""The one text that says what a row of a table is, from the several columns that it may have."""

from collections.abc import Mapping

from implantc.recordings._labels.columns import COMMENTS, FREE_TEXTS, KINDS, subject_of
from implantc.recordings._labels.maps import key_for
from implantc.recordings._labels.vocabulary import DETECTED, understand
from implantc.recordings._tables import MISSING, Row, Table, heading_key


def has_texts(table: Table) -> bool:
    return any(role in table.headings for role in (*KINDS, COMMENTS))


def table_subject(table: Table) -> str:
    """What all rows are, where the headings say so, as "Seizure start" does."""
    if "onset" not in table.headings and "end" not in table.headings:
        return "pges"
    roles = ("onset", "end", "duration", *KINDS)
    said = subject_of(" ".join(heading_key(table.headings.get(role, "")) for role in roles))
    return said or ("seizure" if not has_texts(table) else "")


def text_of(row: Row, subject: str, label_map: Mapping[str, str], *, is_instant: bool) -> str:
    cells = [(role, row[role]) for role in (*KINDS, COMMENTS) if row[role].lower() not in MISSING]
    if mapped := next((cell for _, cell in cells if key_for(cell, label_map)), None):
        return mapped
    if not cells or (subject and cells[0][0] == COMMENTS):
        return _under(subject, cells[0][1], label_map) if cells else subject or "unlabelled"
    (_, text), *others = cells
    if subject and not understand(text, {}).is_known:
        text = f"{subject} {text}"
    for role, other in others:
        meaning, its_own = understand(text, {}), understand(other, {})
        if is_instant and its_own.edge and not meaning.edge and its_own.label == meaning.label:
            text = other  # as UNEEG's "User seizure marker", with the comment "Seizure_End"
        elif role != COMMENTS and not (role in FREE_TEXTS and meaning.is_known):
            both = f"{text}, {other}"
            together = understand(both, {})
            if together.label != meaning.label and (together.is_known or meaning.label in DETECTED):
                text = both
    return text


def _under(subject: str, comment: str, label_map: Mapping[str, str]) -> str:
    """A comment on a row that the headings call a seizure can only cast doubt on it."""
    both = f"{subject}, {comment}"
    is_alike = understand(both, label_map) == understand(subject, label_map)
    return subject if is_alike or understand(both, label_map).label == subject else both
