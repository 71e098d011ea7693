"""The page of a sweep: each claim's measured value and outcome against the parameter."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from papers.lab import style, undecided, verdicts
from papers.lab.claims import ROLES
from papers.lab.markdown import folded, literal, pipe_table
from papers.publish import catalogue
from papers.publish.blocks import Block, Picture, Text
from papers.publish.standalone import standalone_page

MARKS: dict[bool | None, dict[str, Any]] = {
    True: {"marker": "o", "color": style.GREEN},
    False: {"marker": "X", "color": style.VERMILION},
    None: {"marker": "s", "color": style.GREY, "markerfacecolor": "white"},
}
LINES = (style.BLUE, style.PINK, style.ORANGE, style.INDIGO, style.SKY, style.OLIVE)


def sweep_page(
    chapter: str,
    swept: Sequence[str],
    fixed: Mapping[str, Any],
    claims: pd.DataFrame,
    tables: Sequence[str],
    done: int,
    planned: int,
) -> str:
    """``claims`` has the columns of ``claims.csv``, and ``fixed`` the other changed parameters."""
    title = f"{catalogue.title(chapter)}: a sweep over {', '.join(swept)}"
    others = ", ".join(f"`{name}` = {_shown(value)}" for name, value in fixed.items())
    links = " · ".join(f"[{literal(name)}](tables/{name}.csv)" for name in tables)
    opening = [
        f"# {literal(title)}",
        f"The sweep has {planned} point{'s' * (planned > 1)}."
        if done == planned
        else f"**Only {done} of the {planned} points are finished.** Repeat the command to go on.",
        f"All points have {others}." if others else "",
        "An outcome is what the claim's rule finds at that point. It is a verdict on the claim "
        "itself only where the parameters are the book's."
        if len(claims)
        else "No claim rests on these tables alone. Name one with `--only` to see it plotted.",
        f"Data (CSV): [claims](claims.csv){f' · {links}' * bool(links)}",
    ]
    page: list[Block] = [Text("\n\n".join(opening))]
    by_role = claims.sort_values("role", key=lambda roles: roles.map(ROLES.index), kind="stable")
    for name, rows in by_role.groupby("id", sort=False):
        page += _claim(str(name), rows, swept)
    return standalone_page(title, page, in_folder=True)


def _claim(name: str, rows: pd.DataFrame, swept: Sequence[str]) -> list[Block]:
    first = rows.iloc[0]
    rows = rows.assign(here=[verdicts.HERE[None if pd.isna(o) else o] for o in rows["outcome"]])
    # What is measured may itself be named after the parameters.
    alike = rows["quantity"].nunique() == 1
    columns = [*swept, *["quantity"] * (not alike), "measured_text"]
    cells = [
        [*(_shown(row[c]) if c in swept else row[c] for c in columns), verdicts.badge(row["here"])]
        for _, row in rows.iterrows()
    ]
    header = [*map(literal, swept), *["Quantity"] * (not alike), "Measured", "Outcome"]
    quantity = first["quantity"] if alike else "the quantity that the table names"
    heading = Text(f"## `{name}`\n\n**{first['where']}.** {first['statement'].rstrip('.')}.")
    caption, missing = f"Measured: {quantity}. Bars are 95% intervals.", rows["measured"].isna()
    if missing.all():
        return [heading, Text(f"It is {undecided.WORDS} at every point: {undecided.REASON}.")]
    if missing.any():
        caption += f" Not drawn, since {undecided.REASON}: {missing.sum()} of the points."
    alt = f"The measured value and the outcome of the claim {name} against {swept[0]}."
    values = Text(folded("The values", pipe_table(header, cells)))
    return [heading, Picture(name, _picture(rows, swept), alt, caption), values]


def _picture(rows: pd.DataFrame, swept: Sequence[str]) -> bytes:
    across, *others = swept
    drawing, axes = style.panels(height=3.2)
    rows = rows.assign(x=_places(axes, rows[across]), y=rows["measured"].astype(float))
    lines = rows.groupby(others, sort=False) if others else [((), rows)]
    for number, (values, line) in enumerate(lines):
        line = line.sort_values("x")
        ends = line[["measured_low", "measured_high"]].to_numpy(float).T
        axes.errorbar(
            line["x"],
            line["y"],
            np.abs(ends - line["y"].to_numpy()),
            color=LINES[number % len(LINES)] if others else style.GREY,
            linestyle=("-", "--", ":")[number // len(LINES) % 3],
            label=", ".join(f"{k} = {_text(v)}" for k, v in zip(others, values, strict=True)),
        )
    for outcome, marks in MARKS.items():
        chosen = rows[rows["here"] == verdicts.HERE[outcome]].dropna(subset="y")
        label = verdicts.HERE[outcome]
        axes.plot(chosen["x"], chosen["y"], ls="", markersize=8, zorder=3, label=label, **marks)
    axes.update_datalim([(x, 0) for x in rows["x"]], updatey=False)
    axes.autoscale_view()
    unit = rows["unit"].iloc[0]
    axes.set(xlabel=across, ylabel=f"measured ({unit})" if unit else "measured")
    style.legend_below(drawing)
    drawing.savefig(picture := io.BytesIO(), format="png", metadata={"Software": None})
    return picture.getvalue()


def _places(axes: Any, values: pd.Series) -> pd.Series:
    """Return where the values stand on the axis, which names those that are no numbers."""
    if values.dtype.kind in "iuf":
        if values.min() > 0 and values.max() > 30 * values.min():
            axes.set_xscale("log")
        return values
    places, names = pd.factorize(values)
    axes.set_xticks(range(len(names)), map(_text, names))
    axes.set_xlim(-0.5, len(names) - 0.5)
    return pd.Series(places, values.index)


def _name(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _shown(value: Any) -> str:
    return literal(_name(value))


def _text(value: Any) -> str:
    return _name(value).replace("$", r"\$")
