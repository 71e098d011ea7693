"""The evaluator of .m files. The expected values are those of GNU Octave 7.3."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from papers import InputError
from papers.files.matlab import bounds
from papers.files.matlab.statements import evaluate

GIVEN = "A = [1 2 3; 4 5 6]; v = [7 8 9]; s.f = 4;\n"
VALUES = {
    "x = [1 -2];": [[1, -2]],
    "x = [1 - 2];": [[-1]],
    "x = [1-2, 3 -4 + 1];": [[-1, 3, -3]],
    "x = [v (2)];": [[7, 8, 9, 2]],
    "x = [v(2) -v(1)];": [[8, -7]],
    "x = [v' v'];": [[7, 7], [8, 8], [9, 9]],
    "x = [1 2 ... note ]\n 3 % note ]\n 4, 5, 6;\n\n];": [[1, 2, 3], [4, 5, 6]],
    "x = [90/3 12/sqrt(4) 1d2 .5 2. -Inf];": [[30, 6, 100, 0.5, 2, -np.inf]],
    "x = [-2^2, 2^-1, 2^3^2, 1./4, 2.^2, ~1 + 1];": [[-4, 0.5, 64, 0.25, 4, 1]],
    "x = 1:2 + 1;": [[1, 2, 3]],
    "x = repmat([1 2], 2, 1);": [[1, 2], [1, 2]],
    "x = 0:0.1:0.3;": [[0, 0.1, 0.2, 0.3]],
    "x = A * v';": [[50], [122]],
    "x = A(:, [end 1]) ./ [1; 2];": [[3, 1], [3, 2]],
    "x = A(A > 2);": [[4], [5], [3], [6]],
    "x = A(find(A(:, 1) == 4), 2:end);": [[5, 6]],
    "x = A; x(:, 2) = []; x(end + 1, :) = [0 1];": [[1, 3], [4, 6], [0, 1]],
    "x = A; y = x; y(1) = 0;": [[1, 2, 3], [4, 5, 6]],
    "t = s; t.f(1) = 0; x = s.f;": [[4]],
    "[m, n] = size(A); x = [m n numel(v) size(A, 1)];": [[2, 3, 3, 2]],
    "x = 0; for k = 1:4, x = x + k; end": [[10]],
    "x = 0; if false, x = 1; elseif s.f > 3 x = 2; else x = 3; end": [[2]],
    "x = 1; if 0\n x = unknown(1);\n end": [[1]],
    "x = 1; return\nx = 2;": [[1]],
    "x = 1;\n%{\n%{\n%}\nx = 2;\n%}\n": [[1]],
    "x = 1; %{\nx = 2;\n": [[2]],
    "c = {'a; %' 'it''s'}; c{2} = 5; x = c{2} + length(c{1});": [[9]],
    "c{3, 2} = 1; x = size(c{1});": [[0, 0]],
    "x = 3;\r\nclear y\r\nfprintf('%d', x); format long\r\n": [[3]],
}


@pytest.mark.parametrize("script", VALUES)
def test_values(script):
    found = evaluate(GIVEN + script).variables["x"]
    assert found.shape == np.shape(VALUES[script])
    assert found == pytest.approx(np.array(VALUES[script]))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("system('ls');", "system is no variable, and no function"),
        ("eval('A = 1');", "eval is no variable"),
        ("load other", "'other' is out of place"),
        ("!ls", "'!' is not understood"),
        ("while 1, end", "'while' is not among"),
        ("A(1) += 1;", "'\\+' is out of place"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = 2i;", "'2i' is not understood"),
        ("x = [1.2.3];", "'1.2.3' is not understood"),
        ("x = 2^-1^2;", "'\\^' is out of place"),
        ("x = 1 / v;", "did you mean ./"),
        ("x = A(3, 1);", "index 3 is outside"),
        ("A(:, 1) = v;", "do not fit"),
        ("x = 'a' + 1;", "numbers are needed"),
        ("x = s.g;", "s.g has no value"),
        ("clear A; x = A;", "A is no variable"),
        ("x = [1 2\n", "this \\[ is never closed"),
        ("x = 'a\n", "quotation mark is never closed"),
        ("%{\nx = 1;", "never closed"),
        ("if 1", "'end' is missing"),
        ("function y = sqrt(x)", "one function only"),
        ("x = zeros(1e5);", "limit of .* numbers"),
        ("x = 1:1e12;", "limit of .* numbers"),
        ("A(1e6, 1e6) = 1;", "limit of .* numbers"),
        ("x = (1:1e5)' + (1:1e5);", "limit of .* numbers"),
        ("x = " + "(" * 40 + "1" + ")" * 40, "nested more than"),
        ("x = 1" + "+1" * 5000, "nested more than"),
        ("if 1, " * 5000 + "end, " * 5000, "nested more than"),
        ("c = {}; for k = 1:99999, c = {c}; end", "numbers or text only"),
        ("for k = 1:999, s.s = s; end", "nested more than"),
    ],
    ids=lambda value: value[:24],
)
def test_all_else_is_refused_with_its_line(script, cause):
    with pytest.raises(InputError, match=f"^line 2: .*{cause}"):
        evaluate(GIVEN + script)


@pytest.mark.parametrize(
    ("limit", "script"),
    [
        ("MOST_PASSES", "for i = 1:99, for k = 1:99, end, end"),
        ("MOST_STEPS", "s = 1;" + "s = struct('a', s, 'b', s);" * 20),
        ("MOST_TOKENS", "x = 1;" * 300),
        ("MOST_NUMBERS", "x = 'ab'; for k = 1:99, x = [x x]; end"),
        ("MOST_NUMBERS", "x = 1; for k = 1:99, x = [x x]; end"),
    ],
)
def test_limits(monkeypatch, limit, script):
    monkeypatch.setattr(bounds, limit, 1000)
    with pytest.raises(InputError, match="limit of 1,000"):
        evaluate(script)


def combined(parts):
    """Pairs of a text and its value, in brackets so that the order of operators plays no part."""
    operations = st.sampled_from([("+", np.add), ("-", np.subtract), ("*", np.multiply)])
    return st.builds(
        lambda a, operation, b, gap: (
            f"({a[0]}{gap}{operation[0]}{b[0]})",
            operation[1](a[1], b[1]),
        ),
        parts,
        operations,
        parts,
        st.sampled_from(["", " ", " ...\n"]),
    )


NUMBERS = st.floats(-1e6, 1e6).map(lambda number: (repr(number), number))
CELLS = st.recursive(NUMBERS, combined, max_leaves=5)


@settings(max_examples=100)
@given(
    st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=3),
    st.sampled_from([" ", ",", "\t", " , ", " ...\n "]),
    st.sampled_from([";", "\n", ";\r\n", " % ] it's\n", ";\n%{\n1 2 3\n%}\n"]),
)
def test_a_matrix_keeps_its_values_in_any_spelling(rows, between_cells, between_rows):
    text = between_rows.join(between_cells.join(cell[0] for cell in row) for row in rows)
    found = evaluate(f"x = [{text}];").variables["x"]
    assert found.tolist() == [[cell[1] for cell in row] for row in rows]


PIECES = [*"Avsx12()[]{},;:'\"=+-*/^.~&|<% \n", "end", "if ", "for k=", "...", ".f", "[]", "1e9"]
PIECES += ["zeros", "size", "find", "struct", "Inf", "NaN", "'t'", "{1}", "(1)", "(:)", "function "]


@settings(max_examples=600)
@given(
    st.sampled_from(list(VALUES)),
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 3), st.sampled_from(PIECES)), max_size=3),
)
def test_a_damaged_script_is_evaluated_or_refused_with_a_line(script, changes):
    for place, length, piece in changes:
        place %= len(script) + 1
        script = script[:place] + piece + script[place + length :]
    try:
        variables = evaluate(GIVEN + script).variables
    except InputError as error:
        message = str(error)
    else:
        assert all(value.ndim == 2 for value in variables.values() if hasattr(value, "ndim"))
        return
    assert 1 <= int(message.removeprefix("line ").partition(":")[0]) <= len(script) + 3
