"""The types of arrays, and reading users' NumPy files. Pickles are never loaded."""

import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from implantc.core._errors import InputError

Array = NDArray[Any]
Integers = NDArray[np.int64]

_MOST_ARCHIVE_BYTES = 2**33
# What NumPy raises for a file that is cut short or spoiled.
_DAMAGE = (
    ValueError,
    TypeError,
    EOFError,
    SyntaxError,
    OverflowError,
    MemoryError,
    RuntimeError,  # a zip member that is encrypted, or packed in an unknown way
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def integers(values: ArrayLike) -> Integers:
    return np.asarray(values, np.int64)


def read_array(path: Path) -> Array:
    """The array of numbers in a .npy file, or the only one in a .npz file."""
    arrays = read_arrays(path)
    if len(arrays) != 1:
        raise InputError(f"{path} holds {len(arrays)} arrays; save just one, with numpy.save.")
    return next(iter(arrays.values()))


def read_arrays(path: Path) -> dict[str, Array]:
    """The arrays of a .npz file by name, or the one of a .npy file under ""."""
    if not path.is_file():
        raise InputError(f"{path} isn't a file; check the name.")
    try:
        # Mapping the file checks its size against its header before anything is allocated.
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        arrays = {"": np.array(loaded)} if isinstance(loaded, np.ndarray) else _unpack(loaded, path)
    except _DAMAGE:
        raise InputError(
            f"{path} isn't a whole NumPy file of plain numbers; save it again with numpy.save."
        ) from None
    for array in arrays.values():
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
            raise InputError(f"{path} holds something other than real numbers; convert it.")
    return arrays


def _unpack(archive: Any, path: Path) -> dict[str, Array]:
    with archive:
        if sum(member.file_size for member in archive.zip.infolist()) > _MOST_ARCHIVE_BYTES:
            raise InputError(
                f"{path} unpacks to over {_MOST_ARCHIVE_BYTES // 2**30} GiB, the limit for a .npz "
                "file; save the array with numpy.save."
            )
        return {name: archive[name] for name in archive.files}
