"""Getting at the bytes of a file, through ZIP and gzip, within the size limit."""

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
_CHUNK = 256 * 1024

_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip),
    b"BZh9": ("bzip2", bz2),
    b"\xfd7zXZ\x00": ("xz", lzma),
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Payload:
    """An unpacked file. Its kind comes from its content, since extensions often lie."""

    data: bytes
    kind: Literal["text", "workbook", "parquet"]
    member: str
    packing: tuple[str, ...]


def unpack(path: Path) -> list[Payload]:
    """The file itself, or the files packed in it."""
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
        return _unpack(data, str(path), "", ())
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Download it again, or unpack it yourself.") from None


def check_size(name: str, *, size: int = 0, rows: int = 0) -> None:
    if size > MAX_BYTES or rows > MAX_ROWS:
        raise InputError(
            f"{name} is too large: the limit is {MAX_BYTES / 1024**3:g} GiB unpacked and {MAX_ROWS:,} rows. "
            "Export fewer days or columns, or leave out breakdowns such as creative and device."
        )


def _unpack(data: bytes, name: str, member: str, packing: tuple[str, ...]) -> list[Payload]:
    if len(packing) > _MAX_NESTING:
        raise InputError(f"{name} holds archives within archives. Unpack it and give the table itself.")
    for magic, (label, codec) in _STREAMS.items():
        if data.startswith(magic):
            with codec.open(io.BytesIO(data)) as stream:
                return _unpack(_read_within_limit(stream, name), name, member, (*packing, label))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unzip(data, name, member, packing)
    if data.startswith(_OLD_EXCEL):
        return [Payload(data, "workbook", member, packing)]
    return [Payload(data, "parquet" if data.startswith(b"PAR1") else "text", member, packing)]


def _unzip(data: bytes, name: str, member: str, packing: tuple[str, ...]) -> list[Payload]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, size=sum(entry.file_size for entry in archive.infolist()))
        if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
            return [Payload(data, "workbook", member, packing)]
        payloads: list[Payload] = []
        for entry in archive.infolist():
            if entry.is_dir() or any(
                part.startswith((".", "__MACOSX")) for part in PurePosixPath(entry.filename).parts
            ):
                continue
            if entry.flag_bits & 1:
                raise InputError(f"{name} is protected by a password. Unpack it and give the table itself.")
            # Reading stops at the declared size, which was checked above.
            with archive.open(entry) as stream:
                payloads += _unpack(stream.read(entry.file_size), name, entry.filename, (*packing, "ZIP"))
            check_size(name, size=sum(len(payload.data) for payload in payloads))
        return payloads


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    """Measure first, so that a stream over the limit is refused without filling memory."""
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_size(name, size=size)
    stream.seek(0)
    return stream.read(size)
