import os

import pytest

from implantc.core import InputError
from implantc.core._files import atomic_file, atomic_folder, write_file


def write_folder(path, kind="bundle", **files):
    with atomic_folder(path, kind) as draft:
        for name, text in files.items():
            (draft / name).write_text(text)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_failure_leaves_the_old_output_and_no_litter(tmp_path):
    write_folder(tmp_path / "out", a="old")
    (tmp_path / "file").write_text("old")
    for writing in (atomic_folder(tmp_path / "out", "bundle"), atomic_file(tmp_path / "file")):
        with pytest.raises(KeyboardInterrupt), writing as draft:
            (draft / "a" if draft.is_dir() else draft).write_text("half")
            raise KeyboardInterrupt
    assert names(tmp_path) == ["file", "out"]
    assert (tmp_path / "out/a").read_text() == (tmp_path / "file").read_text() == "old"


def test_replacing_removes_our_files_and_keeps_the_users(tmp_path):
    write_folder(tmp_path / "out", a="old")
    (tmp_path / "out/notes").write_text("mine")
    write_folder(tmp_path / "out", b="new")
    assert names(tmp_path / "out") == [".implantc", "b", "notes"]
    with pytest.raises(InputError, match="in the way"):
        write_folder(tmp_path / "out", notes="ours")
    assert (tmp_path / "out/notes").read_text() == "mine"


def test_a_folder_of_another_kind_or_maker_is_refused(tmp_path):
    write_folder(tmp_path / "model", "model", a="weights")
    with pytest.raises(InputError, match="holds a model"):
        write_folder(tmp_path / "model", a="code")
    with pytest.raises(InputError, match="didn't make"):
        write_folder(tmp_path, a="code")
    assert (tmp_path / "model/a").read_text() == "weights"


def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a pipe"):
        write_file(tmp_path / "pipe", "text")
    assert (tmp_path / "pipe").is_fifo()
