"""Split a script into tokens.

No grammar can say what a space means in MATLAB: ``[1 -2]`` has two cells and ``[1 - 2]`` has one.
So the commas that spaces stand for are put in here.
"""

import re
from collections.abc import Iterator

from lark import Token

from papers.files.matlab import bounds
from papers.files.matlab.bounds import refusal

_KEYWORDS = {word: f"_{word.upper()}" for word in ("function", "if", "elseif", "else", "for")}
_KEYWORDS |= dict.fromkeys(("end", "endif", "endfor", "endfunction"), "_END") | {"return": "RETURN"}
_REFUSED = {"while", "switch", "try", "break", "continue", "global", "persistent", "parfor"}
_MARKS = {
    **{"(": "_OPEN", ")": "_CLOSE", "[": "MATRIX", "]": "_MATRIX_END", "{": "BRACE"},
    **{"}": "_BRACE_END", "=": "_EQUALS", ".": "_DOT", ":": "COLON", "~": "NOT"},
    **{"||": "ELSE_OR", "&&": "THEN_AND", "|": "OR", "&": "AND"},
    **dict.fromkeys(("+", "-"), "SIGN"),
    **dict.fromkeys(("*", "/", ".*", "./"), "TIMES"),
    **dict.fromkeys(("^", ".^"), "POWER"),
    **dict.fromkeys(("'", ".'"), "TRANSPOSE"),
    **dict.fromkeys(("==", "~=", "<", "<=", ">", ">="), "COMPARE"),
}
_PARTNERS = {")": "(", "]": "[", "}": "{"}
_ENDS_A_VALUE = {"NUMBER", "NAME", "TEXT", "LAST", "TRANSPOSE"}
_ENDS_A_VALUE |= {"_CLOSE", "_MATRIX_END", "_BRACE_END"}

# Possessive groups, such as (a)*+, match wrongly before Python 3.11.5; atomic ones do not.
_SPACE = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_STARTS_A_CELL = re.compile(r"""[\w'"(\[{]|\.\d|~(?!=)|[+-](?!\s|\.\.\.)""")
_PLAIN = r"(?>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
# Longer rows are rare, and go cell by cell.
_ROW = re.compile(rf"{_PLAIN}(?>(?:[ \t]*,|[ \t])[ \t]*+{_PLAIN}){{0,999}}(?=[ \t]*+[;\n\]%])")
_TEXT = re.compile(r"""'(?>[^'\n]++|'')*'(?!')|"(?>[^"\n]++|"")*"(?!")""")
_COMMAND = re.compile(r"(?:clear|clc|close|format|warning)(?: +[A-Za-z]\w*+)*(?=[ \t]*+[;,\n%])")
_WORD = re.compile(
    r"(?P<NUMBER>(?>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)"
    r"(?!\w|\.[0-9]))|(?P<NAME>[A-Za-z]\w*+|~(?=\s*+[,\]]))|\.[*/^']|[=~<>]=|\|\||&&|\w[\w.]*+|.",
    re.DOTALL,
)


def tokens(script: str) -> Iterator[Token]:
    """Yield the tokens, each with its line."""
    scanner = _Scanner(_without_block_comments(re.sub(r"\r{1,2}\n|\r", "\n", script)) + "\n")
    for count, token in enumerate(scanner):
        if count > bounds.MOST_TOKENS:
            cause = f"the file has more than the limit of {bounds.MOST_TOKENS:,} words and signs"
            raise refusal(scanner.line, cause)
        yield token


def _without_block_comments(script: str) -> str:
    """Turn each line of such a comment into an ordinary one."""
    parts, depth, done = [], 0, 0
    for mark in _BLOCK_MARK.finditer(script):
        if mark[1] == "{":
            if not depth:
                parts.append(script[done : mark.start()])
                done = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                parts.append("%\n" * script.count("\n", done, mark.end()) + "%")
                done = mark.end()
    if depth:
        raise refusal(script.count("\n", 0, done) + 1, "this %{ is never closed")
    return "".join(parts) + script[done:]


class _Scanner:
    def __init__(self, script: str) -> None:
        self.script, self.place, self.line = script, 0, 1
        self.last = "_STOP"
        self.open: list[Token] = []

    def __iter__(self) -> Iterator[Token]:
        while True:
            space = self._take(_SPACE)
            self.line += space.count("\n")
            if self.place == len(self.script):
                break
            parts_cells = space and self._in_matrix and self.last in _ENDS_A_VALUE
            if parts_cells and _STARTS_A_CELL.match(self.script, self.place):
                yield self._token("_COMMA", " ")
            yield self._next()
        if self.open:
            raise refusal(self.open[-1].line or 1, f"this {self.open[-1]} is never closed")

    @property
    def _in_matrix(self) -> bool:
        return bool(self.open) and self.open[-1].value != "("

    def _take(self, pattern: re.Pattern[str]) -> str:
        if not (found := pattern.match(self.script, self.place)):
            return ""
        self.place = found.end()
        return found[0]

    def _token(self, kind: str, text: str) -> Token:
        self.last = kind
        return Token(kind, text, line=self.line)

    def _next(self) -> Token:
        if self.last in ("MATRIX", "_ROW_END") and self.open[-1].value == "[":
            if row := self._take(_ROW):
                return self._token("ROW", row)
        elif self.last == "_STOP" and (command := self._take(_COMMAND)):
            return self._token("COMMAND", command)
        first = self.script[self.place]
        if first == '"' or (first == "'" and self.last not in _ENDS_A_VALUE):
            if not (text := self._take(_TEXT)):
                raise refusal(self.line, "a quotation mark is never closed")
            return self._token("TEXT", text[1:-1].replace(2 * first, first))
        found = _WORD.match(self.script, self.place)
        assert found
        self.place, word = found.end(), found[0]
        if found.lastgroup:
            return self._token(self._kind_of_word(word, found.lastgroup), word)
        return self._separator(word) if word in ",;\n" else self._mark(word)

    def _kind_of_word(self, word: str, kind: str) -> str:
        if self.last == "_DOT":
            return kind
        if word in _REFUSED:
            raise refusal(self.line, f"{word!r} is not among the statements that are evaluated")
        return "LAST" if word == "end" and self.open else _KEYWORDS.get(word, kind)

    def _separator(self, mark: str) -> Token:
        if self.open and mark != "," and not self._in_matrix:
            raise refusal(self.open[-1].line or 1, "this ( is never closed")
        kind = "_STOP" if not self.open else "_COMMA" if mark == "," else "_ROW_END"
        token = self._token(kind, mark)
        self.line += mark == "\n"
        return token

    def _mark(self, mark: str) -> Token:
        if mark not in _MARKS:
            raise refusal(self.line, f"{mark[:40]!r} is not understood")
        token = self._token(_MARKS[mark], mark)
        if mark in _PARTNERS.values():
            self.open.append(token)
            if len(self.open) > bounds.MOST_BRACKETS:
                cause = f"brackets are nested more than the limit of {bounds.MOST_BRACKETS} deep"
                raise refusal(self.line, cause)
        elif mark in _PARTNERS and not (self.open and self.open.pop().value == _PARTNERS[mark]):
            raise refusal(self.line, f"this {mark} closes no {_PARTNERS[mark]}")
        return token
