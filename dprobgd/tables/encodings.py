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
        raise InputError("this is not a CSV, TSV, gzip, Parquet or xlsx file")
    try:
        decode_start(head, "utf-8")
    except UnicodeDecodeError:
        return code_page(head), 0
    return "utf-8", 0


def code_page(data: bytes) -> str:
    """The likeliest Windows code page. Western text is too sparse in clues for a detector."""
    words = b"\n".join(
        [line for line in data.splitlines()[:-1] or [data] if not line.isascii()][:2000]
    )
    words = words or data
    as_utf8 = words.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        broken = next(line for line in as_utf8.splitlines() if "\ufffd" in line)
        raise InputError(f"the text is UTF-8 but for a stray byte in the line {broken[:60]!r}")
    western = words.decode("cp1252", errors="replace")
    if not re.search(r"\ufffd|[^\x00-\x7f]{3}|[A-Za-z][¹³¥£¾¿æ][a-z]", western):
        return "cp1252"
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise InputError("the text is not UTF-8 and its code page is unclear; pass --encoding")
    return best.encoding
