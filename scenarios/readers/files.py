"""A user's file, and its text, whatever encoding and line ends it was saved with.

It is held in memory, so that it can be saved with a run or sent to a worker.
"""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self

from loadside.basics.errors import InputError, option

MAX_FILE_BYTES = 1_000_000_000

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
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
_CHOOSE = (
    f"set {option('encoding')} to one such as utf-8, cp1252 (Western), cp1251 (Cyrillic), "
    "gb18030 (Chinese), cp932 (Japanese) or cp949 (Korean)"
)


@dataclass(frozen=True)
class InputFile:
    """A file's bytes, the name by which messages call it, and what its user said of it."""

    name: str
    data: bytes = field(repr=False)
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read a file whole, or say why not."""
        try:
            file = Path(path).expanduser()
            if not file.is_file():
                found = "is not a file" if file.exists() else "does not exist"
                if not str(path).isprintable():  # TOML reads the \t of "data\test.csv" as a tab
                    raise InputError(f"{str(path)!r} {found}: write the path with /, not \\")
                raise InputError(f"{path} {found}: check the path")
            if (size := file.stat().st_size) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path} has {size / 1e6:,.0f} MB, and the limit is "
                    f"{MAX_FILE_BYTES / 1e6:,.0f} MB: keep only the part that you need"
                )
            return cls(str(path), file.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None


class Text(NamedTuple):
    """A file's text, the encoding that it was read in, and any doubt about that."""

    content: str
    encoding: str
    notes: list[str]


def decode(file: InputFile) -> str:
    """Return a file's text, with no byte-order mark and with every line ending in a line feed."""
    return read_text(file).content


def read_text(file: InputFile) -> Text:
    """Decode a file in the encoding that its user gave, or that it marks, or else the likeliest."""
    if file.encoding is not None:
        text = _decode_as(file, file.encoding)
    elif wide := _wide_encoding(file.data):
        try:
            text = Text(file.data.decode(wide), wide.upper(), [])
        except UnicodeDecodeError:
            raise InputError(
                f"{file.name} starts as {wide.upper()} text but is damaged or cut short: "
                "save it again as UTF-8"
            ) from None
    else:
        text = _decode_eight_bit(file)
    return text._replace(content=_plain_lines(text.content, file.name))


def _decode_as(file: InputFile, encoding: str) -> Text:
    try:
        marked = file.data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if not marked or codecs.lookup(encoding).name.startswith("utf"):
            return Text(file.data.decode(encoding), encoding, [])
        fault = "is marked as Unicode"
    except UnicodeDecodeError as error:
        line = file.data.count(b"\n", 0, error.start) + 1
        fault = f"has other bytes at line {line}"
    except (LookupError, ValueError):
        raise InputError(f"there is no encoding {encoding!r}: {_CHOOSE}") from None
    raise InputError(
        f"{file.name} is not in {encoding}, as it {fault}: change {option('encoding')}, "
        "or leave it out"
    )


def _plain_lines(text: str, name: str) -> str:
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # loggers pad; DOS marks the end
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} is not a text file, or is damaged at line {line}: save it as UTF-8 text"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    lanes = [data[k:4000:4] for k in range(4)]
    mostly_zero = ["1" if 2 * lane.count(0) > len(lane) else "0" for lane in lanes]
    return _ZEROS.get("".join(mostly_zero))


def _decode_eight_bit(file: InputFile) -> Text:
    data = file.data.removeprefix(codecs.BOM_UTF8)
    try:
        return Text(data.decode(), "UTF-8", [])
    except UnicodeDecodeError as error:
        first_odd = error.start
    if declared := _DECLARED.match(data):
        with suppress(LookupError, ValueError):
            return Text(data.decode(declared[1].decode()), declared[1].decode(), [])

    encoding = _likeliest_encoding(data[max(first_odd - 1000, 0) :][:200_000])
    content = data.decode(encoding, errors="replace")
    odd_word = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", content[max(first_odd - 12, 0) :])
    example = f", which gives {odd_word[0]!r}" if odd_word else ""
    problem = "has bytes that are not UTF-8" if encoding == "UTF-8" else "is not UTF-8"
    note = (
        f"{file.name} {problem}, and its encoding was guessed to be {encoding}{example}. "
        f"If that is wrong, {_CHOOSE}."
    )
    return Text(content, encoding, [note])


def _likeliest_encoding(data: bytes) -> str:
    as_utf8 = data.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        return "UTF-8"  # with a stray byte
    odd_lines = [line for line in data.splitlines() if not line.isascii()]
    return _code_page(b"\n".join(odd_lines)[:20_000])


def _code_page(sample: bytes) -> str:
    """Guess a code page by spelling first: charset-normalizer misjudges a few lone accents."""
    misspelt = {
        page: _misspelt_share(sample.decode(page, errors="replace"), letters)
        for page, letters in _LATIN_PAGES.items()
    }
    best = min(misspelt, key=misspelt.__getitem__)
    if misspelt[best] < 0.1:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=[*_OTHER_PAGES, "cp1252", "cp1254"]).best()
    return match.encoding if match else best


def _misspelt_share(text: str, letters: str) -> float:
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
