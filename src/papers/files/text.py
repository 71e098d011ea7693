"""Decode a text file, whichever program saved it."""

import codecs
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import IO

import charset_normalizer

from papers.errors import InputError, InputWarning
from papers.files import limits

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
BLOCK_BYTES = 2_000_000


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return ``content`` as text. A legacy code page can only be guessed, so that warns."""
    return "".join(text_blocks(io.BytesIO(content), encoding))


def text_blocks(file: IO[bytes], encoding: str | None = None) -> Iterator[str]:
    """Do the same for a file, and yield whole lines, a few megabytes at a time."""
    file.seek(0)
    marked = _marked_encoding(file.read(4))
    encoding = encoding or marked or _unmarked_encoding(file)
    try:
        bytes(4).decode(encoding, "ignore")
        if codecs.lookup(encoding).name in ("utf-16", "utf-32") and marked not in _MARKS.values():
            encoding = f"{codecs.lookup(encoding).name}-le"
        for lines, text in _blocks(file, encoding, "strict"):
            _refuse_binary(text, lines)
            yield text.replace("\ufeff", "")
    except LookupError:
        raise InputError(f"there is no text encoding called {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"it is not valid {encoding}: {error}") from None


def _blocks(file: IO[bytes], encoding: str, errors: str) -> Iterator[tuple[int, str]]:
    """Yield whole lines, each time with the number of those before them."""
    file.seek(0)
    decoder, rest, lines = codecs.getincrementaldecoder(encoding)(errors), "", 0
    while block := file.read(BLOCK_BYTES):
        text = rest + decoder.decode(block)
        # A carriage return at the very end may be half of a line's end.
        end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
        text, rest = text[:end], text[end:]
        if len(rest) > limits.LONGEST_LINE:
            _refuse_binary(rest, lines)
            limits.check_count(len(rest), limits.LONGEST_LINE, "characters in a line")
        if text:
            yield lines, text
            lines += text.count("\n")
    # DOS programs end a file with Ctrl-Z, and some loggers pad it with zeros.
    yield lines, (rest + decoder.decode(b"", final=True)).rstrip("\x1a\0")


def _refuse_binary(text: str, lines: int) -> None:
    if "\0" in text:
        line = lines + text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"it is a binary or damaged file: line {line} holds a zero byte")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    return _ZEROS.get("".join("0" if byte else "1" for byte in content[:4]))


def _unmarked_encoding(file: IO[bytes]) -> str:
    strays, letters, first_stray, sample = 0, 0, 0, b""
    for lines, text in _blocks(file, "utf-8", "surrogateescape"):
        _refuse_binary(text, lines)
        if text.isascii():
            continue
        if stray := re.search("[\udc80-\udcff]", text):
            first_stray = first_stray or lines + text.count("\n", 0, stray.start()) + 1
        own = len(text) - len(text.encode("utf-8", "ignore").decode()) if stray else 0
        strays, letters = (
            strays + own,
            letters + len(text) - len(text.encode("ascii", "ignore")) - own,
        )
        if len(sample) < _SAMPLE_BYTES:
            content = text.encode("utf-8", "surrogateescape").splitlines()
            sample += b"".join(line + b"\n" for line in content if not line.isascii())
    if not strays:
        return "utf-8"
    # Legacy text forms a valid UTF-8 letter only by rare accident.
    if letters > strays:
        raise InputError(
            f"line {first_stray} holds a byte that is not UTF-8, unlike the rest; retype it"
        )
    sample = sample[:-1][:_SAMPLE_BYTES]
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
    return encoding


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
