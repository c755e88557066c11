"""Reading the bytes of a file and unpacking ZIP, gzip, bzip2 and xz, within a size limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from skott_ray.errors import InputError

MAX_BYTES = 2 * 1024**3
MAX_ROWS = 30_000_000
_MAX_NESTING = 3
_CHUNK_BYTES = 256 * 1024

# The name and the module of each compression, by the bytes that its files start with.
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip),
    b"BZh9": ("bzip2", bz2),
    b"\xfd7zXZ\x00": ("xz", lzma),
}
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_PARQUET_MAGIC = b"PAR1"
# A ZIP archive with one of these members is a workbook: .xlsx, .xlsb or .ods.
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_ZIP_ENCRYPTED_FLAG = 1

UNPACKING_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, ValueError)
"""What the standard library raises for a damaged archive."""


@dataclass(frozen=True)
class UnpackedFile:
    """The content of a file, or of one file in an archive."""

    data: bytes
    kind: Literal["text", "workbook", "parquet"]
    """Told from the content, since extensions are often wrong."""
    member: str
    """Its name in the ZIP archive, or "" if it was in none."""
    packing: tuple[str, ...]
    """The layers that were taken off, outermost first, such as ("ZIP", "gzip")."""


def unpack(path: Path) -> list[UnpackedFile]:
    """Return the file itself, or the files packed in it. Raises InputError if it is unreadable or too large."""
    try:
        check_size(str(path), size=path.stat().st_size)
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
        check_size(str(path), size=len(data))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Give the path of a readable file.") from None
    try:
        return _unpack(data, str(path), member="", packing=())
    except InputError:
        raise
    except UNPACKING_ERRORS as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Download it again, or unpack it yourself.") from None


def check_size(name: str, *, size: int = 0, rows: int = 0) -> None:
    """Raise InputError if a file has too many bytes or rows."""
    if size > MAX_BYTES or rows > MAX_ROWS:
        raise InputError(
            f"{name} is too large: the limit is {MAX_BYTES / 1024**3:g} GiB unpacked and {MAX_ROWS:,} rows. "
            "Export fewer days or columns, or leave out breakdowns such as creative and device."
        )


def _unpack(data: bytes, name: str, member: str, packing: tuple[str, ...]) -> list[UnpackedFile]:
    """Take off one layer of packing after another, until the content is a table's."""
    if len(packing) > _MAX_NESTING:
        raise InputError(f"{name} holds archives within archives. Unpack it and give the table itself.")
    for magic, (label, codec) in _COMPRESSIONS.items():
        if data.startswith(magic):
            with codec.open(io.BytesIO(data)) as stream:
                return _unpack(_read_within_limit(stream, name), name, member, (*packing, label))
    if data.startswith(_ZIP_MAGIC):
        return _unzip(data, name, member, packing)
    if data.startswith(_OLD_EXCEL_MAGIC):
        return [UnpackedFile(data, "workbook", member, packing)]
    return [UnpackedFile(data, "parquet" if data.startswith(_PARQUET_MAGIC) else "text", member, packing)]


def _unzip(data: bytes, name: str, member: str, packing: tuple[str, ...]) -> list[UnpackedFile]:
    """Unpack the visible files of a ZIP archive. A workbook, which is one too, stays whole."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, size=sum(entry.file_size for entry in archive.infolist()))
        if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
            return [UnpackedFile(data, "workbook", member, packing)]
        files: list[UnpackedFile] = []
        for entry in archive.infolist():
            is_hidden = any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(entry.filename).parts)
            if entry.is_dir() or is_hidden:
                continue
            if entry.flag_bits & _ZIP_ENCRYPTED_FLAG:
                raise InputError(f"{name} is protected by a password. Unpack it and give the table itself.")
            # Reading stops at the declared size, which was checked above.
            with archive.open(entry) as stream:
                files += _unpack(stream.read(entry.file_size), name, entry.filename, (*packing, "ZIP"))
            check_size(name, size=sum(len(file.data) for file in files))
        return files


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    """Read a whole stream. It is measured first, so that one over the limit is refused without filling memory."""
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        check_size(name, size=size)
    stream.seek(0)
    return stream.read(size)
