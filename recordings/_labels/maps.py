"""A label map: what the user says that each text means."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import one_line, read_toml
from implantc.recordings._tables import (
    SEPARATORS,
    find_columns,
    parse_table,
    read_lines,
    split_line,
)


def key_for(text: str, label_map: Mapping[str, str]) -> str | None:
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
