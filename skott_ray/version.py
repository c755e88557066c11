"""The package's version, and a digest that tells two copies of one version apart."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def source_digest(containing: bytes = b"") -> str:
    """Digest of the package's Python files, or of those that contain the given text."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes().replace(b"\r\n", b"\n")
        if containing in source:
            digest.update(source)
    return digest.hexdigest()[:12]
