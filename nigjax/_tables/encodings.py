"""The encoding of a text file, from its first bytes."""

import codecs
import functools
import re
from typing import NamedTuple

HEAD_BYTES = 1 << 16
_AS_WINDOWS_1252 = "nigjax-windows-1252"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "gb18030", "cp950", "cp932", "cp949", "cp1251")
# Windows adds characters to these, which the plain codecs lack.
_AS_ON_WINDOWS = {"big5": "cp950", "big5hkscs": "cp950"}


class Encoding(NamedTuple):
    """A codec's name, and that of its handler of errors."""

    name: str
    errors: str = "replace"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


@functools.lru_cache(16)
def _code_page(words: bytes) -> str:
    import chardet

    found = chardet.detect(words, include_encodings=_CODE_PAGES)["encoding"]
    name = codecs.lookup(found or "cp1252").name
    return _AS_ON_WINDOWS.get(name, name)


def _foreign_words(head: bytes) -> bytes:
    """Return the cells that are not UTF-8, if they may be in another script than Latin.

    The digits around them would drown them in the detector's counts.
    """
    cells = dict.fromkeys(x for x in re.split(rb'[,;\t\r\n"]', head) if not x.isascii())
    others = [x for x in cells if x.decode(errors="ignore").encode() != x]
    words = b"\n".join(others)
    return words if 2 * len(others) > len(cells) and re.search(rb"[\x80-\xff]{2}", words) else b""


def encoding_of(head: bytes) -> Encoding:
    """Choose an encoding. In UTF-8, a byte that does not fit is read as Windows-1252."""
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return Encoding(name)
    if head.count(0) > len(head) / 4:
        return Encoding("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    words = b"" if head.isascii() or head.startswith(codecs.BOM_UTF8) else _foreign_words(head)
    if words and (name := _code_page(words)) != "cp1252":
        return Encoding(name)
    return Encoding("utf-8-sig", _AS_WINDOWS_1252)
