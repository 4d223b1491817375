"""What tells one bundle's firmware from another's. harness.cmake works it out in the same way."""

import hashlib
from collections.abc import Mapping

IDENTITY_LETTERS = 64


def identity_of(sources: Mapping[str, str | bytes]) -> str:
    """A digest of the names and texts of the C files, whatever their line ends."""
    listing = ""
    for name in sorted(name for name in sources if name.endswith((".c", ".h"))):
        text = sources[name]
        content = text.encode() if isinstance(text, str) else text
        digest = hashlib.sha256(content.replace(b"\r", b"")).hexdigest()
        listing += f"{name} {digest}\n"
    return hashlib.sha256(listing.encode()).hexdigest()
