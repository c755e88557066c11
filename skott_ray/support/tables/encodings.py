"""Turning text in any common encoding into UTF-8."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from charset_normalizer import from_bytes

from skott_ray.errors import InputError

SAMPLE_BYTES = 256 * 1024

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp932", "euc_jp", "gb18030", "cp949", "big5", "cp1251", "cp1250", "mac_roman"]
_UNLIKE_WESTERN = re.compile(r"[^\x00-\x7f\xa0À-ÿŒœ€£¥©®™–—‘’‚“”„«»°ºª¿¡…•·´µ²]|[^\x00-\x7f]{4}")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Decoded:
    utf8: bytes
    encoding: str
    guessed: bool = False


def decode(data: bytes, name: str, encoding: str | None, known_headers: Callable[[str], int]) -> Decoded:
    """Decode a file. `known_headers` counts the headers in a text, which tells code pages apart where it can."""
    encoding = encoding or _marked_encoding(data)
    if encoding:
        try:
            return Decoded(data.decode(encoding).encode(), encoding)
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16, cp1252 or cp932.") from None
        except UnicodeError as error:
            raise InputError(f"{name} is not valid {encoding} ({error}). Save it again as UTF-8.") from None
    if data.isascii() or _decodes(data, "utf-8"):
        return Decoded(data, "utf-8")
    if _is_mostly_utf8(data):
        text = data.decode(errors="surrogateescape")
        text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return Decoded(text.encode(), "utf-8 with some cp1252", guessed=True)
    encoding = _guess_code_page(data, known_headers)
    return Decoded(data.decode(encoding, "replace").encode(), encoding, guessed=True)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte beside each digit and separator.
    even, odd = data[:4096:2], data[1:4096:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 > 5 * low.count(0):
            return encoding
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _foreign_lines(data: bytes) -> bytes:
    """A sample of the lines that are not plain ASCII."""
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    lines = data[start : start + SAMPLE_BYTES].splitlines()
    if start + SAMPLE_BYTES < len(data):
        lines = lines[:-1]
    return b"\n".join(line for line in lines if not line.isascii())


def _is_mostly_utf8(data: bytes) -> bool:
    text = _foreign_lines(data).decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    return data.startswith(codecs.BOM_UTF8) or len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * strays


def _guess_code_page(data: bytes, known_headers: Callable[[str], int]) -> str:
    sample = _foreign_lines(data)
    scores = {
        page: known_headers(data[: SAMPLE_BYTES // 16].decode(page, "replace"))
        for page in _CODE_PAGES
        if _decodes(sample, page)
    }
    pages = [page for page, score in scores.items() if score == max(scores.values())]
    # Statistics go wrong on a few accented letters, and those are the usual case.
    if len(pages) == 1 or (pages[0] == "cp1252" and not _UNLIKE_WESTERN.search(sample.decode("cp1252"))):
        return pages[0]
    words = b" ".join(dict.fromkeys(word for word in re.split(rb'[,;\t"\n]', sample) if not word.isascii()))
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else pages[0]
