import json

import pandas as pd
import pytest

TABLE = pd.DataFrame({"rho": [0.1, 0.2], "method": "a", "error": [1.0, 2.0], "failed": [0, 1]})
TABLE.insert(3, "error_low", TABLE["error"] - 0.1)
TABLE.insert(4, "error_high", TABLE["error"] + 0.1)
CLAIM = {"id": "c", "verdict": "reproduced", "measured": 1.0, "interval": [0.9, 1.1]}


def stored(folder, table=TABLE, claim=CLAIM, chapter="toy", name="fig1", **parameters):
    (folder / "tables").mkdir(parents=True)
    table.to_csv(folder / f"tables/{name}.csv", index=False)
    (folder / "claims.json").write_text(json.dumps([claim] if claim else []))
    record = {"chapter": chapter, "parameters": {"seed": 0} | parameters}
    (folder / "run.json").write_text(json.dumps(record | {"packages": {}, "files": []}))
    return folder


def shifted(by):
    return TABLE.assign(**{name: TABLE[name] + [0, by] for name in TABLE if "error" in name})


@pytest.mark.parametrize(
    ("changes", "code", "said"),
    [
        ({}, 0, "agree in 1 table and 1 claim"),
        ({"table": TABLE[::-1].assign(rho=lambda t: t.rho + 1e-15, more=1)}, 0, "run has more"),
        ({"new": 1, "claim": None}, 0, "has the claims c"),
        ({"seed": 1}, 1, "parameter seed: 0 against 1\nThe runs differ in their parameters only"),
        ({"table": shifted(0.1)}, 1, "claims do: 1 within their intervals."),
        ({"table": shifted(0.3)}, 1, "at rho = 0.2, 2 [1.9, 2.1] against 2.3 [2.2, 2.4]"),
        ({"table": shifted(0.3)}, 1, "fig1, error: 1 of 2 rows differ, 1 by more than"),
        ({"table": shifted(float("nan"))}, 1, "against no value"),
        ({"table": TABLE.assign(failed=0)}, 1, "fig1, failed: 1 of 2 rows differ; at rho = 0.2"),
        ({"table": TABLE.assign(method="b")}, 1, "'a' against 'b'"),
        ({"table": TABLE.assign(error=[1, 4])}, 1, "do: 1 with no intervals"),
        ({"table": TABLE.assign(error=5, error_high=float("inf"))}, 1, "do: 1 with no intervals"),
        ({"table": pd.concat([TABLE.assign(method="b"), TABLE])}, 1, "2 are the same points"),
        ({"table": TABLE.add_prefix("x")}, 1, "no column in common"),
        ({"claim": CLAIM | {"edited": True}}, 1, "edited in one run"),
        ({"table": TABLE[1:]}, 1, "2 rows against 1, of which 1 are the same points"),
        ({"claim": CLAIM | {"verdict": "corrected"}}, 1, "verdict reproduced against corrected"),
        ({"claim": CLAIM | {"measured": None, "interval": [None] * 2}}, 1, "with no intervals"),
        ({"chapter": "other"}, 2, "is a run of toy"),
        ({"name": "fig2", "claim": None}, 2, "no table and no claim of the same name"),
    ],
)
def test_what_differs(papers, tmp_path, changes, code, said):
    found, *texts = papers("diff", stored(tmp_path / "a"), stored(tmp_path / "b", **changes))
    assert found == code
    assert said in "".join(texts)


def test_what_is_no_run_is_refused(papers, tmp_path):
    good, broken = stored(tmp_path / "a"), stored(tmp_path / "b")
    (broken / "claims.json").write_text("[{")
    for path, cause in ((broken, "damaged"), ("absent", "does not exist"), (tmp_path, "no run")):
        code, _, errors = papers("diff", good, path)
        assert (code, cause in errors) == (2, True)


def test_a_table_as_people_save_it(papers, tmp_path):
    run = stored(tmp_path / "a")
    TABLE.to_csv("fig1 (1).csv", index=False)
    TABLE.to_csv("mine.csv", index=False)
    assert (
        papers("diff", "fig1 (1).csv", run)[0] == papers("diff", "mine.csv", "fig1 (1).csv")[0] == 0
    )
    shifted(1).to_csv("fig1.csv", sep=";", decimal=",", index=False)
    code, _, errors = papers("diff", "fig1.csv", run)
    assert (code, "comma-separated" in errors) == (2, True)
