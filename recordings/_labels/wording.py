"""What a label's text means. A text that isn't known keeps its own words as its label."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from implantc.core._errors import InputError
from implantc.core._text import one_line, read_toml
from implantc.recordings._tables import (
    SEPARATORS,
    find_columns,
    heading_key,
    parse_table,
    read_lines,
    split_line,
)

IGNORED = "ignore"
DETECTED = ("seizure", "pges")  # the labels that detectors are scored on
BARE_ENDS = ("end", "stop")  # texts that end an event without naming it


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(r"\b(?:" + "|".join(words.split()).replace("_", " ?") + r")\b")


_START = _any_of(
    "starts? started onsets? begins? beginning began beginn debut inizio inicio anfang"
)
_END = _any_of("ends? ended ending offset stops? stopped termination fin fine ende cessation")
_SWITCH = re.compile(r" (on|off|over)$")
_SEIZURE = _any_of(
    "seizures? seiz siezure szs? szr ictal ictus convulsions? gtcs? fbtcs? tonic_clonic "
    "status_epilepticus crise crisi crisis anfalls? anfalls(?:beginn|ende) aanval "
    "(?:fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
)
_DENIED = _any_of(
    "no non none not without kein keine pas sans free nonseizure nonepileptic psychogenic pnes "
    "false button pushbutton alarm detector detection medication test"
)
_DOUBTED = _any_of("possible possibly probable probably maybe suspected questionable query unclear")
# Such as sz_foc_a_nm. A "non" or a "not" in one says what kind of seizure it is.
_SZCORE_TYPE = re.compile(r"sz_(?:foc|gen|uo)\w*", re.IGNORECASE)
_BACKGROUND = re.compile(r"bckg|background|n a|null|ignored?|non? ?(?:seizures?|sz|seiz|ictal)")
# Readers of seizures often leave the word out, as in "EEG onset" and "electrographic end".
_BARE_EDGE = re.compile(
    r"(?:z )?(?:(?:eeg|electrographic|electrical|clinical|clin) (?:onset|offset|start|end)"
    r"|onset|offset|ueo|eec)(?: \d+)?"
)
# The first that fits is the label.
_LABELS = (
    ("pges", _any_of("pges post_ictal_(?:generali[sz]ed_)?(?:eeg_)?suppression")),
    ("post-ictal", _any_of("post_(?:ictal|seizure|sz)")),
    ("pre-ictal", _any_of("pre_(?:ictal|seizure|sz)")),
    ("interictal", _any_of("inter_ictal")),
    ("seizure", _SEIZURE),
    ("mains", _any_of("mains power_line line_noise [56]0_hz_(?:noise|hum|artifact|artefact)")),
    ("artefact", _any_of("art[ei]facts? artf artefakt noise musc eyem chew shiv elpp")),
    ("pathological", _any_of("patholog(?:y|ic|ical)")),
    ("physiological", _any_of("physiolog(?:y|ic|ical)")),
)
# How a label map may spell a label, and an edge after it.
_MAPPED_LABELS = {"sz": "seizure", "artifact": "artefact", "none": IGNORED, "": IGNORED}
_MAPPED_EDGES = {"start": "start", "onset": "start", "end": "end", "offset": "end"}


@dataclass(frozen=True)
class Meaning:
    """`edge` is "start" or "end" for a mark of one end of an event, and otherwise empty."""

    label: str
    edge: str = ""

    def __str__(self) -> str:
        return "ignored" if self.label == IGNORED else f"{self.label} {self.edge}".strip()


def understand(text: str, label_map: Mapping[str, str]) -> Meaning:
    key = _key_for(text, label_map)
    if key is None:
        return _by_wording(text)
    given = label_map[key].casefold()
    label, _, last_word = given.rpartition(" ")
    if label and last_word in _MAPPED_EDGES:
        return Meaning(_MAPPED_LABELS.get(label, label), _MAPPED_EDGES[last_word])
    return Meaning(_MAPPED_LABELS.get(given, given))


def _key_for(text: str, label_map: Mapping[str, str]) -> str | None:
    """The key that fits a text: itself in any case, or else a pattern with * in it."""
    plain = text.casefold()
    keys = [(key, one_line(key).casefold()) for key in label_map]
    exact = (key for key, folded in keys if folded == plain)
    patterns = (
        key
        for key, folded in keys
        if "*" in key and fnmatch.fnmatchcase(plain, re.sub(r"([?\[])", r"[\1]", folded))
    )
    return next(exact, next(patterns, None))


def _by_wording(text: str) -> Meaning:
    # Some writers add the channel after "@@", and people number their seizures, as in "SZ2".
    said = text.partition("@@")[0].strip() or text
    words = re.sub(r"(?<=[a-z])(?=\d)", " ", heading_key(said[:400]))
    if _BACKGROUND.fullmatch(words):
        return Meaning(IGNORED)
    if words in BARE_ENDS:
        return Meaning(words, "end")
    label = next((label for label, known in _LABELS if known.search(words)), None)
    if _BARE_EDGE.fullmatch(words):
        label = "seizure"
    if _SZCORE_TYPE.fullmatch(said) and not _edge(words):
        return Meaning("seizure")
    denial = re.sub(r"non ?(convulsive|motor|clinical)|no clinical \w+", "", words)
    if label is None or _DENIED.search(denial):
        return Meaning(said.casefold())
    if label in DETECTED and ("?" in said or _DOUBTED.search(words)):
        label = f"possible {label}"
    return Meaning(label, _edge(words))


def _edge(words: str) -> str:
    switch = _SWITCH.search(words)
    ends = _END.search(words) or words.endswith("anfallsende") or (switch and switch[1] != "on")
    starts = _START.search(words) or words.endswith("anfallsbeginn") or switch
    return "end" if ends else "start" if starts else ""


def label_map_file(given: Mapping[str, str] | str | Path | None) -> Path | None:
    if isinstance(given, Path) or (isinstance(given, str) and "=" not in given):
        return Path(given)
    return None


def read_label_map(given: Mapping[str, str] | str | Path | None) -> dict[str, str]:
    path = label_map_file(given)
    if path is not None:
        if not path.exists():
            raise InputError(f"--label-map '{path}' is no file, nor TEXT=LABEL; give one of them.")
        return _from_toml(path) if path.suffix.lower() == ".toml" else _from_table(path)
    if not isinstance(given, str):
        return dict(given) if isinstance(given, Mapping) else {}
    # A text may hold commas, and a label may not.
    pairs = re.findall(r"([^=]+)=([^,=]*)(?:,|$)", given)
    if len(pairs) != given.count("="):
        raise InputError(f"--label-map '{given}' can't be read; write it as TEXT=LABEL,TEXT=LABEL.")
    return {text.strip(): label.strip() for text, label in pairs}


def _from_toml(path: Path) -> dict[str, str]:
    content = read_toml(path)
    for text, label in content.items():
        if not isinstance(label, str):
            raise InputError(f'{path}: \'{text}\' isn\'t given a label; write "TEXT" = "LABEL".')
    return content


def _from_table(path: Path) -> dict[str, str]:
    lines = read_lines(path)
    if table := parse_table(lines, _map_columns, path):
        for row in table.rows:
            if not row["text"] or not row["label"]:
                raise InputError(f"{path}, line {row.line}, lacks a text or a label; fill it in.")
        return {row["text"]: row["label"] for row in table.rows}
    lines = [line for line in lines if line.strip(' \t;,|"') and line[0] != "#"]
    pairs = max(
        ([_pair(line, separator) for line in lines] for separator in (*SEPARATORS, "=")),
        key=lambda pairs: sum(map(bool, pairs)),
    )
    while pairs and not pairs[0] and any(pairs):
        del pairs[0], lines[0]  # a title
    if not pairs or not all(pairs):
        culprit = f"'{one_line(lines[pairs.index([])])[:60]}'" if pairs else "nothing"
        raise InputError(f"{path} has {culprit} where a text and its label should be; correct it.")
    return {pair[0]: pair[1] for pair in pairs}


def _map_columns(keys: Sequence[str]) -> dict[str, int] | None:
    found = find_columns(keys, {"text": ["text|from|annotation"], "label": ["label|to|meaning"]})
    return found if len(found) == 2 else None


def _pair(line: str, separator: str) -> list[str]:
    cells = [one_line(cell) for cell in split_line(line, separator) if cell]
    return cells if len(cells) == 2 else []
