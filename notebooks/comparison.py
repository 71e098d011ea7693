# %% [markdown]
# # Which method should I use?
#
# This chapter follows no paper. It runs the methods of the other chapters, the textbook's and the
# book's own on the same data, with `papers.compare`. [Your method can
# join](../manual/comparing.md).
#
# **The question.** Each paper picks its own network, noise and rival. On equal terms, which method
# is best against which kind of bad data, and what can be done when the clocks are wrong as well?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
networks = [
    "case14",
    "case_ieee30",
    "case118",
]  # networks; the first gets every scenario
held_out = "case57"  # network that confirms the targets of robust
sigma_power = 0.01  # noise of P and Q, per unit
sigma_voltage = 0.004  # noise of V, per unit
# least gross error, in sigmas; None is 20, or half a largest below that
smallest_error = None
# largest gross error, in sigmas; None is 40, or twice a least above that
largest_error = None
rho = 0.05  # share of bad readings in each scenario
rates = [0.01, 0.1, 0.2]  # further shares of bad readings
snapshots = 5  # snapshots over which errors persist
pmu_network = "case30"  # network of the spoofed PMUs
pmu_rates = [0.0, 0.15, 0.3]  # further shares of bad phasors at spoofed PMUs
pmu_offsets = [1e-06, 0.0001, 0.001]  # their largest clock offsets, seconds

# %% tags=["hide-cell"]
import papers
from papers.lab import start
from papers.studies.comparison import (
    advice,
    breakdown,
    peer,
    rounds,
    spoofed_sites,
    targets,
)
from papers.studies.comparison.contest import on_the_feeder, play, together
from papers.studies.comparison.settings import Settings

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## The methods and the rules
#
# Seven contestants are the [methods](../notation.md) of `papers.estimate`, run as it runs them with
# its defaults. So `robust`, and no other, may also blame the network or the noise. Two more are
# rivals from robust statistics. `gm` is a Schweppe-Huber estimator: Huber's loss, with a lower
# threshold for readings with leverage. `lts` is least trimmed squares: it fits the best three
# quarters of the readings, and puts back those that agree. The [primer](primer.ipynb) explains the
# terms.
#
# The yardstick is an *oracle*: least squares with the real network and the real deviations, and
# without the readings that are truly bad. A method's error is the squared distance between its
# complex bus voltages and the true ones. A failure is counted, and scored as the flat start.
#
# The figures give three ratios to the oracle. The *median* describes a typical snapshot, the *mean*
# is set by the few in which a method blames the wrong meters, and the *worst tenth* is the error
# that one snapshot in ten exceeds. All methods see the same draws, so two of them compare more
# sharply than their bars suggest. The text therefore goes by their *paired ratio*, the geometric
# mean of the draws' own ratios, and says only what its 95% interval decides.
#
# *Rich* metering reads V, P and Q at every bus, and P and Q at both ends of every branch. *Thin*
# metering reads one end of every branch, every second injection and every third voltage.
#
# ### The home advantage
#
# `robust` is this book's own method. It was developed on random, reversed and agreeing errors and
# on leverage points, and it **has a prior for reversed signs**. Its search for causes was built for
# a wrong status, a wrong tap, more noise and errors that persist. It was then mended where it lost:
# on many faint errors, on errors that agree, and on the feeder. Only the scenarios marked ° had no
# part in its making.
#
# ## Six ways to be wrong
#
# - **random**: gross errors of either sign, on meters picked at random.
# - **agreeing**: a flow and the injection that feeds it are wrong by the same amount. Each backs
#   the other up, so the blame tends to fall on their honest neighbours.
# - **faint**: errors a fifth as large, which at the defaults is 4σ to 8σ.
# - **frozen**°: a station still sends what it read at a lower load.
# - **heavy-tailed**°: no gross errors, but Student's noise with three degrees of freedom. The
#   oracle knows how noisy each reading happens to be, so no method can reach it.
# - **sigma-x5**°: random errors, and every method is told five times the real deviation.
#
# Methods that remove readings can match the oracle exactly, but need a clear line between good and
# bad. Methods that only limit a reading's pull (`lav`, `mixed` and `gm`) never match it, and need
# no such line. Look for where the order turns.

# %%
random = play(run, "random")
agreeing = play(run, "agreeing")
faint = play(run, "faint")
frozen = play(run, "frozen")
tails = play(run, "heavy-tailed")
sigma_x5 = play(run, "sigma-x5")
first = together(random, agreeing, faint, frozen, tails, sigma_x5)
rounds.figure("contest", first, "Six kinds of bad data")

# %% [markdown]
# ## Further errors, and fewer meters
#
# - **clean**: noise only. This shows what a method's protection costs.
# - **correlated**°: the meters of a station share 60% of their noise's variance.
# - **sigma-x2**°: random errors, and twice the real deviation is stated.
# - **stealth**: an attacker turns one bus by a small angle in every reading that depends on it.
# - **reversed**: large powers with the wrong sign, as from a miswired transformer.
# - **leverage**: errors on the fifth of the meters with the highest leverage. The fit follows such
#   a meter, and its residual stays small.
#
# Look for means that lie far from their medians, above all with thin metering.

# %%
clean = play(run, "clean")
correlated = play(run, "correlated")
sigma_x2 = play(run, "sigma-x2")
stealth = play(run, "stealth")
flipped = play(run, "reversed")
thin_random = play(run, "random (thin)")
thin_agreeing = play(run, "agreeing (thin)")
leverage = play(run, "leverage (thin)")
thin = together(thin_random, thin_agreeing, leverage)
second = together(clean, correlated, sigma_x2, stealth, flipped, thin)
rounds.figure("more_errors", second, "Further errors")

# %% [markdown]
# ## When no single meter is to blame
#
# - **noise-x2**, **noise-x5**: no gross errors, but two or five times the stated noise.
# - **status**: a branch is open, and the network has it closed; on a radial one, the reverse.
# - **tap**: a transformer is one to three steps from its stored position.
# - **persistent**: faint errors that stay for several snapshots. `row-sparse` joins the snapshots
#   and `robust` pools them; all methods are scored on the first.
# - **feeder**: random errors on [a distribution grid](your_grid.ipynb) with ammeters and forecasts.
#   Fits there are slow, so four methods run.
#
# Where all readings are honest, removing some only throws information away. Look for methods that
# do worse than plain least squares.

# %%
noise_x2 = play(run, "noise-x2")
noise_x5 = play(run, "noise-x5")
status = play(run, "status")
tap = play(run, "tap")
persistent = play(run, "persistent")
feeder = on_the_feeder(run)
third = together(noise_x2, noise_x5, status, tap, persistent, feeder)
rounds.figure("wrong_model", third, "Wrong assumptions")

# %% [markdown]
# ## Detection and false alarms
#
# An operator also wants the right meters repaired. Read the two panels together, since any method
# can find more by accusing more.

# %%
flagged = together(agreeing, faint, frozen, leverage, noise_x2, status)
shown = ["agreeing", "faint", "frozen", "leverage (thin)", "noise-x2", "status"]
rounds.detection_figure(flagged, shown)

# %% [markdown]
# ## More bad readings
#
# Every method relies on the good readings outvoting the bad, and that vote is local: it is lost as
# soon as the bad meters around one bus outnumber the good. Look at whether the mean leaves the
# floor before the median does.

# %%
crowded = breakdown.experiment(run)
breakdown.figure(crowded)

# %% [markdown]
# ## Failures, and the attack that none can see
#
# Under the stealth attack the readings are
#
# $$ y = h(x) + v + \big(h(x + c) - h(x)\big) = h(x + c) + v . $$
#
# These are honest readings of the state $x + c$. No function of $y$ can tell the two cases apart,
# so a test that is quiet on clean data is quiet here, however large $c$ is. In the terms of the
# [chapter on snapshots](multiple_snapshots.ipynb#why-the-rest-must-be-observable), the errors are
# not identifiable. The defence lies outside the estimator, in meters that the attacker cannot
# reach. Compare the last two columns.

# %%
draws = together(first, second, third)
rounds.failure_table(draws)

# %%
run.judge([targets.stealth_claim(clean, stealth, random)])

# %% [markdown]
# ## pandapower's estimators
#
# pandapower has least squares, least absolute value, and `remove_bad_data`, which like `lnr`
# removes the largest normalized residual, but runs no chi-square test and stops after eleven
# removals. They are slow, so by default they get only the first draws here, and more in the
# [benchmarks](../manual/benchmarks.md#the-comparison). Look for intervals that exclude 1.

# %%
peers = peer.experiment(run)
peer.table(peers)

# %% [markdown]
# ## The default method
#
# Removing one reading at a time goes wrong when an early choice is wrong, and a convex fit goes
# wrong when bad readings have leverage or agree. So `robust` treats its first answer as a draft:
#
# 1. A fit with the Cauchy loss, in which a reading's pull fades as its error grows, names suspects.
# 2. Each suspect is weighed against the readings whose residuals are most correlated with its own.
#    The set of bad meters changes whenever another set explains the data with higher probability.
# 3. Least squares on the rest gives the state, unless [another cause](causes.ipynb) explains more.
#
# Sometimes two sets explain the data equally well: of two meters that alone see a bus and
# disagree, either may be the liar. Then `robust` names the meters in doubt, and widens its standard
# deviations to cover both answers. But an error in a meter that hardly any other checks leaves no
# trace, and no deviation covers it. A feeder is full of such meters.

# %%
rounds.standing_table(draws)

# %% [markdown]
# So far one network has carried the contest. Here are all of `networks`, and `held_out`, whose
# default played no part in the design. The [benchmarks](../manual/benchmarks.md#the-comparison)
# repeat the scenarios on further networks, with another seed. There `robust` does less well than
# with this page's defaults, and misleads more often.

# %%
seen = targets.on_networks(run)
unseen = targets.on_held_out(run)
confirmed = targets.on_all(s, seen, unseen)
targets.accuracy_table(confirmed)

# %%
run.judge([targets.median_claim(s, seen)])

# %%
run.judge([targets.near_best_claim(clean, random, flipped, agreeing, thin)])

# %%
run.judge([targets.heavy_tails_claim(tails, random)])

# %%
run.judge([targets.held_out_claim(s, unseen), targets.mean_claim(s, confirmed)])

# %%
run.judge([targets.noise_claim(noise_x2)])

# %%
run.judge([targets.candid_claim(s, thin_agreeing, stealth)])

# %% [markdown]
# ## Bad readings and wrong clocks together
#
# This section is the book's own extension; none of the five papers treats the case. Four of them
# trust the clocks, and [the fifth](state_and_time.ipynb) trusts the values. A spoofed PMU site can
# offer neither. Its clock turns all its phasors by one angle $\theta_p$, and some of them may be
# false as well:
#
# $$y_p = e^{-j\theta_p} H_p\, x + v_p + e_p .$$
#
# Each remedy alone misreads the other fault. To a robust fit, a turned site is a crowd of errors
# that agree with each other. To the fit of offsets, a gross error is evidence about an angle. The
# way out is to notice that a wrong clock is one unknown and not many: put the angles into the
# state, and let `robust` fit the enlarged model. `papers.clocks.robust_static_fit` does that, from
# a start that works for any angle. Look for where each single method leaves the oracle.

# %%
both_faults = spoofed_sites.both_faults(run)
other_points = spoofed_sites.other_points(run)
spoofed = together(both_faults, other_points)
spoofed_sites.figure(s, spoofed)

# %%
spoofed_sites.commentary(s, spoofed)

# %%
run.judge(spoofed_sites.claims(s, both_faults))

# %% [markdown]
# ## What to use when
#
# The table goes by accuracy alone, and names only what `papers.estimate` takes. Against a stealth
# attack no method helps. The [benchmarks](../manual/benchmarks.md#the-comparison) give the times.

# %%
advice.table(draws)

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
#
# - **Defaults only.** No method is tuned to a scenario. With its best $\lambda$ or $\epsilon$, a
#   paper's method can do better than it does here; its own chapter shows by how much.
# - **One fault at a time.** Each scenario has a single kind of fault, and real grids mix them.
# - **Errors that could be survived.** Outside the stealth attack, the good P readings always
#   determine the angles, and the good Q and V readings the magnitudes. A large share of bad
#   readings is cut to what that allows, and a small one is at least one reading.
# - **Many intervals.** One in twenty misses its value, so a narrow lead may turn with the seed. The
#   bars of a mean are too short where the draws happen to hold no rare disaster.
#
# ## With your own method
#
# Any function of a model, the readings, their deviations and a first guess can join, on any
# pandapower network. This one distrusts every reading that is far from the least-squares fit.


# %%
def two_passes(model, y, sigma, x0):
    first = papers.wls(model, y, sigma, x0)
    excess = (abs(first.residual) / (3 * sigma)).clip(min=1)
    return papers.wls(model, y, sigma * excess, first.x)


result = papers.compare([two_passes, "wls", "robust"], "case9", trials=30)
result.table.set_index("method")[["error_ratio", "failed"]].round(1)

# %% [markdown]
# ## Three things to try
#
# Make the gross errors range from barely gross to large. Is removing still better than limiting the
# pull?
#
# ```bash
# papers run comparison -p smallest_error 4 --only contest --out out/barely
# ```
#
# Triple the share of bad meters. Which methods still stay near the oracle?
#
# ```bash
# papers run comparison -p rho 0.15 -p trials 50 --only contest --out out/many
# ```
#
# Let the errors persist for longer. How near does `row-sparse` come to the oracle in *persistent*?
#
# ```bash
# papers run comparison -p snapshots 20 --only wrong_model --out out/long
# ```

# %% tags=["answer"]
run.answer(
    advice.answer(draws),
    gists={
        "stealth": "no method sees an attack that mimics another state",
        "robust-median": "with many meters, `robust` typically does as well "
        "as if told which are bad",
        "robust-near-best": "on gross errors it is never far behind the best",
        "robust-heavy-tails": "under heavy-tailed noise the mixed norm beats it",
        "joint-near-oracle": "one fit can mend bad readings and wrong clocks",
    },
)
