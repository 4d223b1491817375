import numpy as np
import pytest

from implantc.core import InputError, _arrays
from implantc.core._arrays import read_array


@pytest.fixture
def archive(tmp_path):
    np.savez(tmp_path / "a.npz", np.ones(100))
    return tmp_path / "a.npz"


def test_an_archive_beyond_the_limit_is_called_large_and_not_damaged(archive, monkeypatch):
    assert read_array(archive).sum() == 100
    monkeypatch.setattr(_arrays, "_MOST_ARCHIVE_BYTES", 799)
    with pytest.raises(InputError, match="unpacks to over"):
        read_array(archive)


def test_an_encrypted_archive_gets_one_sentence(archive):
    content = bytearray(archive.read_bytes())
    content[content.index(b"PK\x01\x02") + 8] |= 1  # the flag in the zip's directory
    archive.write_bytes(content)
    with pytest.raises(InputError, match="save it again"):
        read_array(archive)
