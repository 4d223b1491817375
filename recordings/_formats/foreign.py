"""What is no recording that implantc reads: its name, and a route that works."""

from pathlib import Path

from implantc.core import InputError
from implantc.recordings._tables import refuse_workbook

_AS_ARRAYS = "and save it with numpy.savez(FILE, samples=ARRAY, fs=RATE), or as EDF"
_WITH_NEO = f"read it in Python with Neo, {_AS_ARRAYS}"
_FROM_VIEWER = "export it as EDF from its own viewer"
_FORMATS = {
    ".nwb": ("NWB", f"read it in Python with pynwb, {_AS_ARRAYS}"),
    ".xdf": ("XDF", f"read it in Python with pyxdf, {_AS_ARRAYS}"),
    ".trc": ("Micromed", _WITH_NEO),
    ".ncs": ("Neuralynx", _WITH_NEO),
    ".rhd": ("Intan", _WITH_NEO),
    **dict.fromkeys((".smr", ".smrx"), ("Spike2", _WITH_NEO)),
    **dict.fromkeys((".ns1", ".ns2", ".ns4", ".ns5", ".ns6"), ("Blackrock NSx", _WITH_NEO)),
    ".hea": ("WFDB", f"read it in Python with wfdb, {_AS_ARRAYS}"),
    ".mef": ("MEF2", _FROM_VIEWER),
    ".medd": ("MED", _FROM_VIEWER),
    ".e": ("Nicolet", _FROM_VIEWER),
    ".erd": ("Natus XLTEK", _FROM_VIEWER),
}
# These hold results as often as recordings, so in a folder they go unmentioned.
_CONTAINERS = {
    ".mat": ("MATLAB", f"read it with scipy.io.loadmat or h5py, {_AS_ARRAYS}"),
    ".hdf5": ("HDF5", f"read it in Python with h5py, {_AS_ARRAYS}"),
    ".parquet": ("Parquet", "read it with pandas, and save it with to_csv"),
    ".dcm": ("DICOM", f"read it in Python with pydicom, {_AS_ARRAYS}"),
}
_SUMMIT = (
    "Summit RC+S",
    "put its packets in order with OpenMind's Analysis-rcs-data, save the columns DerivedTime and "
    "TD_key0 to TD_key3 as CSV, and give that with --unit mV",
)
_AGAIN = "download it again"
_MISTAKES = (
    (b"\x1f\x8b", "is compressed with gzip; unpack it first"),
    (b"PK\x03\x04", "is a zip archive; unpack it first"),
    (b"MATLAB", "is a MATLAB file; save its samples as CSV or NumPy"),
)
_POINTERS = (
    (b"version https://git-lfs", "is only Git LFS's pointer to a file; run `git lfs pull`"),
    (b"/annex/objects", "is only git-annex's pointer to a file; run `git annex get`"),
    (b"../", "is only a link's text, and not the file; run `git annex get`"),
)


def is_foreign(path: Path) -> bool:
    return path.suffix.lower() in _FORMATS or _is_summit(path)


def refuse_foreign(path: Path) -> None:
    known = _SUMMIT if _is_summit(path) else (_FORMATS | _CONTAINERS).get(path.suffix.lower())
    if known:
        raise InputError(
            f"{path} is in the {known[0]} format, which implantc doesn't read; {known[1]}."
        )


def refuse_absent(path: Path) -> None:
    """Name the usual things that stand where a file that wasn't downloaded should be."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a link to nothing; fetch the file that it stands for, as with "
            "`datalad get` or `git annex get`."
        )
    if not path.is_file():
        cause = "isn't a plain file" if path.exists() else "doesn't exist"
        raise InputError(f"{path} {cause}; check the path.")
    start = _start(path)
    for sign, complaint in _POINTERS:
        if start.startswith(sign):
            raise InputError(f"{path} {complaint}.")


def refuse_mistakes(path: Path) -> None:
    refuse_workbook(path)
    start = _start(path)
    if not start:
        raise InputError(f"{path} is empty; copy or {_AGAIN}.")
    if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise InputError(f"{path} is a web page or XML, and not EDF or any recording; {_AGAIN}.")
    for sign, complaint in _MISTAKES:
        if start.startswith(sign):
            raise InputError(f"{path} {complaint}.")


def _is_summit(path: Path) -> bool:
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    start = _start(path, 4096)
    return b'"RecordInfo"' in start and b'"TimeDomainData"' in start


def _start(path: Path, count: int = 256) -> bytes:
    with path.open("rb") as file:
        return file.read(count)
