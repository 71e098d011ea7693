# %% [markdown]
# # Errors that stay on the same meters
#
# Sharmin Kibria, Jinsub Kim and Raviv Raich, "Sparse Error Correction with Multiple Measurement
# Vectors: Observability-Aware Approach", Oregon State University. Our copy names no venue or year.
#
# **The question.** A broken meter is still broken at the next scan. How much does an estimator gain
# by looking at several scans at once, and by refusing to remove meters that it cannot do without?

# %% [markdown]
# ## Parameters

# %% tags=["parameters"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
network = "case14"  # test network: case9, case14, case30, case57 or case118
snapshots = [1, 2, 3, 5, 10]  # numbers of snapshots L; one snapshot is always run too
sigma = 0.005  # standard deviation of the noise, per unit
state_spread = 0.02  # standard deviation of each state about the power flow
error_size = 0.1  # standard deviation of a Gaussian gross error, per unit
areas = 4  # areas into which the network is cut
errors_per_area = 3  # bad meters in each area
budget = 1.0  # noise budget, as a multiple of the chi-square one
budgets = [0.25, 0.5, 0.75, 1.0, 1.5, 2.0]  # multiples tried in the sensitivity study
alpha = 0.05  # false-alarm rate of the J(x) test
window = 5  # snapshots in the picture and in the moving-error study
move_rates = [0.0, 0.1, 0.3, 1.0]  # chances that an error moves before the next snapshot

# %%
import papers
from papers.lab import start
from papers.studies.multiple_snapshots import (
    ablation,
    baselines,
    detection,
    identifiability,
    lengths,
    moving,
    pictures,
    sensitivity,
    summary,
)
from papers.studies.multiple_snapshots.settings import Settings

run = start(Settings, globals())

# %% [markdown]
# ## The model and the method
#
# In one snapshot, a gross error of three standard deviations looks much like bad luck. If the same
# meter is that far off five times running, luck is no explanation. The method pools this evidence.
# It does not assume that the state or the size of the error stays the same, only the *place*.
#
# Put $L$ snapshots side by side as columns, each with the model of the [primer](../notation.md):
#
# $$ Y = h(X) + V + E . $$
#
# Row $E_i$ holds the gross errors of meter $i$. A good meter has a row of zeros, so $E$ is
# *row-sparse*. (The paper writes $Z$ for the readings, $E$ for the noise and $A$ for the gross
# errors.) The estimator has three stages.
#
# **1. Estimate the errors.** Counting the rows that are not zero is a combinatorial search. Adding
# up their lengths is the convex stand-in, as the $\ell_1$ norm is in the
# [first chapter](linear_bad_data.ipynb):
#
# $$ \min_{X, E} \; \sum_{i=1}^m \|E_i\|_2
#    \quad \text{subject to} \quad \|Y - h(X) - E\|_F \le \epsilon . $$
#
# This is the paper's (7). Four errors of size 1 cost 2 if they share a row and 4 if they do not, so
# the program prefers to blame few meters often. The *noise budget* $\epsilon$ is how much of the
# misfit may pass as noise. Since $h$ is nonlinear, each snapshot is linearised at its current
# state, the convex program (8) gives a step, and this repeats from a flat start.
#
# **2. Choose the meters.** A meter is a candidate if $\|E_i\|_2 > \sigma \sqrt L$, the paper's
# (10). Candidates are removed in order of size, but one stays if the Jacobian would lose rank
# without it. This is the *observability step*.
#
# **3. Refit.** Least squares on the remaining meters gives each snapshot's state, (11).
#
# ### How the program is solved
#
# For given states, the cheapest way to spend the budget is to clip every row $R_i$ of the residual
# $Y - h(X)$ at one length $\tau$, and to call the excess an error:
#
# $$ E_i = R_i \, \max\!\left(0,\; 1 - \frac{\tau}{\|R_i\|_2}\right),
#    \qquad \sum_i \min(\|R_i\|_2, \tau)^2 = \epsilon^2 . $$
#
# What is left is a Huber fit of the states, with rows in place of single residuals. The snapshots
# meet only through the clipped rows, so a Newton step needs one small factorisation per snapshot
# and its cost is linear in $L$. The tests check the answer against cvxpy with ECOS, and the
# [benchmarks](../manual/benchmarks.md) time both.
#
# ## The test system
#
# Meters read active and reactive power at every bus and at both ends of every branch. None reads a
# voltage, so only the losses and the shunts fix the common voltage level. Each snapshot has its own
# random state. The bad meters are drawn area by area, and they either add a *Gaussian* error or
# *reverse the sign* of their reading.

# %%
pictures.network(run)

# %% [markdown]
# ## What the program sees
#
# The true stripes show in the estimate, but each bar ends below its star. The clipping takes $\tau$
# off every row, so the estimate is too small, and the part left behind still pulls on the state.
# That is the reason for the refit.

# %%
draw, program = pictures.example(run)
pictures.error_matrix(run, draw, program)

# %%
pictures.commentary(draw, program)

# %% [markdown]
# ## Why the rest must be observable
#
# Errors are *identifiable* if no other state explains the readings with as few bad meters. Section
# 2.5 of the paper shows what this demands. Suppose that the good meters alone do not determine the
# state. Then some change $u$ of the state moves only bad meters, and in the linearised model
#
# $$ Hx + e = H(x + u) + (e - Hu) . $$
#
# The right side is a second explanation that blames no new meter. So identifiable errors always
# leave an observable system, and a set of suspects that does not cannot be the right one. Here is
# the argument in numbers.

# %%
pair = identifiability.twins(run)
identifiability.table(pair)

# %%
identifiability.commentary(pair)

# %% [markdown]
# So we call the bad meters *outvoted* if they are fewer than half of the P meters that notice a
# turn of any one bus or any two neighbours, and likewise for Q meters and magnitudes. That is our
# test of identifiability below. It ignores larger groups of buses and the weak coupling of P and Q.

# %%
run.judge(identifiability.claims(run, pair))

# %% [markdown]
# ## Fig. 1: accuracy against the number of snapshots
#
# The yardstick is an *oracle* that is told the bad meters and fits the others. The paper's
# *normalized MSE*, its (12), is a method's mean squared state error over the oracle's, so 1 is the
# goal. Where the ratio of means lies far above the ratio of medians, a few bad runs make the mean.

# %%
runs = lengths.experiment(run)
lengths.figure(run, runs)

# %%
lengths.tail(run, runs)

# %%
run.judge(lengths.oracle_claims(run, runs))

# %% [markdown]
# The paper takes every step in full and leaves convergence to future work. Each run here does the
# same first. A run that does not settle, or settles far from any sensible state, starts again with
# a *safeguard* of ours: short steps and a line search. The figure includes those runs.

# %%
lengths.convergence(run, runs)

# %% [markdown]
# ## Detection
#
# The text defines the probability of detection as the chance that *all* bad meters are found in a
# run. The other natural measure is the chance that *each* is found. They can differ widely: a
# Gaussian error is sometimes lost in the noise, and one such error spoils the whole run.

# %%
detection.figure(run, runs)

# %%
run.judge(detection.claims(run, runs))

# %% [markdown]
# ## Table 1: the benchmarks
#
# Both rivals see one snapshot. The *iterative $J(x)$ test* fits by least squares and removes one
# reading at a time until the chi-square test passes. *$\ell_1$ minimisation* is the estimator of
# the [nonlinear chapter](nonlinear_bad_data.ipynb) with a noise budget.

# %%
baselines.table(runs)

# %% [markdown]
# ### Two readings of the J(x) test
#
# The paper does not say which reading the test removes. The usual choice is the largest normalized
# residual. The largest raw residual is simpler, but it overlooks meters of high leverage, which
# pull the fit towards themselves. The choice decides how strong a rival the test is.

# %%
single = baselines.experiment(run)
baselines.readings_table(runs, single)

# %%
run.judge([baselines.ranking_claim(run, runs, single)])

# %% [markdown]
# ### The noise budget
#
# The paper gives no $\epsilon$ either. Ours is the length that the noise exceeds once in a hundred
# draws, $\sigma \sqrt{\chi^2_{0.99}(mL)}$. A smaller budget calls more of the noise an error, and a
# larger one lets real errors pass. Agreement with a printed number is worth only as much as the
# number is steady.

# %%
sweep = sensitivity.experiment(run)
sensitivity.figure(sweep)

# %%
sensitivity.commentary(sweep)

# %% [markdown]
# With these open choices explored, the entries of Table 1 can be judged.

# %%
run.judge(baselines.table_claims(runs, single, sweep))

# %% [markdown]
# ## Which stage does the work?
#
# With one snapshot, stage 1 is $\ell_1$ minimisation. The paper credits its lead over that
# benchmark to the observability-aware localisation. Two things are added, though, the rank test and
# the refit, and we can leave out each. Without the refit the state is that of stage 1 whichever
# meters are chosen, so leaving out both is the same as leaving out the refit.

# %%
ablation.table(run, runs)

# %%
ablation.commentary(run, runs)

# %%
run.judge([lengths.observability_claim(runs), *ablation.claims(run, single)])

# %% [markdown]
# ## When the errors move
#
# The method removes a meter from every snapshot or from none. If errors wander, it must discard
# each meter that was ever bad, and a single error is diluted in its row. Here every error jumps to
# another meter of its area with a given chance between snapshots.

# %%
wandering = moving.experiment(run)
moving.figure(run, wandering)

# %%
moving.commentary(wandering)

# %%
run.judge([moving.pooling_claim(run, runs, wandering)])

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
#
# Our copy is machine-read text without the figure, so Fig. 1 is compared with the text only, and
# the values of $L$ are ours.
#
# - **Steps 2(c) and 2(d) of section 3.2 are lost from our copy.** A candidate is removed only if
#   the Jacobian keeps its rank, as the surrounding text describes. The rank is tested at the flat
#   start, the nominal point of section 2.5, and at the first snapshot's estimate. At the estimate
#   alone, a Q meter sees an angle faintly, and passes for a witness that it is not.
# - **$\epsilon$ is not given.** The chi-square budget. It was chosen among three natural rules
#   *after* seeing that it gives the printed detection rate, so that agreement is no independent
#   evidence.
# - **The areas are not given.** Spectral bisection of the network. A meter belongs to the bus where
#   it stands. Errors that would leave the oracle blind are drawn again.
# - **The stopping rule is not given.** Steps below $10^{-4}$, or 20 iterations. The safeguard
#   limits a step to 0.1 radians or per unit.
# - **The $J(x)$ test is only cited.** Both readings are shown, also at two stricter rates.
#   Table 1 uses the normalized residual, at the rate `alpha`.
# - **The benchmark's $\epsilon$ is not given.** The same budget as the method's.
# - **A fit may fail.** No run is dropped. A failed refit is scored by the state of stage 1, and a
#   failed $J(x)$ test by the flat start.
# - **The state is perturbed at every bus.** So no bus has zero injection, and no reading is exact.
#   Taps and shunts are kept.
#
# ## On your own data
#
# `papers.row_sparse` takes any model, one column of readings per snapshot, and a $\sigma$ per
# reading. Here six decays are sampled by the same twenty sensors, two of which read six standard
# deviations too high. For a pandapower network, give the readings a `time` column and call
# `papers.estimate(net, readings, method="row-sparse")`; see [your own grid](your_grid.ipynb).

# %%
import numpy as np

rng, times = np.random.default_rng(1), np.linspace(0, 2, 20)
model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * times))
states = np.array([np.linspace(2, 3, 6), np.linspace(1, 0.5, 6)])
y = np.column_stack([model.h(x) for x in states.T]) + 0.01 * rng.normal(size=(20, 6))
y[[4, 13]] += 0.06

fit = papers.row_sparse(model, y, sigma=0.01, x0=[1.0, 1.0])
print("bad sensors:", np.flatnonzero(fit.bad.any(axis=1)))
print("decay rates:", fit.x[1].round(2))

# %% [markdown]
# ## Three things to try
#
# Make the errors only four times the noise. How many snapshots does detection need now?
#
# ```bash
# papers run multiple_snapshots -p error_size 0.02 -p snapshots 5,20 -p trials 20 --out out/faint
# ```
#
# Spoil twice as many meters, placed anywhere. Does the observability step act more often?
#
# ```bash
# papers run multiple_snapshots -p areas 1 -p errors_per_area 24 -p trials 20 --out out/crowded
# ```
#
# Move to a larger network. Does the ranking of the methods hold?
#
# ```bash
# papers run multiple_snapshots -p network case30 -p snapshots 5 -p trials 20 --out out/case30
# ```

# %% tags=["answer"]
run.answer(summary.answer(run, runs, single))
