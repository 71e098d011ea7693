"""Decode a text file, whichever program saved it."""

import codecs
import re
import unicodedata
import warnings

import charset_normalizer

from papers.errors import InputError, InputWarning

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Where the zero bytes of two ASCII characters fall, in a wide encoding without a mark.
_ZEROS = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
# A few accented letters are too little for statistics, so the commonest code pages go first.
_LATIN_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "cp1250")
_COMMON_SIGNS = set("°±²³µ×·§€£–—‘’“”„«»\xa0")
_SAMPLE_BYTES = 100_000


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return ``content`` as text. A legacy code page can only be guessed, so that warns."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no text encoding called {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not valid {encoding}: {error}") from None
        text = _legacy_text(content)
    # DOS programs end a file with Ctrl-Z, and some loggers pad it with zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    _refuse_binary(text)
    return text


def _refuse_binary(text: str) -> None:
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"it is a binary or damaged file: line {line} holds a zero byte")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    return _ZEROS.get("".join("0" if byte else "1" for byte in content[:4]))


def _legacy_text(content: bytes) -> str:
    _refuse_binary(content.decode("latin-1").rstrip("\0"))
    partly = content.decode("utf-8", "surrogateescape")
    strays = list(re.finditer("[\udc80-\udcff]", partly))
    # Legacy text forms a valid UTF-8 letter only by rare accident.
    if len(re.findall("[\x80-\udc7f\udd00-\U0010ffff]", partly)) > len(strays):
        line = partly.count("\n", 0, strays[0].start()) + 1
        raise InputError(f"line {line} holds a byte that is not UTF-8, unlike the rest; retype it")
    sample = b"\n".join(
        line for line in content[: 50 * _SAMPLE_BYTES].splitlines() if not line.isascii()
    )[:_SAMPLE_BYTES]
    encoding = next((page for page in _LATIN_CODE_PAGES if _reads_as_latin(sample, page)), None)
    if encoding is None:
        best = charset_normalizer.from_bytes(sample).best()
        encoding = best.encoding if best else "latin-1"
    warnings.warn(
        f"the text is not UTF-8 and was read as {encoding}; if names look wrong, save the file as "
        "UTF-8 or give its encoding",
        InputWarning,
        stacklevel=2,
    )
    return decode(content, encoding)


def _reads_as_latin(sample: bytes, code_page: str) -> bool:
    text = sample.decode(code_page, errors="replace")
    foreign = {character for character in text if not character.isascii()} - _COMMON_SIGNS
    # The florin sign is a Latin letter by name only.
    if not all(c != "ƒ" and unicodedata.name(c, "").startswith("LATIN") for c in foreign):
        return False
    # A wrong page puts signs or capitals inside words, or makes whole words of accents.
    for before, middle, after in re.findall(r"(?=(.)([^\x00-\x7f])(.))", text):
        capital = middle.isupper() and (before.islower() or (before.isalpha() and after.islower()))
        if capital or (middle in "„“”³±" and before.isalpha() and after.isalpha()):
            return False
    return not re.search(r"[^\W\x00-\x7f]{4}", text)
