"""The paper's two tables, and an audit of their rows against the paper's own formulas."""

import numpy as np
import pandas as pd

from papers.lab.exhibits import Table
from papers.resources import data_file

# Rounding an index to two decimals moves a formula's value by up to about half of this.
TOLERANCE = 0.02


def table1() -> pd.DataFrame:
    return pd.read_csv(data_file("composed_error_table1.csv"), comment="#")


def table2() -> pd.DataFrame:
    return pd.read_csv(data_file("composed_error_table2.csv"), comment="#")


def audit() -> pd.DataFrame:
    """Return the printed rows, with what each formula makes of their own entries."""
    rows = pd.concat([table1().assign(table="I"), table2().assign(table="II")], ignore_index=True)
    root = np.sqrt(1 + 1 / rows["ii"] ** 2)
    return rows.assign(eq20=root**2 * rows["rn"], root=root * rows["rn"])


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
        shows=_findings(rows),
    )


def rows_fitted(rows: pd.DataFrame, formula: str) -> int:
    return int(np.isclose(rows[formula], rows["cne"], rtol=TOLERANCE, atol=0).sum())


def _findings(rows: pd.DataFrame) -> str:
    first, second = (rows[rows["table"] == number] for number in ("I", "II"))
    return f"""Eq. (20) as our copy has it gives the printed CNE, within {TOLERANCE:.0%}, in
    {rows_fitted(rows, "eq20")} of the {len(rows)} rows. With the root it does in
    {rows_fitted(first, "root")} rows of Table I, and in {rows_fitted(second, "root")} of Table II,
    whose $r^N$ may come from other weights than its $II$."""


def doubtful_failures() -> str:
    """Name the rows that Table I calls failures of LNRT, although its numbers say otherwise."""
    labelled = table1().query("lnrt == 'failed'")
    beaten = labelled["rival_rn"].abs() > labelled["rn"].abs()
    return (
        f"Table I labels {len(labelled)} rows as failures of LNRT. In "
        f"{', '.join(labelled.loc[~beaten, 'reading'])} the rival's $r^N$ is the smaller, which "
        "one misread digit would explain."
    )
