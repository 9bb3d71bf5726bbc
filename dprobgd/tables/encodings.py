"""The encoding of a text file."""

import codecs
import re

from charset_normalizer import from_bytes

from dprobgd.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]


def decode_start(data: bytes, encoding: str) -> str:
    """Decode the start of a file, which may end in the middle of a character."""
    return codecs.getincrementaldecoder(encoding)().decode(data)


def detect(head: bytes, given: str | None) -> tuple[str, int]:
    """The encoding, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"--encoding {given!r} is not a known encoding") from None
        name = codecs.lookup(given).name
        return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(
            name, name
        ), 0
    even, odd = (head[start:4096:2].count(0) / len(head[:4096]) for start in (0, 1))
    if max(even, odd) > 0.2 > 10 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), 0
    if b"\0" in head:
        raise InputError("this is not a CSV, TSV, gzip, Parquet or xlsx file: it holds a NUL byte")
    try:
        decode_start(head, "utf-8")
    except UnicodeDecodeError:
        return code_page(head), 0
    return "utf-8", 0


def code_page(data: bytes) -> str:
    """The likeliest Windows code page, by the bulk of the lines that are not ASCII."""
    lines = [line for line in data.splitlines() if not line.isascii()][:2000]
    as_utf8 = [line.decode(errors="replace") for line in lines]
    broken = [line for line in as_utf8 if "\ufffd" in line]
    # Otherwise one row's bytes would change how every other row is read.
    if broken and len(lines) - len(broken) >= max(3, len(lines) / 50):
        raise InputError(f"the text is UTF-8 but for a stray byte in the line {broken[0][:60]!r}")
    # Western text has too few clues for a detector, so it is assumed unless it reads oddly.
    odd = re.compile(r"\ufffd|[^\x00-\x7f]{3}|[A-Za-z][¹³¥£¾¿][a-z]")
    if sum(bool(odd.search(line.decode("cp1252", "replace"))) for line in lines) <= len(lines) / 10:
        return "cp1252"
    best = from_bytes(b"\n".join(lines[:-1] or lines), cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise InputError("the text is not UTF-8 and its code page is unclear; pass --encoding")
    return best.encoding
