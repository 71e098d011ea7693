"""How pandapower's tables name the ends of a branch, and what they count as a source."""

BRANCH_SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}
# By the column ``et`` of a switch.
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# Their results count output as positive, and those of all others consumption.
SOURCES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
