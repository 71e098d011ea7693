"""Write tables that a spreadsheet opens as data."""

from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write ``table`` without its index; text that would run as a formula gets an apostrophe."""
    safe = table.rename(columns=as_text)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[column] = safe[column].astype(object).map(as_text)
    text = safe.to_csv(index=False, lineterminator="\r\n")
    # Without a byte-order mark, Excel reads anything beyond ASCII in a legacy code page.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def as_text(value: object) -> object:
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value
