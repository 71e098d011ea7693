# %% [markdown]
# # Which method should I use?
#
# This chapter reproduces no paper. It runs the methods of the other chapters, the textbook's and
# the book's own on the same data.
#
# **The question.** Each paper picks its own network, noise and rival. On equal terms, which method
# is best against which kind of bad data, and what can be done when the clocks are wrong as well?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
networks = ["case14", "case_ieee30", "case118"]  # networks of the contest
held_out = "case57"  # network that confirms the targets of robust
sigma_power = 0.01  # noise of P and Q, per unit
sigma_voltage = 0.004  # noise of V, per unit
smallest_error = 20.0  # least gross error, in sigmas
largest_error = 40.0  # largest gross error, in sigmas
rho = 0.05  # share of bad readings in each scenario
rates = [0.01, 0.1, 0.2, 0.3, 0.45]  # shares of bad readings, up to breakdown
snapshots = 5  # snapshots over which errors persist
pmu_rates = [0.0, 0.15, 0.3]  # further shares of bad phasors at spoofed PMUs
pmu_offsets = [1e-06, 0.0001, 0.001]  # their largest clock offsets, seconds

# %% tags=["hide-cell"]
import papers
from papers.lab import start
from papers.studies.comparison import (
    advice,
    breakdown,
    kinds,
    peer,
    persistence,
    spoofed_sites,
    targets,
)
from papers.studies.comparison.settings import Settings

run = start(Settings, globals())

# %% [markdown]
# ## The methods and the rules
#
# The contestants are the methods of `papers.estimate`, listed under
# [Symbols and methods](../notation.md), each with its default options and a flat start. The
# [primer](primer.ipynb) explains the terms.
#
# The yardstick is an *oracle*: least squares without the readings that are truly bad. A method's
# error is the squared distance between its complex bus voltages and the true ones. All methods see
# the same draws, and every interval resamples a method and the oracle together. To pool networks,
# each error is first divided by what clean readings give on that network. A fit that does not
# converge is counted as a failure and never dropped. It is scored by its last state, and no score
# is worse than that of the flat start.
#
# *Rich* metering reads V, P and Q at every bus, and P and Q at both ends of every branch. *Thin*
# metering reads one end of every branch, every second injection and every third voltage.

# %%
kinds.grid_table(run)

# %% [markdown]
# ### The scenarios
#
# - **clean**: noise only. This shows what a method's protection costs.
# - **random**: gross errors of either sign on meters picked at random.
# - **reversed**: power readings with the wrong sign, as from a miswired transformer. Only readings
#   large enough for that to be a gross error are picked.
# - **agreeing**: a flow and the injection that feeds it are wrong by the same amount. Each backs
#   the other up, so the blame tends to fall on their honest neighbours.
# - **leverage**: errors on the fifth of the meters with the highest leverage. The fit follows such
#   a meter, and its residual stays small.
# - **persistent**: errors a fifth of the usual size, the same in several snapshots. Only
#   `row-sparse` can use the later ones; all methods are scored on the first.
# - **stealth**: an attacker turns one bus by a small angle $c$ in every reading that depends on it,
#   adding $h(x + c) - h(x)$.
#
# Outside the stealth attack, the good P readings always determine the angles, and the good Q and V
# readings the magnitudes. So the oracle always has a sound answer.
#
# ## Error
#
# The median describes a typical snapshot. Look for the marks that stay at 1, and for how much more
# they scatter when the metering is thin. Methods that keep the bad readings and only limit their
# pull (`lav` and `mixed`) cannot reach the oracle; methods that remove them can match it exactly.

# %%
trials = kinds.experiment(run)
kinds.median_figure(trials)

# %% [markdown]
# The mean is set by the few snapshots in which a method blames the wrong meters. Look for methods
# that the medians could not tell apart.

# %%
kinds.mean_figure(trials)

# %% [markdown]
# Pooling could hide a method that suits only small networks. Here is one scenario, taken apart.

# %%
kinds.network_table(trials)

# %% [markdown]
# ## Detection and false alarms
#
# An operator also wants the right meters repaired. Read the two figures together, since any method
# can find more by accusing more. `wls` flags nothing and is left out.

# %%
kinds.detection_figure(trials)

# %%
kinds.false_alarm_figure(trials)

# %% [markdown]
# ### Errors that persist, with a tighter budget
#
# The default noise budget of `row-sparse` allows for the noise of all $m$ readings. The fit absorbs
# $n$ of those $m$ dimensions, so the budget has room to spare, the more so the thinner the
# metering, and small errors can hide in it. Since that default is our choice and not the paper's,
# here is the same scenario with a budget for $m - n$ dimensions.

# %%
persistence.table(trials, persistence.experiment(run))

# %% [markdown]
# ## Towards breakdown
#
# Every method relies on the good readings outvoting the bad, and that vote is local: it is lost as
# soon as the bad meters around one bus outnumber the good. Look for where each curve leaves the
# floor. A ratio may fall again at the far end, because the oracle too is running out of readings.

# %%
sweep = breakdown.experiment(run)
breakdown.figure(sweep)

# %%
breakdown.table(sweep)

# %%
breakdown.detection_figure(sweep)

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
# not identifiable. The oracle of this scenario is given the readings from before the attack. The
# defence lies outside the estimator, in meters that the attacker cannot reach. Compare the last two
# columns.

# %%
kinds.failure_table(trials, sweep)

# %%
run.judge([kinds.stealth_claim(trials)])

# %% [markdown]
# ## pandapower's bad-data removal
#
# pandapower's `remove_bad_data` also removes the largest normalized residual, one reading at a
# time. It runs no chi-square test, and it stops after eleven removals. It is slow, so it gets only
# the first of the draws above. Look at what happens once a network has more than eleven bad meters.

# %%
peer.table(run, peer.experiment(run))

# %% [markdown]
# ## The default method
#
# `robust` is this book's own. Removing one reading at a time goes wrong when an early choice is
# wrong, and a convex fit goes wrong when bad readings have leverage or agree. So `robust` treats
# its first answer as a draft:
#
# 1. A fit with the Cauchy loss, in which a reading's pull fades as its error grows, names suspects.
# 2. Each suspect is weighed against the readings whose residuals are most correlated with its own.
#    The set of bad meters changes whenever another set explains the data with higher probability.
# 3. Least squares on the rest gives the state.
#
# Sometimes two sets explain the data equally well: of two meters that alone see a bus and
# disagree, either may be the liar. Then `robust` names the meters in doubt, and widens its standard
# deviations to cover both answers.
#
# A method developed on these scenarios should be checked on others. The tables below use new
# draws, and one network that played no part in its design.

# %%
confirmed = targets.experiment(run)
targets.accuracy_table(confirmed)

# %%
targets.coverage_table(confirmed)

# %%
run.judge(targets.claims(run, confirmed, trials))

# %%
targets.shortfalls(trials, sweep)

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
spoofed = spoofed_sites.experiment(run)
spoofed_sites.figure(run, spoofed)

# %%
spoofed_sites.commentary(run, spoofed)

# %%
run.judge(spoofed_sites.claims(run, spoofed))

# %% [markdown]
# ## What to use when
#
# The table goes by accuracy alone, with default options. The tighter budget of `row-sparse` above
# is the argument `eps` of `papers.row_sparse`, which `papers.estimate` does not take. The
# [benchmarks](../manual/benchmarks.md) give each method's time.

# %%
advice.table(trials)

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
#
# - **Defaults only.** No method is tuned to a scenario. With its best $\lambda$ or $\epsilon$, a
#   paper's method can do better than it does here; its own chapter shows by how much.
# - **The book's own method has the home advantage.** It was developed against these kinds of error.
#   The held-out network guards against tuning to a network, not against tuning to the scenarios.
#   It also has a prior for reversed signs, which one scenario plants.
# - **A friendly world.** The network model is right, the noise is Gaussian, and every method knows
#   its size. Where the noise is larger than stated, `robust` takes good readings for bad ones. Its
#   coverage is checked on random errors, and is lower on errors that agree. Wrong switch positions
#   and line parameters are not tried.
# - **The bare estimators.** `papers.estimate` also holds each method's flags against observability.
#   The contest leaves that step out.
# - **Larger networks get fewer draws**, so the pooled figures lean towards the small ones. Set
#   `trials` to give all the same number.
#
# ## On your own data
#
# Replace the network by yours, and see which method finds the planted errors.

# %%
import pandapower.networks

net = pandapower.networks.case9()
readings = papers.simulate_readings(net, seed=1, bad=4)
planted = readings["gross_error"] != 0
for method in ("lnr", "lav", "mixed", "lnet", "row-sparse", "robust"):
    flagged = papers.estimate(net, readings, method=method).measurements["bad"]
    hits, wrong = (flagged & planted).sum(), (flagged & ~planted).sum()
    print(f"{method}: {hits} of {planted.sum()} found, {wrong} false alarms")

# %% [markdown]
# ## Three things to try
#
# Make the gross errors barely gross. Is removing still better than limiting the pull?
#
# ```bash
# papers run comparison -p networks case14 -p smallest_error 4 \
#     -p trials 20 --out out/faint
# ```
#
# Triple the share of bad meters. Which scenario gives way first?
#
# ```bash
# papers run comparison -p networks case14 -p rho 0.15 -p rates 0.25 \
#     -p trials 20 --out out/many
# ```
#
# Let the errors persist for longer. Does `row-sparse` pull ahead?
#
# ```bash
# papers run comparison -p networks case9 -p snapshots 20 \
#     -p trials 20 --out out/long
# ```

# %% tags=["answer"]
run.answer(
    advice.answer(trials),
    gists={
        "stealth": "no method sees an attack that mimics another state",
        "robust-median": "with many meters, `robust` typically does as well "
        "as if told which are bad",
        "robust-near-best": "`robust` is typically not far behind the best",
        "joint-near-oracle": "one fit can mend bad readings and wrong clocks",
    },
)
