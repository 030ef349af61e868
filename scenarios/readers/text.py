"""Turns a file's bytes into text, whatever encoding and line ends it was saved with."""

import codecs
import re

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which of every four bytes are zero, in text that is mostly digits and Latin letters.
_ZEROS = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}

_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_LATIN_PAGES = {
    "cp1252": _WESTERN,
    "cp1250": "áäąăâčćçďéěęëíîĺľłńňóôöőŕřšśşťţúůüűýžźżß",
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
}
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_SIGNS = "€£¥§©®°±²³µ·×½¼¾«»“”„‘’–—…•¿¡ºª\xa0"
_WORD_SIGNS = "’–—·°\xa0"


def decode(file: InputFile) -> str:
    """Return a file's text, with no byte-order mark and with every line ending in a line feed."""
    if encoding := _wide_encoding(file.data):
        try:
            text = file.data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"{file.name} starts as {encoding.upper()} text but is damaged or cut short: "
                "save it again as UTF-8"
            ) from None
    else:
        text = _narrow_text(file.data.removeprefix(codecs.BOM_UTF8))
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # loggers pad; DOS marks the end
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{file.name} is not a text file, or is damaged at line {line}: save it as UTF-8 text"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    lanes = [data[k:4000:4] for k in range(4)]
    return _ZEROS.get("".join("01"[2 * lane.count(0) > len(lane)] for lane in lanes))


def _narrow_text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        start = max(error.start - 1000, 0)
    nearby = data[start : start + 200_000]
    as_utf8 = nearby.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        return data.decode(errors="replace")  # UTF-8 with a stray byte
    sample = b"\n".join(line for line in nearby.splitlines() if not line.isascii())[:20_000]
    return data.decode(_code_page(sample), errors="replace")


def _code_page(sample: bytes) -> str:
    """Statistics misjudge a few accents among digits, so spelling is tried first."""
    oddness = {
        page: _oddness(sample.decode(page, errors="replace"), letters)
        for page, letters in _LATIN_PAGES.items()
    }
    best = min(oddness, key=oddness.__getitem__)
    if oddness[best] < 0.1:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=[*_OTHER_PAGES, "cp1252", "cp1254"]).best()
    return match.encoding if match else best


def _oddness(text: str, letters: str) -> float:
    """The share of characters beyond ASCII that no word in these letters would have there."""
    odd = []
    for match in re.finditer("[^\0-\x7f]", text):
        char, at = match[0], match.start()
        before, after = text[at - 1 : at], text[at + 1 : at + 2]
        if char.lower() in letters:
            odd.append((char.isupper() and before.islower()) or _all_accents(text[at : at + 4]))
        else:
            in_word = before.isalpha() and after.isalpha()
            odd.append(char not in (_WORD_SIGNS if in_word else _SIGNS))
    return sum(odd) / max(len(odd), 1)


def _all_accents(letters: str) -> bool:
    return len(letters) == 4 and not any(map(str.isascii, letters))
