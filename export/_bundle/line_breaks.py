"""Breaks the long lines of generated C, so that no stage has to guess how long its names are."""

import re
import textwrap

_WIDTH = 100
_STEP = 4
_FURTHEST_ALIGNMENT = 50  # under a bracket beyond this column, there is too little room
_BREAK = re.compile(r"(,|&&|\|\|) $")


def with_short_lines(source: str) -> str:
    return "\n".join(part for line in source.split("\n") for part in _parts(line))


def _parts(line: str) -> list[str]:
    if len(line) <= _WIDTH or line.startswith("#"):
        return [line]
    margin = line[: len(line) - len(line.lstrip())]
    if line.lstrip().startswith(("/*", "* ")):
        return _comment(line, margin)
    code, opening, comment = line.partition(" /*")
    if opening:
        return [*_parts(f"{margin}/*{comment}"), *_parts(code.rstrip())]
    target, equals, value = line.partition(" = ")
    below = f"{margin}{' ' * _STEP}{value}"
    if equals and len(below) <= _WIDTH and target.count("(") == target.count(")"):
        return [f"{target} =", below]
    return _statement(line, len(margin))


def _comment(line: str, margin: str) -> list[str]:
    star = " * " if line.lstrip().startswith("/*") else "*     "
    return textwrap.wrap(
        line,
        _WIDTH,
        subsequent_indent=margin + star,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _statement(line: str, margin: int) -> list[str]:
    """Breaks as late as fits, within as few brackets as it can, and aligns the rest inside them."""
    starts, depth = [margin], 0
    choices = []
    for column, character in enumerate(line[: _WIDTH + 1], 1):
        aligned = column if column <= _FURTHEST_ALIGNMENT else margin + _STEP
        if character in "([{":
            starts.append(aligned)
            depth += 1
        elif character in ")]}":
            starts = starts[:-1] or [margin]
            depth -= 1
        elif line[:column].endswith(" = ") and len(starts) == 1:
            starts = [aligned]
        elif _BREAK.search(line[:column]):
            choices.append((-depth, column, starts[-1]))
    if not choices:
        return _after_bracket(line, margin)
    _, column, start = max(choices)
    return [line[:column].rstrip(), *_parts(" " * start + line[column:])]


def _after_bracket(line: str, margin: int) -> list[str]:
    """For a line with no comma in reach. One with no bracket either stays long."""
    bracket = re.search(r"[(\[]", line[:_WIDTH])
    if bracket is None:
        return [line]
    return [line[: bracket.end()], *_parts(" " * (margin + _STEP) + line[bracket.end() :])]
