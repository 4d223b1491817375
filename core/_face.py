"""What the other folders may use of core/, beside its public names. It is not for users."""

from implantc.core import _fixed as fixed
from implantc.core import _toolchain as builder
from implantc.core._arrays import Array, Integers, integers, read_array, read_arrays
from implantc.core._cache import cached
from implantc.core._ccode import (
    C_KEYWORDS,
    Constants,
    c_comment,
    c_identifier,
    c_integer,
    c_type,
    indent,
)
from implantc.core._errors import counted, listed, require_extra, suggest
from implantc.core._files import (
    atomic_file,
    atomic_folder,
    check_replaceable,
    write_file,
    write_files,
)
from implantc.core._firmware import FIRMWARE, library_files
from implantc.core._formats import MANIFEST, RECORD, check_version, read_versioned_json
from implantc.core._progress import Advance, collecting_notices, log, progress
from implantc.core._settings import Settings, validate
from implantc.core._templates import Templates
from implantc.core._text import (
    decode_field,
    one_line,
    printable,
    read_text,
    read_toml,
    spreadsheet_text,
    wide_encoding,
)
from implantc.core._workers import as_finished, map_in_processes, process_pool

__all__ = [
    "C_KEYWORDS",
    "FIRMWARE",
    "MANIFEST",
    "RECORD",
    "Advance",
    "Array",
    "Constants",
    "Integers",
    "Settings",
    "Templates",
    "as_finished",
    "atomic_file",
    "atomic_folder",
    "builder",
    "c_comment",
    "c_identifier",
    "c_integer",
    "c_type",
    "cached",
    "check_replaceable",
    "check_version",
    "collecting_notices",
    "counted",
    "decode_field",
    "fixed",
    "indent",
    "integers",
    "library_files",
    "listed",
    "log",
    "map_in_processes",
    "one_line",
    "printable",
    "process_pool",
    "progress",
    "read_array",
    "read_arrays",
    "read_text",
    "read_toml",
    "read_versioned_json",
    "require_extra",
    "spreadsheet_text",
    "suggest",
    "validate",
    "wide_encoding",
    "write_file",
    "write_files",
]
