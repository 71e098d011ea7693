"""The variables that a script's statements leave."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from lark import Token

from papers.files.matlab.bounds import ScriptError, check_depth, refusal
from papers.files.matlab.expressions import Evaluator, split
from papers.files.matlab.functions import FUNCTIONS, PRINTING, Function
from papers.files.matlab.indexing import with_part, without_part
from papers.files.matlab.syntax import Node, parse
from papers.files.matlab.values import Value, copied, in_a_cell, numbers, truths


@dataclass(frozen=True)
class Workspace:
    variables: dict[str, Value]
    outputs: list[str] | None
    """The variables that its function returns; None for a script without one."""
    lines: dict[str, list[int]]
    """By a name such as ``mpc.bus``, the line of each row of a matrix that is written out."""


def evaluate(
    script: str,
    functions: Mapping[str, Function] | None = None,
    definitions: Mapping[str, Mapping[str, Value]] | None = None,
) -> Workspace:
    """Evaluate with further ``functions``, and scripts that only make these ``definitions``."""
    header, block = parse(script)
    run = _Run({**FUNCTIONS, **(functions or {})}, definitions or {})
    try:
        outputs = None if header is None else run.outputs(header)
        with np.errstate(all="ignore"):
            run.block(block, 0)
    except ScriptError as error:
        raise refusal(run.line, error) from None
    return Workspace(run.variables, outputs, run.lines)


class _Run(Evaluator):
    def __init__(
        self, functions: Mapping[str, Function], definitions: Mapping[str, Mapping[str, Value]]
    ) -> None:
        super().__init__(functions)
        self.definitions, self.returned = definitions, False
        self.lines: dict[str, list[int]] = {}

    def outputs(self, header: Node) -> list[str]:
        return self._names(header.children[0]) if len(header.children) == 2 else []

    def block(self, block: Node, depth: int) -> None:
        check_depth(depth)
        for statement in block.children:
            if self.returned:
                return
            self.budget.step()
            match statement.data, statement.children:
                case "assignment", [target, expression]:
                    self._assign(target, expression)
                case "unpacking", [targets, reference]:
                    self._unpack(self._names(targets), reference)
                case "call", [reference]:
                    self._call(reference)
                case "command", [words]:
                    self._command(*self.at(words).split())
                case "if", branches:
                    self._choose(branches, depth + 1)
                case "for", [name, expression, body]:
                    self._repeat(self.at(name), expression, body, depth + 1)
                case _:
                    self.returned = True

    def _names(self, node: Node) -> list[str]:
        """Return the plain names in ``a`` or ``[a, b]``."""
        self.at(node.children[0])
        targets = [node]
        if node.data == "matrix":
            targets = [
                each for row in node.children[1:] for each in getattr(row, "children", [row])
            ]
        for each in targets:
            if isinstance(each, Token) or each.data != "reference" or len(each.children) > 1:
                raise ScriptError("the results of a function must go to plain names")
        return [str(each.children[0]) for each in targets]

    def _set(self, names: list[str], value: Value) -> None:
        self._holder(names)[names[-1]] = copied(value, self.budget, len(names))
        self.lines.pop(".".join(names), None)

    def _holder(self, names: list[str]) -> dict[str, Value]:
        check_depth(len(names))
        holder = self.variables
        for name in names[:-1]:
            field = holder.get(name)
            if field is None or (isinstance(field, np.ndarray) and not field.size):
                holder[name] = {}
            elif not isinstance(field, dict):
                raise ScriptError(f"{name} is no struct")
            holder = holder[name]
        return holder

    def _assign(self, target: Node, expression: Node) -> None:
        self.at(target.children[0])
        (names, brackets), value = split(target), self.value(expression)
        path, written_out = ".".join(names), getattr(expression, "data", "") == "matrix"
        self.at(target.children[0])
        if brackets is None:
            self._set(names, value)
            if written_out and len(self.row_lines) == len(value):
                self.lines[path] = self.row_lines
            return
        holder, in_braces = self._holder(names), brackets.data == "content"
        kind = object if in_braces else getattr(value, "dtype", float)
        array = holder.get(names[-1], np.zeros((0, 0), kind))
        indices = self.indices(array, brackets)
        if written_out and len(expression.children) == 1 and not in_braces:
            holder[names[-1]] = without_part(array, indices, self.budget)
            self.lines.pop(path, None)
        else:
            part = copied(value, self.budget)
            part = in_a_cell(part) if in_braces else part
            holder[names[-1]] = with_part(array, indices, part, self.budget)

    def _unpack(self, names: list[str], reference: Node) -> None:
        results = self.results(reference)
        if split(reference)[0] == ["size"] and len(names) == 2:
            results = np.hsplit(results[0], results[0].size)
        if len(names) > len(results):
            raise ScriptError(f"the function has {len(results)} results, not {len(names)}")
        for name, result in zip(names, results, strict=False):
            self._set([name], result)

    def _call(self, reference: Node) -> None:
        name, (_, brackets) = self.at(reference.children[0]), split(reference)
        if name in self.definitions:
            for constant, value in self.definitions[name].items():
                self._set([constant], value)
        elif name in PRINTING:
            for argument in brackets.children if brackets else ():
                self.value(argument)
        else:
            self.value(reference)

    def _command(self, name: str, *words: str) -> None:
        """All but ``clear`` concern the screen."""
        if name == "clear":
            for variable in list(self.variables) if words in ((), ("all",)) else words:
                self.variables.pop(variable, None)

    def _choose(self, branches: list[Node], depth: int) -> None:
        for condition, block in zip(branches[::2], branches[1::2], strict=False):
            holds = truths(self.value(condition))
            if holds.size and holds.all():
                self.block(block, depth)
                return
        if len(branches) % 2:
            self.block(branches[-1], depth)

    def _repeat(self, name: str, expression: Node, body: Node, depth: int) -> None:
        members = numbers(self.value(expression)).copy()
        self.budget.repeat(members.shape[1])
        for column in members.T if members.size else ():
            if not self.returned:
                self._set([name], column[:, None])
                self.block(body, depth)
