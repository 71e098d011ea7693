"""Which earlier statements of a notebook each statement depends on.

The backward slice of a statement is all that must run to give its value. That is how one figure
is computed without the others, and how a claim knows that its experiment was edited.
"""

import ast
import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

_FUNCTIONS = ast.FunctionDef | ast.Lambda
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_IMPORTS = ast.Import | ast.ImportFrom
_MUTATORS = {"add", "append", "clear", "extend", "insert", "pop", "remove", "sort", "update"}


@dataclass(frozen=True, eq=False)
class Statement:
    """A top-level statement of the code cell number ``cell``."""

    cell: int
    node: ast.stmt
    lines: range
    text: str
    binds: frozenset[str]
    needs: frozenset["Statement"]

    @property
    def is_definition(self) -> bool:
        """Whether it only imports or defines, and so computes nothing."""
        calls = any(isinstance(node, ast.Call) for node in ast.walk(self.node))
        return isinstance(self.node, ast.FunctionDef | ast.ClassDef) or not calls

    def calls(self, *functions: str) -> bool:
        """Say whether it calls one of these, such as ``run.judge``."""
        return not _called(self.node).isdisjoint(functions)


def statements(cells: Sequence[str]) -> list[Statement]:
    """Return the statements of these cells, which run in this order."""
    found: list[Statement] = []
    latest: dict[str, Statement] = {}
    # A function reads its globals when it is called, so whoever holds it passes them on.
    deferred: dict[Statement, set[str]] = {}
    for cell, source in enumerate(cells):
        for node in _parsed(source):
            imported = {name for name, by in latest.items() if isinstance(by.node, _IMPORTS)}
            binds, now, later = _names(node, imported)
            waiting = now if isinstance(node, ast.FunctionDef) else now | later
            needs = set[Statement]()
            while fresh := {latest[name] for name in waiting if name in latest} - needs:
                needs |= fresh
                waiting = {name for each in fresh for name in deferred[each]}
                later |= waiting
            if not _called(node).isdisjoint({"run.verdict", "run.claims_table", "run.answer"}):
                needs |= {each for each in found if each.calls("run.judge")}
            first = min(each.lineno for each in [node, *getattr(node, "decorator_list", ())])
            lines = range(first - 1, node.end_lineno or first)
            text = "\n".join(source.split("\n")[lines.start : lines.stop])
            found.append(Statement(cell, node, lines, text, frozenset(binds), frozenset(needs)))
            gives_table = found[-1].calls("run.simulate", "run.simulate_together")
            deferred[found[-1]] = set() if gives_table and binds != _defined(node) else later
            latest |= dict.fromkeys(binds, found[-1])
    return found


def backward_slice(targets: Iterable[Statement]) -> set[Statement]:
    """Return ``targets`` and all that they need, at any depth."""
    found, waiting = set[Statement](), set(targets)
    while waiting:
        found |= waiting
        waiting = {need for each in waiting for need in each.needs} - found
    return found


def experiment_digest(statement: Statement) -> str:
    """Return a digest of all the code behind a statement, but for imports."""
    behind = backward_slice([statement])
    texts = {digest(each.text) for each in behind if not isinstance(each.node, _IMPORTS)}
    return digest(" ".join(sorted(texts)))


def digest(code: str) -> str:
    """Return a digest that comments and blank lines do not change."""
    lines = (re.sub(r"(^|\s)#.*", "", line).rstrip() for line in code.splitlines())
    return hashlib.sha256("\n".join(filter(None, lines)).encode()).hexdigest()[:10]


def _parsed(source: str) -> list[ast.stmt]:
    try:
        return ast.parse(source).body
    except SyntaxError:  # A kernel's history holds such cells too.
        return []


def _called(node: ast.AST) -> set[str]:
    return {ast.unparse(each.func) for each in ast.walk(node) if isinstance(each, ast.Call)}


def _defined(node: ast.AST) -> set[str]:
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.arg(arg=name):
            return {name}
        case ast.Name(name, ast.Store() | ast.Del()):
            return {name}
        case ast.alias(name, alias):
            return {alias or name.partition(".")[0]}
    return set()


def _names(statement: ast.stmt, imported: set[str]) -> tuple[set[str], set[str], set[str]]:
    """Return the globals that it binds, those that it reads, and those that its functions read."""
    binds, now, later = set[str](), set[str](), set[str]()
    for node, local, postponed in _scoped(statement, frozenset(), False):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            (later if postponed else now).update({node.id} - local)
        if not postponed:
            changed = _changed_in_place(node) - local
            # A patched module may affect anything that the run does.
            changed |= {"run"} if changed & imported and not isinstance(node, ast.Call) else set()
            binds |= (_defined(node) - local) | (changed - imported)
            now |= changed
    if isinstance(statement, ast.If | ast.Try | ast.While):
        now |= binds  # The earlier value may survive.
    # Each draw moves a generator on.
    return binds | (now & {"rng"}), now, later


def _scoped(
    node: ast.AST, local: frozenset[str], postponed: bool
) -> Iterator[tuple[ast.AST, frozenset[str], bool]]:
    """Yield each node, the names that are local there, and whether it waits for a call."""
    yield node, local, postponed
    children, defaults = list(ast.iter_child_nodes(node)), list[ast.expr]()
    inner = local
    if isinstance(node, _FUNCTIONS):
        inner |= {name for child in children for each in ast.walk(child) for name in _defined(each)}
        defaults = [*node.args.defaults, *filter(None, node.args.kw_defaults)]
        defaults += getattr(node, "decorator_list", [])
    elif isinstance(node, _COMPREHENSIONS):
        targets = (each for loop in node.generators for each in ast.walk(loop.target))
        inner |= {name for each in targets for name in _defined(each)}
        defaults = [node.generators[0].iter]
    for default in defaults:  # These belong to the scope outside.
        yield from _scoped(default, local, postponed)
    for child in children:
        yield from _scoped(child, inner, postponed or isinstance(node, _FUNCTIONS))


def _changed_in_place(node: ast.AST) -> set[str]:
    match node:
        case ast.Attribute(owner, ctx=ast.Store() | ast.Del()) | ast.AugAssign(owner):
            pass
        case ast.Subscript(owner, ctx=ast.Store() | ast.Del()):
            pass
        case ast.Expr(ast.Call(ast.Name("setattr"), [owner, *_])):
            pass
        case ast.Call(ast.Attribute(owner, method)) if method in _MUTATORS:
            pass
        case _:
            return set()
    while isinstance(owner, ast.Attribute | ast.Subscript):
        owner = owner.value
    return {owner.id} if isinstance(owner, ast.Name) else set()
