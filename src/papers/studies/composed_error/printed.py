"""The paper's two tables, and an audit of their rows against the paper's own formulas."""

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Table
from papers.lab.intervals import exact
from papers.resources import data_file

# Rounding an index to two decimals moves a formula's value by up to about half of this.
TOLERANCE = 0.02
# Of ten rows, one may be a misprint or misread.
ROWS_NEEDED = 9


def table1() -> pd.DataFrame:
    return pd.read_csv(data_file("composed_error_table1.csv"), comment="#")


def table2() -> pd.DataFrame:
    return pd.read_csv(data_file("composed_error_table2.csv"), comment="#")


def audit() -> pd.DataFrame:
    """Return the printed rows, with what each formula makes of their own entries."""
    rows = pd.concat([table1().assign(table="I"), table2().assign(table="II")], ignore_index=True)
    root = np.sqrt(1 + 1 / rows["ii"] ** 2)
    return rows.assign(
        eq20=root**2 * rows["rn"], root=root * rows["rn"], root_of_cme=root * rows["cme_n"]
    )


def audit_table(rows: pd.DataFrame) -> Table:
    columns = {
        "table": "Table",
        "reading": "Reading",
        "rn": "$r^N$ printed",
        "cme_n": "$CME^N$ printed",
        "cne": "CNE printed",
        "eq20": "CNE by (20)",
        "root": "CNE with the root",
    }
    return Table(
        "audit",
        rows[list(columns)].rename(columns=columns),
        "The printed rows against the paper's formulas. The last two columns use nothing but the "
        "row's own $II$ and $r^N$.",
        digits=3,
    )


def rows_fitted(rows: pd.DataFrame, formula: str) -> int:
    return int(np.isclose(rows[formula], rows["cne"], rtol=TOLERANCE, atol=0).sum())


def claims(rows: pd.DataFrame) -> list[Claim]:
    first, second = (rows[rows["table"] == number] for number in ("I", "II"))
    labelled = first[first["lnrt"] == "failed"]
    beaten = labelled["rival_rn"].abs() > labelled["rn"].abs()
    return [
        _cne_claim(first, "I", "Our copy is a machine-read proof, which may have lost the root"),
        _cne_claim(
            second,
            "II",
            "If this table's $r^N$ comes from other weights than its $II$, the root should apply "
            f"to $CME^N$; that fits {rows_fitted(second, 'root_of_cme')} rows",
        ),
        Claim(
            id="six_failures_printed",
            where="Section IV, Table I",
            statement="Table I holds six rows in which LNRT names the wrong reading",
            published="6 rows",
            measured=exact(beaten.sum()),
            rule="in six printed rows the rival's $|r^N|$ exceeds the faulty reading's",
            holds=bool(beaten.sum() == 6),
            depends_on=(),
            correction=Correction(
                reading="going by the rows' labels",
                holds=len(labelled) == 6,
                measured=exact(len(labelled)),
            ),
            note=f"The exception is {', '.join(labelled.loc[~beaten, 'reading'])}, where one "
            "misprinted or misread digit would explain it",
        ),
    ]


def _cne_claim(rows: pd.DataFrame, number: str, note: str) -> Claim:
    as_printed, with_root = rows_fitted(rows, "eq20"), rows_fitted(rows, "root")
    return Claim(
        id=f"eq20_table{len(number)}",
        where=f"Eq. (20), Table {number}",
        statement=f"The CNE of Table {number} is $(1 + 1/II^2)\\, r^N$",
        published="all 10 rows",
        measured=exact(as_printed),
        rule=f"the formula gives the printed CNE within {TOLERANCE:.0%} in {ROWS_NEEDED} rows",
        holds=as_printed >= ROWS_NEEDED,
        depends_on=(),
        correction=Correction(
            reading="with $\\sqrt{1 + 1/II^2}$ as the factor",
            holds=with_root >= ROWS_NEEDED,
            measured=exact(with_root),
        ),
        note=note,
    )
