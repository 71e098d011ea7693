"""The value of an expression."""

from collections.abc import Mapping, Sequence

import numpy as np
from lark import Token

from papers.files.matlab import values
from papers.files.matlab.bounds import Budget, ScriptError, check_depth
from papers.files.matlab.functions import Function
from papers.files.matlab.indexing import extents, part_of
from papers.files.matlab.syntax import Node
from papers.files.matlab.values import Value, in_a_cell, one_number, scalar, truths


def split(reference: Node) -> tuple[list[str], Node | None]:
    """Return the names of ``a.b(c)``, and its brackets if it has any."""
    *names, last = reference.children
    if isinstance(last, Token):
        return [str(name) for name in reference.children], None
    return [str(name) for name in names], last


class Evaluator:
    def __init__(self, functions: Mapping[str, Function]) -> None:
        self.functions, self.budget = functions, Budget()
        self.variables: dict[str, Value] = {}
        # That of the token which was last looked at.
        self.line = 1
        # The line of each row of the matrix that was last written out.
        self.row_lines: list[int] = []
        self._depth = 0
        # What ``end`` stands for in each index that is under way.
        self._ends: list[int] = []

    def value(self, node: Node) -> Value:
        self.budget.step()
        self._depth += 1
        check_depth(self._depth)
        result = self._literal(node) if isinstance(node, Token) else _RULES[node.data](self, node)
        self._depth -= 1
        # What is done with a value next takes a time in proportion to its size.
        self.budget.allow(*getattr(result, "shape", ()))
        return result

    def at(self, token: Token) -> str:
        self.line = token.line or self.line
        return token.value

    def indices(self, array: Value, brackets: Node) -> list[Value]:
        nodes, indices = brackets.children[brackets.data == "content" :], []
        for node, extent in zip(nodes, extents(array, len(nodes)), strict=True):
            self._ends.append(extent)
            is_colon = isinstance(node, Token) and node.type == "COLON"
            indices.append(None if is_colon else self.value(node))
            self._ends.pop()
        return indices

    def results(self, reference: Node) -> Sequence[Value]:
        """Call a function."""
        name, (names, brackets) = self.at(reference.children[0]), split(reference)
        if name in self.variables:
            raise ScriptError(f"{name} is a variable, and so has one value only")
        if name not in self.functions:
            raise ScriptError(f"{name} is no variable, and no function that is evaluated")
        if len(names) > 1 or (brackets and brackets.data == "content"):
            raise ScriptError(f"the function {name} takes round brackets only")
        arguments = [self.value(node) for node in brackets.children] if brackets else []
        return self.functions[name](arguments, self.budget)

    def _literal(self, token: Token) -> Value:
        text = self.at(token)
        if token.type == "NUMBER":
            return scalar(float(text.lower().replace("d", "e")))
        if token.type == "ROW":
            self.budget.allow(len(text) / 2)
            return np.fromstring(text.replace(",", " "), sep=" ")[None]
        if token.type == "TEXT":
            return text
        if token.type == "LAST" and self._ends:
            return scalar(self._ends[-1])
        raise ScriptError(f"{text!r} stands outside an index")

    def _reference(self, node: Node) -> Value:
        (names, brackets), holder = split(node), self.variables
        if self.at(node.children[0]) not in holder:
            return self.results(node)[0]
        for depth, name in enumerate(names, 1):
            if not (isinstance(holder, dict) and name in holder):
                raise ScriptError(f"{'.'.join(names[:depth])} has no value")
            holder = holder[name]
        if brackets is None:
            return holder
        part = part_of(np.asarray(holder), self.indices(holder, brackets), self.budget)
        if brackets.data != "content":
            return part
        if not (values.is_cells(part) and part.size == 1):
            raise ScriptError("braces take one cell of a cell array")
        return part[0, 0]

    def _matrix(self, node: Node) -> Value:
        opening, *nodes = node.children
        rows, lines, width = [], [], None
        self.at(opening)
        for row in nodes:
            rows.append(self._row(row, in_cells=node.data == "cells"))
            height, length = getattr(rows[-1], "shape", (1, 1))
            if length and (width := width or length) != length:
                raise ScriptError(f"this row has {length} columns, but the first has {width}")
            lines += [self.line] if height == 1 else []
        self.row_lines = lines
        if node.data == "cells" and not rows:
            return np.empty((0, 0), object)
        return values.stacked(rows, self.budget)

    def _row(self, row: Node, in_cells: bool) -> Value:
        if isinstance(row, Token):
            return self.value(row)
        parts = [self.value(node) for node in row.children]
        if in_cells:
            parts = [in_a_cell(values.copied(part, self.budget)) for part in parts]
        return values.side_by_side(parts, self.budget)

    def _binary(self, node: Node) -> Value:
        left, sign, right = node.children
        return values.binary(self.value(left), sign.value, self.value(right), self.budget)

    def _unary(self, node: Node) -> Value:
        sign, operand = node.children
        return values.unary(sign.value, self.value(operand))

    def _lazy(self, node: Node) -> Value:
        left, sign, right = node.children
        result = truths(scalar(one_number(self.value(left))))
        if result[0, 0] == (sign.value == "||"):
            return result
        return truths(scalar(one_number(self.value(right))))

    def _range(self, node: Node) -> Value:
        start, *step, stop = (one_number(self.value(each)) for each in node.children[::2])
        return values.span(start, step[0] if step else 1, stop, self.budget)

    def _transposed(self, node: Node) -> Value:
        array = self.value(node.children[0])
        if not isinstance(array, np.ndarray):
            raise ScriptError("only a matrix or a cell array can be transposed")
        return array.T


_RULES = {
    "reference": Evaluator._reference,
    "matrix": Evaluator._matrix,
    "cells": Evaluator._matrix,
    "binary": Evaluator._binary,
    "unary": Evaluator._unary,
    "lazy": Evaluator._lazy,
    "range": Evaluator._range,
    "transposed": Evaluator._transposed,
}
