"""What a label's text means. A text that isn't known keeps its own words as its label.

A text is cut into clauses. The first that names a seizure or PGES says what the mark is, and the
others describe it, so "GTCS without PGES" is a seizure.
"""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from implantc.recordings._labels.maps import key_for
from implantc.recordings._tables import heading_key

IGNORED = "ignore"
DETECTED = ("seizure", "pges")  # the labels that detectors are scored on
BARE_END = "end"  # the label of a text that ends an event without naming it


def _either(words: str) -> str:
    """An underscore stands for a space that may be left out."""
    return "(?:" + "|".join(words.split()).replace("_", r"\s?") + ")"


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b{_either(words)}\b")


_SEIZURES = (
    "seizures? seiz siezure szs? szr ictal ictus convulsions? gtcs? fbtcs? tonic_clonic "
    "status_epilepticus crise crisi crisis anfalls? anfalls(?:beginn|ende) aanval "
    "(?:fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
)
# In one clause, the first that fits is the label.
_LABELS = (
    ("pges", _any_of("pges post_ictal_(?:generali[sz]ed_)?(?:eeg_)?suppression")),
    ("post-ictal", _any_of(f"post_{_either(_SEIZURES)}")),
    ("pre-ictal", _any_of(f"pre_{_either(_SEIZURES)}")),
    ("interictal", _any_of("inter_ictal")),
    ("seizure", _any_of(_SEIZURES)),
    ("mains", _any_of("mains power_line line_noise [56]0_hz_(?:noise|hum|artifact|artefact)")),
    ("artefact", _any_of("art[ei]facts? artf artefakt noise musc eyem chew shiv elpp")),
    ("pathological", _any_of("patholog(?:y|ic|ical)")),
    ("physiological", _any_of("physiolog(?:y|ic|ical)")),
)
_KNOWN = dict(_LABELS)
_START = _any_of(
    "starts? started onsets? begins? beginning began (?:anfalls)?beginn debut inizio inicio anfang"
)
_END = _any_of(
    "ends? ended ending offset stops? stopped termination fin fine (?:anfalls)?ende cessation"
)
_SWITCH = re.compile(r" (on|off|over)$")

_PUNCTUATION = re.compile(r"[,;:()\[\]|+&]|(?<!\bw)/|\s[-–]+\s")
# The words that begin a clause, by whether what follows them is there.
_WITH = "with mit avec and but then followed_by (?:ending|ends|ended)_(?:in|with)"
_WITHOUT = (
    "no not none without w_o kein keine ohne pas sans after before during since until prior_to"
)
_JOINT = re.compile(rf"\b({_either(_WITH)}|{_either(_WITHOUT)})\b")
_IS_WITHOUT = _any_of(_WITHOUT)

# These say that it was no seizure: the first wherever they stand, the second in its own clause.
_REFUTED = _any_of(
    "non_epileptic not_epileptic psychogenic pnes ruled_out rejected "
    f"false(?:$|_(?:positive|alarm|detection|{_either(_SEIZURES)})) "
    "(?:not|un)_(?:seen|confirmed|present|observed|recorded|captured)$ (?:no|none|absent)$"
)
_ABOUT_ONE = _any_of(
    f"non_{_either(_SEIZURES)} non_pges free button pushbutton alarm detector detection medication "
    "test"
)
_DOUBTED = _any_of(
    "possible possibly poss probable probably maybe suspected questionable query unclear like "
    "says said thinks? feels? felt reports? having"
)
# Such as sz_foc_a_nm. A "non" or a "not" in one says what kind of seizure it is.
_SZCORE_TYPE = re.compile(r"sz_(?:foc|gen|uo)\w*", re.IGNORECASE)
_BACKGROUND = re.compile(r"bckg|background|n a|null|ignored?|non? ?(?:seizures?|sz|seiz|ictal)")

# Readers of seizures often leave the word out, as in "definite onset" and "electrographic end".
_OF_SEIZURES = "eeg electrographic electrical electrodecremental clinical clin"
_FILLERS = _any_of(
    f"{_OF_SEIZURES} z \\d+ definite definitive clear unequivocal earliest first true event time "
    "focal regional diffuse generali[sz]ed left right bilateral possible probable poss"
)
_SEIZURE_EDGES = _any_of("onset offset ueo eec")
_OTHER_ONSETS = _any_of("sleep rem stim stimulus stimulation trial cue dc")

# How a label map may spell a label, and an edge after it.
_MAPPED_LABELS = {"sz": "seizure", "artifact": "artefact", "none": IGNORED, "": IGNORED}
_MAPPED_EDGES = {"start": "start", "onset": "start", "end": "end", "offset": "end"}


@dataclass(frozen=True)
class Meaning:
    """`edge` is "start" or "end" for a mark of one end of an event, and otherwise empty.

    `doubt` is the label that the text may stand for, but isn't counted as.
    """

    label: str
    edge: str = ""
    doubt: str = ""

    @property
    def is_known(self) -> bool:
        return self.label in _KNOWN or self.label == IGNORED or self.label.startswith("possible ")

    def __str__(self) -> str:
        if self.label == BARE_END:
            return self.label
        return "ignored" if self.label == IGNORED else f"{self.label} {self.edge}".strip()


def understand(text: str, label_map: Mapping[str, str]) -> Meaning:
    key = key_for(text, label_map)
    if key is None:
        return _by_wording(text)
    given = label_map[key].casefold()
    label, _, last_word = given.rpartition(" ")
    if label and last_word in _MAPPED_EDGES:
        return Meaning(_MAPPED_LABELS.get(label, label), _MAPPED_EDGES[last_word])
    return Meaning(_MAPPED_LABELS.get(given, given))


@functools.lru_cache(maxsize=4096)
def _by_wording(text: str) -> Meaning:
    said = text.partition("@@")[0].strip() or text  # some writers add the channel after "@@"
    words = _words(said)
    if _BACKGROUND.fullmatch(words):
        return Meaning(IGNORED)
    if _SZCORE_TYPE.fullmatch(said) and not _edge(words):
        return Meaning("seizure")
    if (seizure := _before_its_pges(said)) is not None:
        return seizure
    clauses = _clauses(said)
    named = [(label, clause) for _, clause in clauses if (label := _label(clause))]
    if not named or _REFUTED.search(words):
        if len(clauses) == 1 and _bare(clauses[0][1]) in ("end", "stop", "over", "off"):
            return Meaning(BARE_END, "end")
        may_be_one = _SEIZURE_EDGES.search(words) and not _OTHER_ONSETS.search(words)
        return Meaning(said.casefold(), doubt="seizure" if may_be_one else "")
    label, clause = next((one for one in named if one[0] in DETECTED), named[0])
    edges = (_edge(other) for _, other in clauses if len(_bare(other).split()) == 1)
    edge = _edge(clause) or next(filter(None, edges), "")
    if label == "pges" and not edge and _label(_KNOWN["pges"].sub("", clause)) == "seizure":
        return Meaning(said.casefold(), doubt="seizure or pges")
    # What comes with a seizure, such as an artefact or a possible aura, casts no doubt on it.
    own = " ".join(one for joint, one in clauses if joint in ("", "but") or one == clause)
    if label in DETECTED and (
        "?" in said or _DOUBTED.search(own) or _KNOWN["artefact"].search(own)
    ):
        return Meaning(f"possible {label}", edge, doubt=label)
    return Meaning(label, edge)


def _before_its_pges(text: str) -> Meaning | None:
    """In "GTCS, PGES absent", the words from PGES on say nothing of the seizure."""
    parts = _PUNCTUATION.split(text[:400])
    place = next((at for at, part in enumerate(parts) if _KNOWN["pges"].search(_words(part))), 0)
    if not place or _edge(_words(parts[place])):
        return None
    meaning = _by_wording(", ".join(parts[:place]))
    return meaning if meaning.label == "seizure" else None


def _words(text: str) -> str:
    # People number their seizures, as in "SZ2".
    return re.sub(r"(?<=[a-z])(?=\d)", " ", heading_key(text[:400]))


def _clauses(text: str) -> list[tuple[str, str]]:
    """Those that say what is there, each after the word that begins it, if one does."""
    clauses = []
    for part in _PUNCTUATION.split(text[:400]):
        pieces = ["", *_JOINT.split(_words(part))]
        for joint, clause in zip(pieces[::2], pieces[1::2], strict=True):
            if _IS_WITHOUT.fullmatch(joint):
                break
            if clause.strip():
                clauses.append((joint, clause.strip()))
    return clauses


def _label(clause: str) -> str | None:
    if _ABOUT_ONE.search(clause):
        return None
    bare = _bare(clause)
    is_of_seizure = bare in ("start", "end") and set(clause.split()) & set(_OF_SEIZURES.split())
    if _SEIZURE_EDGES.fullmatch(bare) or is_of_seizure:
        return "seizure"
    return next((label for label, known in _LABELS if known.search(clause)), None)


def _bare(clause: str) -> str:
    return " ".join(_FILLERS.sub("", clause).split())


def _edge(words: str) -> str:
    switch = _SWITCH.search(words)
    ends = _END.search(words) or (switch and switch[1] != "on")
    return "end" if ends else "start" if _START.search(words) or switch else ""
