"""The one place where a file's bytes become text."""

import codecs
import logging
import os
import re

from bpc.core.errors import InputError

logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 256 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it has to be tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 950)] + ["gb18030"]
# What other alphabets turn into when they are read as Western European.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4}|[A-Za-z][³¹¿¾£¯¥][a-z]")
_SAMPLE_BYTES = 2**16


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return a file's content, refusing one above `MAX_FILE_BYTES` without reading it."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            # A pipe states no size, so the read is bounded too.
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    return content


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """Return a file's text, with every line ending turned into a newline."""
    return decode(read_bytes(path), str(path), encoding)


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else `encoding`, else UTF-8, else the likeliest Windows code page."""
    encoding = _marked_encoding(content) or encoding or _unmarked_encoding(content, source)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{source}: there is no text encoding called {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"{source}: the file is not {encoding} text: {error}") from None
    if "\0" in text:
        raise InputError(f"{source}: the file is binary, not text")
    # Old DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty")
    return text


def _marked_encoding(content: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)


def _unmarked_encoding(content: bytes, source: str) -> str:
    sample = content[:_SAMPLE_BYTES]
    if b"\0" in sample:
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
            return "utf-16-le" if odd > even else "utf-16-be"
        raise InputError(f"{source}: the file is binary, not text")
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        start = content.rfind(b"\n", 0, error.start) + 1
        if _is_mostly_utf8(content):
            line = content.count(b"\n", 0, start) + 1
            raise InputError(
                f"{source}, line {line}: the file is UTF-8 but for a stray byte here; "
                "retype that line, or give the encoding (--encoding)"
            ) from None
        encoding = _likeliest_code_page(content[start : start + _SAMPLE_BYTES])
        logger.warning(
            "%s is not UTF-8 and was read as %s; if names look wrong, give its encoding (--encoding)",
            source,
            encoding,
        )
        return encoding
    return "utf-8"


def _is_mostly_utf8(content: bytes) -> bool:
    text = content[: 16 * _SAMPLE_BYTES].decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - broken > 2 * broken


def _likeliest_code_page(sample: bytes) -> str:
    # A few accented names are too little for statistics, which then pick exotic code pages.
    western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _GARBLED.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join([word for word in re.findall(rb"[^\s,;]+", sample) if not word.isascii()][:500])
    # Korean's code page accepts nearly any pair of bytes, so it competes only for everyday syllables.
    korean = re.fullmatch(r"[\x00-\x7f\uac00-\ud7a3]*", words.decode("euc_kr", "replace"))
    best = from_bytes(words, cp_isolation=_CODE_PAGES + ["cp949"] * bool(korean)).best()
    return best.encoding if best else "cp1252"
