"""Keep a number that the run could not measure out of its sentences."""

import re

WORDS = "undecided here"
# What such a number turns into in an f-string. The first character is invisible.
MARK = f"\N{INVISIBLE SEPARATOR}{WORDS}"
REASON = "the trials are too few, or there is nothing to measure"

_END_OF_SENTENCE = re.compile(r"(?<=[.?!])\s+(?=[A-Z*$(])")


def spoken(text: str) -> str:
    """Drop each sentence that holds such a number, and say so once in its paragraph."""
    paragraphs = re.split(r"\n\s*\n", text)
    return "\n\n".join(_without(each) if MARK in each else each for each in paragraphs)


def in_words(text: str) -> str:
    """Leave the words in the number's place, where a sentence or a cell must stay."""
    return text.replace(MARK, WORDS)


def _without(paragraph: str) -> str:
    kept = [sentence for sentence in _END_OF_SENTENCE.split(paragraph) if MARK not in sentence]
    kept = [f"{each}." if each[-1:].isalnum() else each for each in kept]  # A note may lack it.
    return " ".join([*kept, f"{'The rest' if kept else 'This'} is {WORDS}: {REASON}."])
