"""Outputs that appear whole or not at all, and never replace somebody else's folder."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from implantc.core._errors import InputError

# Lists what implantc wrote into a folder, so that it never removes anything else.
_RECEIPT = ".implantc"


def write_file(path: Path, content: str | bytes) -> None:
    with atomic_file(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def write_files(draft: Path, files: Mapping[str, str | bytes]) -> None:
    """Fill a folder that nobody sees yet. The files are given by their paths in it."""
    for name, content in files.items():
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device; give the name of a file to write.")
    draft = _sibling(path, "draft")
    try:
        _make_parent(path)
        yield draft
        draft.replace(path)
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def atomic_folder(path: Path, kind: str) -> Iterator[Path]:
    """Yield an empty folder, which replaces `path` if the block succeeds.

    `kind` is what the folder holds, such as "bundle". Only an empty folder, or one of the same
    kind that implantc made, is replaced. Files that the user added to it are carried over.
    """
    check_replaceable(path, kind)
    path = path.resolve()
    _make_parent(path)
    draft = _sibling(path, "draft")
    draft.mkdir()
    try:
        yield draft
        receipt = {"kind": kind, "files": _files_in(draft)}
        (draft / _RECEIPT).write_text(json.dumps(receipt, indent=1) + "\n")
        check_replaceable(path, kind)
        _carry_over(path, draft)
        _swap(draft, path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def check_replaceable(path: Path, kind: str) -> None:
    """Fail now, before any long work, if `atomic_folder` would refuse this path."""
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path} is a file; give the name of a folder for the {kind}.")
    if path.resolve() == Path.cwd():
        raise InputError(f"{path} is the current folder; give a new folder for the {kind}.")
    if not any(path.iterdir()):
        return
    found, _ = _read_receipt(path)
    if found is None:
        raise InputError(
            f"{path} holds files that implantc didn't make; give a new folder for the {kind}."
        )
    if found != kind:
        raise InputError(f"{path} holds a {found}; give another folder for the {kind}.")


def _read_receipt(folder: Path) -> tuple[str | None, set[str]]:
    try:
        receipt = json.loads((folder / _RECEIPT).read_text())
        return str(receipt["kind"]), set(receipt["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return None, set()


def _files_in(folder: Path) -> list[str]:
    return sorted(
        file.relative_to(folder).as_posix()
        for file in folder.rglob("*")
        if file.is_file() or file.is_symlink()
    )


def _carry_over(old: Path, draft: Path) -> None:
    if not old.exists():
        return
    _, ours = _read_receipt(old)
    for name in _files_in(old):
        if name in ours or name == _RECEIPT:
            continue
        if (draft / name).exists():
            raise InputError(f"{old / name} wasn't made by implantc and is in the way; move it.")
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(old / name, draft / name, follow_symlinks=False)


def _swap(draft: Path, path: Path) -> None:
    if not path.exists():
        draft.rename(path)
        return
    old = _sibling(path, "old")
    path.rename(old)
    try:
        draft.rename(path)
    except BaseException:
        old.rename(path)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _sibling(path: Path, purpose: str) -> Path:
    # A rename is only atomic within one file system, so drafts live beside their target.
    return path.with_name(f".{purpose}-{secrets.token_hex(4)}-{path.name}")


def _make_parent(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't write {path}: {error.strerror}; choose another place.") from error
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Can't write {path}: its folder is read-only; choose another place.")
