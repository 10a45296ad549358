"""Any common encoding and line end, as UTF-8 with line feeds."""

import codecs
import re

from drivers.logfiles.notes import Notes, count, setting
from drivers.logfiles.table import NoTableError
from models.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1256"]
_HEAD_BYTES = 2**16


def to_utf8(raw: bytes, label: str, told: str | None, notes: Notes) -> bytes:
    encoding = _marked(raw) or told or _guess(raw, label, notes)
    if encoding != "utf-8" or not raw.isascii():
        try:
            raw = raw.decode(encoding, "replace").replace("\ufeff", "").encode(errors="replace")
        except ValueError:
            raise InputError(f"{label}: not text in {encoding}; give {setting('encoding', 'NAME')}") from None
    head = raw[:_HEAD_BYTES]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise NoTableError(f"{label}: not text, a workbook or Parquet; export the log as CSV")
    if b"\0" in raw:
        # A power cut leaves a run of zeros where the last lines were to go.
        notes.add(
            "damage", f"{label}: skipped {count(raw.count(0), 'zero byte')}, left by an unfinished write"
        )
        raw = re.sub(rb"\0+", b"\n", raw)
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.rstrip(b"\x1a")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:200:2].count(0), raw[1:200:2].count(0)
    if max(even, odd) > min(len(raw), 200) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(raw: bytes, label: str, notes: Notes) -> str:
    if raw.isascii():
        return "utf-8"
    text = raw.decode(errors="replace")
    broken = text.count("\ufffd")
    if broken * 3 <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    # Western words have an accent here and there; other scripts have whole words beyond ASCII.
    lines = [line for line in raw[:_HEAD_BYTES].splitlines() if re.search(rb"[\x80-\xff]{4}", line)]
    if not lines:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(lines), cp_isolation=_OTHER_SCRIPTS).best()
    encoding = best.encoding if best else "cp1252"
    notes.add(
        "encodings", f"{label}: read as {encoding}; if names look wrong, give {setting('encoding', 'NAME')}"
    )
    return encoding
