# %% [markdown]
# # Finding the bad meters in your own grid
#
# This chapter rebuilds no paper. It puts the book's estimators to work on a file of readings.
#
# **The question.** You have a pandapower network and a spreadsheet from the control room. What is
# the state, what should you repair, and how far can you trust that answer?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
network = "case_ieee30"  # a pandapower case name, or a network file
readings = None  # a CSV or xlsx file; None takes the sample or the network's
method = "robust"  # the estimator
error_size = 10.0  # the error planted in the drill, in standard deviations

# %% tags=["hide-cell"]
import papers
from papers.errors import warnings_kept
from papers.lab import start
from papers.publish.report import write_chapter_results
from papers.studies.your_grid import drill, feeder, findings, inputs
from papers.studies.your_grid.settings import Settings

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## The readings
#
# Each row is one reading: what is measured, where, its value, and the standard deviation of the
# meter's noise. Columns, units and signs are those of pandapower's `net.measurement`. The sample
# file was simulated from a power flow of the IEEE 30-bus system, and some of its meters were then
# spoilt. Set the parameters `network` and `readings` to your own, and this page becomes a report
# on your grid. The [manual](../manual/files.md) lists the file formats.

# %% tags=["show-input"]
with warnings_kept(on_files := []):  # for this page and the report
    net = papers.read_network(s.network)
    table, origin = inputs.load(s, net)
inputs.first_rows(table, origin)

# %% [markdown]
# ## The method
#
# Least squares lets a bad reading pull the whole estimate, so the largest residuals need not mark
# the bad meters (see the [primer](primer.ipynb)). The default method, `robust`, takes one idea
# from each family in this book, in four steps.
#
# 1. **Fit robustly.** With $r_i$ the residual of reading $i$, minimise
#    $\sum_i \log(1 + r_i^2 / c^2\sigma_i^2)$ for a scale $c$ of a few units. A small residual
#    costs its square, as in least squares. The pull of a large one fades, so a reading that is
#    wrong a thousandfold is simply ignored.
# 2. **Identify.** Start from the readings that this fit left far behind, and search nearby for the
#    most probable set of bad ones. A reading is never taken out if that would leave a bus
#    unobservable. If another set explains the data about as well, the readings in dispute are
#    reported as an *undecided group*, and the error bars widen.
# 3. **Weigh other causes.** One open line can make several good meters look bad. So a wrong
#    status, tap, impedance or clock competes with the bad meters, and so does a unit, sign or
#    noise level that many readings share. If it is the more probable, it is corrected.
# 4. **Refit.** Run least squares on the rest, which is the best use of good readings.
#
# The [next chapter](causes.ipynb) explains the third step, and the
# [comparison](comparison.ipynb) measures the method against the others. The
# [API reference](../manual/api.md) has the details. One call does it all:

# %%
with warnings_kept(notes := [*on_files]):
    result = papers.estimate(net, table, s.method)
print(result.summary())

# %%
inputs.warnings_shown(notes)

# %% [markdown]
# ## What is wrong
#
# `result.causes` has a row for each thing to repair: first the corrections, and then the meters.
# `explains` counts the suspect readings that a cause accounts for. Where other causes fit about as
# well, `rivals` names them.

# %% tags=["show-input"]
findings.cause_table(result.causes, s.method)

# %% [markdown]
# ## The meters to distrust
#
# Compare each reading with its estimate, which is what the other meters imply. The method names
# two patterns itself: the opposite sign means swapped leads, and a factor such as 1,000 a wrong
# unit.

# %%
findings.suspect_table(result)

# %% [markdown]
# On the map, look for suspects that lie side by side. They may share a cause that the method
# could not name.

# %%
findings.suspect_map(result, net)

# %%
run.judge(findings.claims(s, result))

# %% [markdown]
# ## The state
#
# Least squares believes every meter. Look at whether it stays within the error bars.

# %% tags=["show-input"]
with warnings_kept([]):  # Its warnings say nothing about the result above.
    plain = papers.estimate(net, table, "wls")
findings.voltage_profile(result, plain)

# %% [markdown]
# ## What would have gone unnoticed?
#
# A clean bill of health is worth only as much as the meters check each other. So we hold a drill
# on this very set of meters: take the estimate for the truth, draw new noise, plant an error in one
# meter chosen at random, and estimate again. The [innovation index](composed_error.ipynb) of a
# meter says how much of its error shows in the residual. Where errors are missed at a low index, a
# further meter nearby would help more than a better method.

# %%
drills = drill.experiment(run, net, result)
drill.figure(s, drills, result)

# %%
run.judge(drill.claims(drills, s.method))

# %% [markdown]
# ## A feeder with few meters
#
# Most distribution grids have far fewer meters than the sample. Here is CIGRE's medium-voltage
# benchmark, with solar plants and a wind turbine, metered as feeders are. The substation reads
# voltage and power, and each outgoing line has an ammeter. For the loads and plants there are only
# forecasts, good to 30%, which enter as readings with that deviation. This example stays the same
# whatever the parameter `network` is.

# %% tags=["show-input"]
cigre, thin = feeder.example()
feeder.meter_map(cigre, thin)

# %% [markdown]
# Two things make so little go far. A bus with nothing connected injects exactly nothing, which is
# as good as two perfect meters. And the forecasts tell which way the current flows, which an
# ammeter cannot. Where they cannot either, the summary names the branch. These first readings have
# no noise, so $J$ is zero.

# %%
sketch = papers.estimate(cigre, thin)
print(sketch.summary())

# %% [markdown]
# ### What one more meter buys
#
# The standard deviations depend on where the meters are, and hardly on what they read. So a meter
# can be tried before it is bought: add its row to the readings, and estimate again. Look for the
# lowest mark.

# %%
offers = feeder.offers(cigre, thin)
checks = feeder.experiment(run, cigre, thin, offers)
feeder.purchase_figure(cigre, offers, checks)

# %%
run.judge(feeder.claims(checks))

# %% [markdown]
# ### When readings are missing
#
# Suppose that the forecasts of buses 9 to 11 do not arrive. `papers.observability` says what is
# lost, and names the fewest meters that would restore it.

# %%
lost = (thin["element_type"] == "bus") & thin["element"].between(9, 11)
seen = papers.observability(cigre, thin[~lost])
print(seen, seen.meters_to_add.to_string(index=False), sep="\n")

# %% [markdown]
# By default `papers.estimate` refuses such readings. With `"skip"` it estimates what they do
# determine. With `"fill"` it completes that from the loads in the network file, and widens the
# error bars to match.

# %% tags=["show-input"]
with warnings_kept([]):
    skipped = papers.estimate(cigre, thin[~lost], unobservable="skip")
    filled = papers.estimate(cigre, thin[~lost], unobservable="fill")
feeder.gap_table(sketch, skipped, filled)

# %% [markdown]
# ## The report
#
# Under `papers run`, the next cell writes `report.html` and the tables of causes, buses, branches
# and readings into the output folder. To get only those, without a notebook, use
# [`papers estimate`](../manual/estimating.md).

# %%
write_chapter_results(result, s.network, notes, net)

# %% [markdown]
# ## Claims
#
# These are the book's own.

# %%
run.claims_table()

# %% [markdown]
# ## Choices and limits
#
# - A wrong status, tap or impedance is found only if enough meters lie around it. Otherwise it
#   passes for bad meters, or goes unseen. Check the network wherever suspects form a cluster.
# - A correction is the most probable explanation, and no proof: see [its limits](causes.ipynb).
#   `trust_network=True` corrects nothing and blames single meters, as the other methods always do.
# - Standard deviations that are too small for a whole class of readings are widened. If only one
#   meter's is, that meter may be flagged.
# - The drill takes the corrections for true. If one is wrong, the drill cannot show it.
# - On a feeder, few readings check each other. A bad ammeter often passes for a poor forecast.
# - Errors that together look like another state cannot be seen by any method.
# - With several snapshots, the state and the drill on this page are those of the first.
#
# ## On your own data
#
# With no readings at hand, simulate some. Then replace `simulated` by
# `papers.read_readings("readings.csv")`.

# %%
grid = papers.read_network("case118")
simulated = papers.simulate_readings(grid, seed=1, bad=4)
found = papers.estimate(grid, simulated).measurements

print("planted:", simulated.query("gross_error != 0")["name"].tolist())
print("flagged:", found.query("bad")["name"].tolist())

# %% [markdown]
# ## Three things to try
#
# Let the classical method loose on the same file:
#
# ```bash
# papers run your_grid -p method lnr -p trials 20 --out out/classical
# ```
#
# Halve the error of the drill. How often do these meters still reveal it?
#
# ```bash
# papers run your_grid -p error_size 5 --only drill --out out/small
# ```
#
# Take a larger network, with simulated readings:
#
# ```bash
# papers run your_grid -p network case118 -p trials 20 --out out/case118
# ```

# %% tags=["answer"]
run.answer(
    findings.answer(result, drills),
    gists={
        "planted-meters": "the sample's faulty meters are found, and no others",
        "false-alarms": "good readings seldom raise an alarm",
        "error-bars": "the voltages' error bars are the right size",
        "feeder-error-bars": "the error bars are right on a feeder with few meters",
    },
)
