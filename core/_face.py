"""What the other folders may use of core/, beside its public names. It is not for users."""

from implantc.core import _fixed as fixed
from implantc.core._arrays import Array, read_array, read_arrays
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
from implantc.core._fixed import ONE, bit_length, exp2, isqrt64
from implantc.core._formats import MANIFEST, RECORD, check_version, read_versioned_json
from implantc.core._progress import Advance, collecting_notices, log, progress
from implantc.core._requantise import (
    Integers,
    high_multiply,
    integers,
    quantise_multiplier,
    requantise,
    requantise_wide,
    round_half_away,
    rounding_shift,
    wrap32,
)
from implantc.core._settings import Settings, validate
from implantc.core._text import (
    decode_field,
    one_line,
    printable,
    read_text,
    read_toml,
    spreadsheet_text,
    wide_encoding,
)
from implantc.core._toolchain import (
    BuildError,
    build_image,
    build_library,
    compile_sources,
    why_no_compiler,
)
from implantc.core._workers import as_finished, map_in_processes, process_pool

__all__ = [
    "C_KEYWORDS",
    "FIRMWARE",
    "MANIFEST",
    "ONE",
    "RECORD",
    "Advance",
    "Array",
    "BuildError",
    "Constants",
    "Integers",
    "Settings",
    "as_finished",
    "atomic_file",
    "atomic_folder",
    "bit_length",
    "build_image",
    "build_library",
    "c_comment",
    "c_identifier",
    "c_integer",
    "c_type",
    "cached",
    "check_replaceable",
    "check_version",
    "collecting_notices",
    "compile_sources",
    "counted",
    "decode_field",
    "exp2",
    "fixed",
    "high_multiply",
    "indent",
    "integers",
    "isqrt64",
    "library_files",
    "listed",
    "log",
    "map_in_processes",
    "one_line",
    "printable",
    "process_pool",
    "progress",
    "quantise_multiplier",
    "read_array",
    "read_arrays",
    "read_text",
    "read_toml",
    "read_versioned_json",
    "requantise",
    "requantise_wide",
    "require_extra",
    "round_half_away",
    "rounding_shift",
    "spreadsheet_text",
    "suggest",
    "validate",
    "why_no_compiler",
    "wide_encoding",
    "wrap32",
    "write_file",
    "write_files",
]
