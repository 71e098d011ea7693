"""The grammar of what is evaluated, with MATLAB's order of operators."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedToken
from lark.lexer import Lexer

from papers.files.matlab.bounds import refusal
from papers.files.matlab.tokens import tokens

# A power with a sign, such as 2^-1, takes no further power: MATLAB and Octave group that apart.
_GRAMMAR = r"""
start: _STOP* (header block (_END _STOP*)? | script)?
script: statement (_STOP statement?)* -> block
header: _FUNCTION ((reference | matrix) _EQUALS)? reference _STOP
block: statement? (_STOP statement?)*
?statement: reference _EQUALS expression -> assignment
    | matrix _EQUALS reference -> unpacking
    | reference -> call
    | COMMAND -> command
    | RETURN -> return
    | _IF expression block (_ELSEIF expression block)* (_ELSE block)? _END -> if
    | _FOR (NAME _EQUALS expression | _OPEN NAME _EQUALS expression _CLOSE) block _END -> for

?expression: both | expression ELSE_OR both -> lazy
?both: any | both THEN_AND any -> lazy
?any: all | any OR all -> binary
?all: comparison | all AND comparison -> binary
?comparison: span | comparison COMPARE span -> binary
?span: sum | sum COLON sum (COLON sum)? -> range
?sum: product | sum SIGN product -> binary
?product: factor | product TIMES factor -> binary
?factor: power | (SIGN | NOT) factor -> unary | power POWER signed -> binary
signed: SIGN operand -> unary
?power: operand | power POWER operand -> binary | power TRANSPOSE -> transposed
?operand: NUMBER | TEXT | LAST | reference | matrix | cells | _OPEN expression _CLOSE

reference: NAME (_DOT NAME)* (arguments | content)?
arguments: _OPEN (_argument (_COMMA _argument)*)? _CLOSE
content: BRACE _argument (_COMMA _argument)* _BRACE_END
_argument: expression | COLON
matrix: MATRIX row? (_ROW_END row?)* _MATRIX_END
cells: BRACE row? (_ROW_END row?)* _BRACE_END
?row: ROW | expression (_COMMA expression)* _COMMA? -> entries

%declare NUMBER NAME TEXT LAST ROW COMMAND RETURN MATRIX BRACE COLON NOT SIGN TIMES POWER TRANSPOSE
%declare COMPARE AND OR THEN_AND ELSE_OR _FUNCTION _IF _ELSEIF _ELSE _FOR _END _STOP _COMMA _DOT
%declare _EQUALS _OPEN _CLOSE _MATRIX_END _BRACE_END _ROW_END
"""

Node = Any
"""A lark ``Tree`` or ``Token``."""


class _Tokens(Lexer):
    def __init__(self, _: Any) -> None:
        pass

    def lex(self, script: Any) -> Iterator[Token]:  # type: ignore[override]
        return tokens(script)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer=_Tokens)


def parse(script: str) -> tuple[Node | None, Node]:
    """Return the function's header, if the script has one, and its block of statements."""
    try:
        tree = _parser().parse(script)
    except UnexpectedToken as error:
        raise refusal(error.token.line or 1, _unexpected(error.token)) from None
    *header, block = tree.children or [Tree("block", [])]
    return header[0] if header else None, block


def _unexpected(token: Token) -> str:
    if token.type == "$END":
        return "the file ends within a statement, or an 'end' is missing"
    if token.type == "_FUNCTION":
        return "a file may define one function only, at its start"
    return "the statement is incomplete" if token == "\n" else f"{token[:40]!r} is out of place"
