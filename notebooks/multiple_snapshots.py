# %% [markdown]
# # Errors that stay on the same meters
#
# Sharmin Kibria, Jinsub Kim and Raviv Raich, "Sparse Error Correction with Multiple Measurement
# Vectors: Observability-Aware Approach" (our copy names no venue or year).
#
# **The question.** A broken meter is still broken at the next scan. How much does an estimator gain
# by looking at several scans at once, and by refusing to remove meters that it cannot do without?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
network = "case14"  # a case name or a file
# whether each island has a voltage meter; None adds them where needed
voltage_meters = None
snapshots = [1, 2, 3, 5, 10]  # numbers of snapshots L; 1 is always run too
sigma = 0.005  # standard deviation of the noise, per unit
state_spread = 0.02  # standard deviation of each state about the power flow
error_size = 0.1  # standard deviation of a Gaussian gross error, per unit
# bad meters in each area; None follows the network (the paper has 3)
errors_per_area = None
# areas into which the network is cut; None follows it (the paper has 4)
areas = None
budget = 1.0  # noise budget, as a multiple of the chi-square one
budgets = [0.25, 0.5, 0.75, 1.0, 1.5, 2.0]  # further multiples to try
# iterations after which stage 1 gives up; None is 20, or 50 on other networks
max_iterations = None
alpha = 0.05  # false-alarm rate of the J(x) test
window = 5  # snapshots in the picture and in the moving-error study
move_rates = [0.0, 0.1, 0.3, 1.0]  # chances that an error changes meter

# %% tags=["hide-cell"]
from copy import deepcopy
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.stats import chi2

import papers
from papers.lab import start
from papers.studies.multiple_snapshots import (
    claims,
    identifiability,
    lesson,
    measures,
    pictures,
    plots,
    remarks,
    stages,
)
from papers.studies.multiple_snapshots.draws import Draw
from papers.studies.multiple_snapshots.settings import PRINTED, Settings
from papers.studies.multiple_snapshots.system import System

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## The idea
#
# Three meters read the power flow on one line. A good meter is right to within its *noise*, whose
# standard deviation $\sigma$ is 1 MW here. A bad meter adds a *gross error* of any size. One scan
# of all meters is a *snapshot*. We made up two, and the flow changes between them.
#
# | | Snapshot 1 | Snapshot 2 |
# | --- | --- | --- |
# | Meter 1 | 49 MW | 69 MW |
# | Meter 2 | 51 MW | 71 MW |
# | Meter 3 | 62 MW | 73 MW |
#
# Look at snapshot 2 alone. Meter 1 may be low, meter 3 may be high, or it may all be noise. The
# best guess is the mean, 71 MW. But snapshot 1 shows that meter 3 is broken. Leave it out of
# *both*, and the flows are 50 and 70 MW, the values from which we made the table.
#
# So it pays to *pool* snapshots: one exposes what another hides. The flow changed, and so did the
# size of the error. Only its *place* stayed the same. The method assumes that the bad meters are
# few, and that they stay the same ones.
#
# To make a computer reason so, write the gross errors as a table $E$ with a row for each meter. A
# good meter has a row of zeros, so $E$ has few other rows: it is *row-sparse*. Charge each row its
# Euclidean length, and prefer the cheapest table. Blaming meter 3 for 12 MW and then for 3 MW costs
# $\sqrt{12^2 + 3^2} \approx 12.4$ MW. Blaming meter 1 for the second error costs $12 + 3 = 15$ MW.
# It is cheaper to blame a meter that is blamed already.
#
# ## The algorithm
#
# In a grid, the unknown *state* $x$ holds the voltage magnitudes and angles of the buses. A known
# function $h$ turns it into $m$ readings, as in the [primer](primer.ipynb). Put $L$ snapshots side
# by side as columns, with readings $Y$, states $X$, noise $V$ and gross errors $E$:
#
# $$ Y = h(X) + V + E . $$
#
# **Stage 1. Estimate the errors.** Find the cheapest $E$ that leaves no more misfit than noise can
# explain. With $E_i$ for the row of meter $i$, this is the paper's program (7):
#
# $$ \min_{X, E} \; \sum_{i=1}^m \|E_i\|_2
#    \quad \text{subject to} \quad \|Y - h(X) - E\|_F \le \epsilon . $$
#
# The norm $\|\cdot\|_F$ is the root of the sum of all squared entries. The *noise budget*
# $\epsilon$ is how much misfit may pass as noise. The paper gives no value. We take the length that
# the noise exceeds once in a hundred draws, a quantile of the chi-square distribution.
#
# Since $h$ is nonlinear, replace it by its tangent at the current states, using its matrix of
# derivatives, the *Jacobian* $H$. The program is then convex. Solve it for a step, move, and
# repeat. On a grid the first guess $x_0$ is the *flat start*: all magnitudes 1 per unit (pu) and
# all angles 0.
#
# **Stage 2. Choose the meters.** The *size* of a row is $\|E_i\|_2 / (\sigma \sqrt L)$, the meter's
# typical error in units of the noise. A meter whose size exceeds 1 is a *candidate*. Remove the
# candidates, the largest first, but keep one if $H$ would lose rank without it. The meters left
# then still determine the state: the system is *observable*. This rank test is the paper's
# *observability step*. We test $H$ at $x_0$, as the paper's theory does, so that one matrix serves
# all snapshots and no bad reading can affect it.
#
# **Stage 3. Refit.** Fit each snapshot by least squares on the meters that are left. This is needed
# because stage 1 spends its budget on making $E$ small. It tends to underestimate the errors, and
# the part left over still pulls on the state.
#
# In the code, `cp` is cvxpy, a package that solves convex programs, here with the solver Clarabel.


# %%
def row_sparse(model, Y, x0, sigma):
    h, H, (m, L) = model.h, model.jacobian, Y.shape
    eps = sigma * np.sqrt(chi2.ppf(0.99, m * L))  # the noise budget
    X = np.column_stack([x0] * L)  # X[:, t] is the state in snapshot t
    for _ in range(20):  # Stage 1: estimate the errors.
        dX, E = cp.Variable(X.shape), cp.Variable((m, L))
        tangent = [h(X[:, t]) + H(X[:, t]) @ dX[:, t] for t in range(L)]
        cost = cp.sum(cp.norm(E, axis=1))  # the lengths of the rows, added up
        within_budget = cp.norm(Y - cp.vstack(tangent).T - E, "fro") <= eps
        cp.Problem(cp.Minimize(cost), [within_budget]).solve(cp.CLARABEL)
        X = X + dX.value
        if np.abs(dX.value).max() < 1e-4:
            break
    size = np.linalg.norm(E.value, axis=1) / (sigma * np.sqrt(L))
    keep = np.ones(m, dtype=bool)
    for i in np.argsort(-size):  # Stage 2: choose the meters.
        rest = keep & (np.arange(m) != i)
        rank = np.linalg.matrix_rank(H(x0) * rest[:, None])
        if size[i] > 1 and rank == len(x0):
            keep = rest
    for t in range(L):  # Stage 3: refit, by Gauss-Newton steps.
        for _ in range(10):
            residual = Y[:, t] - h(X[:, t])
            X[:, t] += np.linalg.lstsq(H(X[:, t])[keep], residual[keep])[0]
    return X, size, ~keep


line = lesson.one_line(meters=3)  # h(x) = (x, x, x)
Y = np.array([[49.0, 69.0], [51.0, 71.0], [62.0, 73.0]])
X, size, removed = row_sparse(line, Y, x0=np.zeros(1), sigma=1.0)
print("flows (MW):", X[0].round(1), " removed:", np.flatnonzero(removed) + 1)

# %% tags=["show-input"]
lesson.figure(row_sparse, Y)

# %% [markdown]
# Editing the function above changes that picture. Try `size[i] > 10`. The
# next cell checks the function against the library, on this example and on the paper's network,
# whose noise is 0.005 pu. There we picked a draw in which the rank test keeps a candidate.

# %%
ieee, Y_ieee = lesson.fourteen_buses()
problems = (line, Y, np.zeros(1), 1.0), (ieee, Y_ieee, ieee.flat_start(), 0.005)
for model, y, x0, noise in problems:
    X, size, removed = row_sparse(model, y, x0, noise)
    fit = papers.row_sparse(model, y, noise, x0)
    np.testing.assert_allclose(X, fit.x, atol=1e-6)
    np.testing.assert_array_equal(removed, fit.bad.any(axis=1))
    library_size = np.sqrt(np.mean(fit.errors**2, axis=1)) / noise
    np.testing.assert_allclose(size, library_size, atol=0.02)
print("The library finds the same states, row sizes and bad meters.")

# %% [markdown] tags=["hide-cell"]
# **How the library solves stage 1 faster**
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
# The paper writes $Z$ for the readings, $E$ for the noise and $A$ for the gross errors. Its
# linearised program is (8), its threshold (10) and its refit (11).

# %% [markdown]
# ## How many snapshots?
#
# Now ten meters read the line, and meters 2, 5 and 8 are broken. Their errors are random, with a
# standard deviation of 5 MW, so each is sometimes small. The yardstick is an *oracle*, which is
# told the bad meters and fits the others.
#
# Move the slider from one snapshot upwards, and watch the ringed bars cross the threshold. The
# function above computes them. We picked a draw in which the meters are found one by one; in
# others, a bar may cross and sink back.
#
# The lower panel averages over a long record, which the library fits $L$ snapshots at a time. Its
# bumps are luck. Even the oracle errs, as good meters have noise.

# %%
lesson.slider(row_sparse)

# %% [markdown]
# ## The paper's test system
#
# The paper uses the IEEE 14-bus network. Meters read active power P and reactive power Q at every
# bus and at both ends of every branch. Each snapshot has its own random state. The paper's noise,
# our default, has $\sigma = 0.005$ pu, where 1 pu of power is 100 MW.
#
# None of its meters reads a voltage. But unlike the primer's, its network has capacitance and
# transformers, so some power flows even at the flat start. It grows with the voltage level, and so
# fixes that level, though weakly.
#
# The network is cut into areas, and each gets the same number of bad meters. These either add a
# *Gaussian* error, new in each snapshot, or *reverse the sign* of their reading, as swapped wires
# do. The paper's Gaussian errors have a standard deviation of 0.1 pu, twenty times its noise.
#
# The cell below is the draw, and `s` holds the parameters. For Laplace noise, write
# `r.laplace(0, 0.5**0.5, m)` in the line that draws `V`. In the picture, look for buses with few
# branches: there the fewest meters check each other.

# %%
grid = System.of(s)  # the model h(x), the power flow's state, and the areas
kinds = "Gaussian", "sign reversal"


def draw(rng, kind, L, move_rate=0):
    h, m, n = grid.model.h, grid.model.m, grid.model.n
    placing, *streams = rng.spawn(L + 1)  # a stream for each snapshot
    bad = grid.bad_meters(placing, L, move_rate)  # m x L, true or false
    shifts = np.column_stack([r.normal(size=n) for r in streams])
    V = np.column_stack([r.normal(size=m) for r in streams])
    E = np.column_stack([r.normal(size=m) for r in streams])
    X = grid.centre[:, None] + s.state_spread * shifts
    honest = np.column_stack([h(x) for x in X.T]) + s.sigma * V
    spoilt = honest + s.error_size * E if kind == "Gaussian" else -honest
    y = np.where(bad, spoilt, honest)
    return Draw(grid, kind, s.sigma, X, honest, y, bad)


example = draw(run.rng("error matrix"), "Gaussian", s.window)

# %%
pictures.network(example)

# %% [markdown]
# Here is stage 1 on those meters. Look for the true stripes in the estimate, and compare each bar
# with its star. A gap between them is the reason for the refit.

# %%
pictures.error_matrix(example, s.budget)

# %% [markdown]
# ## Fig. 1: accuracy against the number of snapshots
#
# A *run* draws the states, the noise and the bad meters anew. The paper's *normalized MSE* is a
# method's mean squared state error over the oracle's, so 1 is the goal. Look at how fast the solid
# curve nears 1. The dashed curve uses medians. Where it lies far below, a few bad runs make the
# mean. Bands, and later brackets, hold 95% confidence intervals. Our copy of the paper lacks the
# figure, so every curve is ours.
#
# A method gets a draw `d` and fits its readings `d.y`. For another curve, add an entry to
# `methods`, such as `lambda d: papers.row_sparse(grid.model, d.y, s.sigma, d.flat, eps=10)`. The
# variants with stages left out share the work of stage 1, and are shown further down.


# %%
def scores(d, methods):
    oracle = d.error(d.oracle())  # the squared error of the state
    shared = {"kind": d.kind, "L": len(d), "flat": d.error(d.flat)}
    for name, method in methods.items():
        fit = d.estimate(method)
        yield {
            "method": name,
            "error": d.error(fit.x),
            "oracle": oracle,
            "found": fit.removed[d.bad].mean(),
            "false_alarms": fit.removed[~d.bad].sum() / len(d),
            "failed": fit.failed,
            **shared,
            **fit.notes,
        }


pooled = partial(stages.whole, budget=s.budget)
methods = {"row-sparse": pooled}
variants = stages.left_out(s.budget)


def pooling_trial(rng):
    for kind in kinds:
        d = draw(rng, kind, s.lengths[-1])
        for L in s.lengths:
            yield from scores(d[:L], methods | variants)


runs = run.simulate("snapshots", pooling_trial, trials=500)

# %%
plots.accuracy(runs, grid)

# %% [markdown] tags=["hide-cell"]
# **The control: errors that move**

# %% tags=["hide-cell"]
uses = {
    measures.TOGETHER: pooled,
    measures.APART: partial(stages.one_by_one, pooled),
}


def moving_trial(rng):
    for rate in s.move_rates:  # Every rate sees the same states and noise.
        d = draw(deepcopy(rng), "Gaussian", s.window, rate)
        yield from (row | {"move_rate": rate} for row in scores(d, uses))


wandering = run.simulate("moving", moving_trial, trials=80)

# %%
run.judge([claims.pooling_helps(runs, wandering)])

# %% [markdown]
# The paper takes every step of stage 1 in full and leaves convergence to future work. Each run here
# does the same first. A run that does not settle, or settles far from any sensible state, starts
# again with a *safeguard* of ours: short steps and a line search. The figure includes those runs.

# %% [markdown] tags=["hide-cell"]
# **The iteration with and without the safeguard**
#
# Compare the two ratios of medians in any row where full steps fail.

# %% tags=["hide-cell"]
plots.convergence(runs)

# %% tags=["hide-cell"]
remarks.rescues(runs)

# %% [markdown]
# ## Are the bad meters found?
#
# The paper defines the *probability of detection* as the chance that *all* bad meters are found in
# a run. The other natural measure is the chance that *each* is found. They can differ widely: a
# Gaussian error is sometimes lost in the noise, and one such error spoils the whole run. In the
# paper's setting, look at which curve passes through its numbers. The leftmost is no independent
# check, since we chose our default noise budget after seeing that it gives that number.

# %%
plots.detection(runs, run.as_published(*PRINTED))

# %%
run.judge(
    [
        claims.detection_values(runs, run.as_published(*PRINTED)),
        claims.detection_rises(runs),
    ]
)

# %% [markdown]
# ## Table 1: two rivals
#
# Both of the paper's benchmarks see one snapshot. The iterative *$J(x)$ test* is the usual
# practice. It fits by least squares, and raises an alarm if the sum of squared residuals $J(x)$ is
# too large for noise. Then it removes the reading that fits worst, and starts again. We use the
# [primer](primer.ipynb)'s `lnr` for this loop, but let it go on for as long as the alarm sounds.
#
# *$\ell_1$ minimisation*, from the [nonlinear chapter](nonlinear_bad_data.ipynb), makes the sum of
# the absolute errors small. That is stage 1 with a single snapshot. An experiment of the same name
# gets the same draws, so both see the first snapshot of each run of Fig. 1. Compare the measured
# column with Fig. 1 and, in the paper's setting, with the published one.


# %%
def j_test(d, alpha=s.alpha, normalized=True):
    options = {"alpha": alpha, "normalized": normalized, "threshold": 0}
    return papers.lnr(grid.model, d.y[:, 0], s.sigma, d.flat[:, 0], **options)


benchmarks = {
    "J(x) test": j_test,
    "ℓ1 minimisation": partial(stages.first, budget=s.budget),
}


def benchmark_trial(rng):
    for kind in kinds:
        yield from scores(draw(rng, kind, s.lengths[-1])[:1], benchmarks)


rivals = run.simulate("snapshots", benchmark_trial, trials=500)

# %%
plots.benchmarks(rivals, grid, run.as_published(*PRINTED))

# %% [markdown] tags=["hide-cell"]
# **Further runs with one snapshot**
#
# They tell the methods apart, and try other versions of the $J(x)$ test and other noise budgets.

# %% tags=["hide-cell"]
versions = {
    name: partial(j_test, **options)
    for name, options in measures.J_VERSIONS.items()
}


def single_trial(rng):
    for kind, tests in zip(kinds, (versions, {}), strict=True):
        ours = {"row-sparse": pooled} | variants
        yield from scores(draw(rng, kind, 1), ours | tests)


single = run.simulate("one snapshot", single_trial, trials=1000)


# %% tags=["hide-cell"]
def budget_trial(rng):
    d = draw(rng, "Gaussian", 1)
    for multiple in s.budgets:
        both = {
            "row-sparse": partial(stages.whole, budget=multiple),
            "no refit": partial(stages.first, budget=multiple),
        }
        yield from (row | {"budget": multiple} for row in scores(d, both))


by_budget = run.simulate("budget", budget_trial, trials=250)

# %%
run.judge([claims.beats_benchmarks(runs, rivals, single)])

# %% [markdown]
# A gap between published and measured values need not be a fault of the paper. It does not say
# which reading the $J(x)$ test removes or how strict the test is, and it gives no noise budget.

# %%
remarks.open_choices(single, by_budget)

# %% [markdown] tags=["hide-cell"]
# **What the open choices change**
#
# The $J(x)$ test usually removes the largest *normalized* residual, which is a residual over its
# own standard deviation. The largest raw residual is simpler, but it overlooks meters that pull the
# fit towards themselves. The *level* is the test's rate of false alarms. Look at how these choices
# decide how strong a rival the test is.


# %% tags=["hide-cell"]
def raw_trial(rng):
    _, flipped = (draw(rng, kind, s.lengths[-1]) for kind in kinds)
    return scores(flipped[:1], {measures.RAW: versions[measures.RAW]})


raw = run.simulate("snapshots", raw_trial, trials=500)
plots.j_versions(single, rivals, raw, runs)

# %% [markdown] tags=["hide-cell"]
# The chi-square budget is $\sigma \sqrt{\chi^2_{0.99}(mL)}$. A smaller one calls more of the noise
# an error, and a larger one lets real errors pass. Look at the slopes: agreement with a printed
# number is worth only as much as the number is steady.

# %% tags=["hide-cell"]
plots.budgets(by_budget, run.as_published(*PRINTED))

# %%
run.judge(
    [
        claims.printed_row(
            "J(x) test", rivals, single, run.as_published(*PRINTED)
        )
    ]
)

# %%
run.judge(
    [
        claims.printed_row(
            measures.L1, rivals, by_budget, run.as_published(*PRINTED)
        )
    ]
)

# %% [markdown]
# ## Why the rest must be observable
#
# Errors are *identifiable* if no other state explains the readings with as few bad meters. Suppose
# that the good meters alone do not determine the state. Then some change $u$ of the state moves
# only bad meters. For one snapshot with errors $e$, the linearised model gives
#
# $$ Hx + e = H(x + u) + (e - Hu) . $$
#
# The right side is a second explanation that blames no new meter, so these errors are not
# identifiable. The paper assumes that the errors *are* identifiable. Then removing the bad meters
# must leave an observable system. If removing the candidates does not, at least one of them is a
# good meter. This is the paper's reason for the rank test.

# %% [markdown] tags=["hide-cell"]
# **The argument in numbers**
#
# We spoil every meter that sees one bus, and turn that bus's angle. Look for a zero in the last
# column.

# %% tags=["hide-cell"]
pair = identifiability.twins(grid, s.error_size, run.rng("twins"))
identifiability.table(pair)

# %%
run.judge([claims.stays_observable(runs)])

# %%
run.judge(identifiability.claims(pair))

# %%
chances = identifiability.placements(grid, run.rng("areas"))
run.judge([identifiability.areas_help(chances, s.areas)])

# %% [markdown]
# Observability is necessary, but it is not enough. If two of our three meters agreed on a wrong
# flow, the honest one would get the blame, however many snapshots we took. Reversed meters on one
# branch agree in just this way.
#
# Think of it as a vote. In a grid, P depends mostly on the angles and Q mostly on the magnitudes.
# Bus 8 of the 14-bus network has one branch, to bus 7. If its angle changes, four P meters notice:
# one at each of the two buses, and one at each end of the branch. One bad meter among them loses
# by three to one. Two can force a tie, and three can win. The four Q meters in the same places vote
# on the magnitude.
#
# We hold both votes for every bus, and for every two neighbours that move together. The bad meters
# are *outvoted* if the good ones have a majority in every vote. This test of identifiability is
# ours, and rough. It ignores larger groups of buses, and the little that P says about magnitudes
# and Q about angles.

# %%
remarks.tail(runs)

# %%
run.judge([claims.near_oracle_gaussian(runs)])

# %% [markdown] tags=["hide-cell"]
# **Sign reversals with other noise budgets**

# %% tags=["hide-cell"]
inner = sorted({*s.budgets[1:2], *s.budgets[-2:-1]}) or s.budgets


def reversal_trial(rng):
    d = draw(rng, "sign reversal", s.lengths[-1])
    for multiple in inner:
        ours = {"row-sparse": partial(stages.whole, budget=multiple)}
        yield from (row | {"budget": multiple} for row in scores(d, ours))


reversals = run.simulate("other budgets", reversal_trial, trials=166)

# %%
run.judge([claims.near_oracle_reversal(runs, reversals)])

# %% [markdown]
# ## Which stage does the work?
#
# With one snapshot, stage 1 is $\ell_1$ minimisation. The paper credits its lead over that rival to
# the observability step, so we judge that claim at $L = 1$. But the method adds two things, the
# refit and the rank test. We add one at a time.
#
# Without the rank test every candidate is removed, and the meters left may not determine the state.
# Then the refit fails, and we need a *fallback*. We use the state from stage 1.

# %%
remarks.stages_one_by_one(runs, single)

# %%
run.judge([claims.rank_test_helps(single), claims.errors_biased(single)])

# %%
lone = draw(run.rng("one snapshot"), "Gaussian", 1)
run.judge([claims.one_snapshot_is_l1(lone, s.budget)])

# %%
remarks.when_pooled(runs)

# %% [markdown] tags=["hide-cell"]
# **The method with stages left out**
#
# Without the refit the state is that of stage 1, whichever meters are chosen. So leaving out both
# is the same as leaving out the refit. Compare the rows in groups of three. These are the runs of
# Fig. 1, not the further runs.

# %% tags=["hide-cell"]
plots.ablation(runs)

# %% [markdown]
# ## When the errors move
#
# The method removes a meter from every snapshot or from none. If errors wander, it must discard
# each meter that was ever bad, and a single error is diluted in its row. In a study of our own,
# every error jumps to another meter of its area with a given chance between snapshots.

# %%
remarks.when_moving(wandering)

# %% [markdown] tags=["hide-cell"]
# **Accuracy against the chance that an error moves**
#
# See whether the curves on the left cross, and look for the cause on the right.

# %% tags=["hide-cell"]
plots.moving_errors(wandering)

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown] tags=["hide-cell"]
# **Choices and corrections**
#
# Our copy is machine-read text without the figure, so Fig. 1 is compared with the text only, and
# the values of $L$ are ours.
#
# - **Steps 2(c) and 2(d) of section 3.2 are lost from our copy.** A candidate is removed only if
#   the Jacobian keeps its rank, as the surrounding text describes. The rank is tested at the flat
#   start, the nominal point of section 2.5, and at the first snapshot's estimate. At the estimate
#   alone, a Q meter sees an angle faintly, and passes for a witness that it is not.
# - **$\epsilon$ is not given.** The chi-square budget, times the parameter `budget`. It was chosen
#   among three natural rules *after* seeing that it gives the printed detection rate, so that
#   agreement is no independent evidence.
# - **The areas are not given.** Spectral bisection of the network. A meter belongs to the bus where
#   it stands. Errors that would leave the oracle blind are drawn again.
# - **Other networks.** Unless they are set, the areas keep the paper's size of three or four buses,
#   and about one meter in nine is bad. If the powers at the flat start do not fix the level of the
#   voltages, each island gets a voltage meter, which is never bad. Noise and errors stay in per
#   unit, whatever the base power.
# - **The stopping rule is not given.** Steps below $10^{-4}$, or `max_iterations`. The safeguard
#   limits a step to 0.1 radians or per unit.
# - **The $J(x)$ test is only cited.** Both readings are shown, also at two stricter rates.
#   Table 1 uses the normalized residual, at the rate `alpha`.
# - **The benchmark's $\epsilon$ is not given.** The same budget as the method's.
# - **A fit may fail.** No run is dropped. A failed refit is scored by the state of stage 1, a
#   failed ℓ1 minimisation by the state where it stopped, and a failed $J(x)$ test by the flat
#   start.
# - **The state is perturbed at every bus.** So no bus has zero injection, and no reading is exact.
#   Transformer ratios and shunts (paths to ground) are kept.

# %% [markdown]
# ## On your own data
#
# `papers.row_sparse` takes any model, one column of readings per snapshot, and a $\sigma$ per
# reading. Here six decays are sampled by the same twenty sensors, two of which read six standard
# deviations too high. For a pandapower network, give the readings a `time` column and call
# `papers.estimate(net, readings, method="row-sparse")`; see [your own grid](your_grid.ipynb).

# %%
rng, times = np.random.default_rng(1), np.linspace(0, 2, 20)
decay = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * times))
states = np.array([np.linspace(2, 3, 6), np.linspace(1, 0.5, 6)])
y = np.column_stack([decay.h(x) for x in states.T])
y += 0.01 * rng.normal(size=y.shape)
y[[4, 13]] += 0.06

fit = papers.row_sparse(decay, y, sigma=0.01, x0=[1.0, 1.0])
print("bad sensors:", np.flatnonzero(fit.bad.any(axis=1)))
print("decay rates:", fit.x[1].round(2))

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** Four snapshots each hold one error of 3 MW. By hand, find the cost
# $\sum_i \|E_i\|_2$ if the errors lie on one meter, on two meters with two each, and on four
# meters. What would the sum of all absolute errors say?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# One meter costs $\sqrt{4 \cdot 9} = 6$ MW, two cost $2 \sqrt{18} \approx 8.5$ MW, and four cost
# 12 MW. The absolute errors add up to 12 MW each time, so that cost cannot see where errors lie.
# The same sums give the two costs of the opening example.

# %% tags=["hide-cell"]
tables = [3 * np.ones((1, 4)), 3 * np.eye(2).repeat(2, axis=1), 3 * np.eye(4)]
costs = [np.linalg.norm(E, axis=1).sum() for E in tables]
np.testing.assert_allclose(costs, [6, 2 * np.sqrt(18), 12])
assert [np.abs(E).sum() for E in tables] == [12, 12, 12]
opening = [[12, 3], [0, 0]], [[12, 0], [0, -3]]
assert [np.linalg.norm(E, axis=1).sum().round(1) for E in opening] == [12.4, 15]
print("costs (MW):", np.round(costs, 1))

# %% [markdown]
# **Exercise 2.** The three meters read 50, 50 and 54 MW in every snapshot, with $\sigma = 1$ MW.
# How many snapshots does `row_sparse` need to remove meter 3? How many if it reads 53 MW?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Six, and no number is enough. Each snapshot has a share $\epsilon / \sqrt L$ of the budget. Least
# squares leaves a misfit of $b \sqrt{2/3}$ from an offset $b$, so the budget hides an offset of
# $\epsilon \sqrt{3 / (2L)}$. Only the rest enters $E$, and it must exceed 1 MW.
#
# The share shrinks as $L$ grows, since long sums of noise vary less. But it never falls below
# $\sigma \sqrt 3$, so an offset under $1 + 3 / \sqrt 2 \approx 3.12$ MW is never removed. The
# method adds up squares. It does not notice that an error always has the same sign.

# %% tags=["hide-cell"]
for offset, L, caught in (4, 5, False), (4, 6, True), (3, 30, False):
    steady = np.tile([[50.0], [50.0], [50.0 + offset]], L)
    _, size, removed = row_sparse(line, steady, np.zeros(1), 1.0)
    hidden = np.sqrt(1.5 * chi2.ppf(0.99, 3 * L) / L)
    np.testing.assert_allclose(size[2], offset - hidden, atol=0.01)
    assert removed[2] == caught
    print(f"offset {offset} MW, {L} snapshots: row size {size[2]:.2f}")

# %% [markdown]
# **Exercise 3.** A line has only two meters. They read 50 and 70 MW, and then 60 and 80 MW. Predict
# the candidates, and what the rank test does. Can you trust the estimate?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# No. Every way of sharing the 20 MW between the meters costs the same, and the solver returns the
# even one. So both are candidates. Removing both would leave nothing to fit, and the rank test
# keeps one. Round-off decides which. The estimate then fits that meter perfectly, and may be 20 MW
# wrong. The rank test promises an answer, but not the right one.

# %% tags=["hide-cell"]
tie = np.array([[50.0, 60.0], [70.0, 80.0]])
X, size, removed = row_sparse(lesson.one_line(2), tie, np.zeros(1), 1.0)
assert (size > 1).all()
assert removed.sum() == 1
np.testing.assert_allclose(X, tie[~removed])
print("candidates:", np.sum(size > 1), " removed:", removed.sum())

# %% [markdown]
# **Exercise 4.** Change the cost in `row_sparse` to `cp.sum(cp.abs(E))`. Try both costs on five
# meters and four snapshots of a 50 MW flow. Meters 1 and 2 are exact. The others are 20 MW off,
# with the signs $(+, +, -, -)$, $(+, -, +, -)$ and $(+, -, -, +)$. Which meters are candidates, and
# why?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The paper's cost names exactly the three bad meters, although they are the majority. To see why,
# ignore the noise budget, and move the four flows away from the truth by a step of length $d$. Each
# good meter's row grows from 0 to $d$, which costs $2d$ in all. A bad meter's row shrinks at most
# by the part of the step that points along it. The three bad rows are at right angles, like the
# edges of a cube. The best step follows the cube's diagonal, and saves at most $d / \sqrt 3$ on
# each. That is $\sqrt 3 \, d$ in all, less than $2d$, so no step pays.
#
# The new cost lets each snapshot vote alone. In the first, the bad meters agree on 70 MW and win,
# so the good meters are blamed too, and all five become candidates. The model is linear, so one
# pass of stage 1 is enough to show this.


# %% tags=["hide-cell"]
def candidates(Y, cost):
    m, L = Y.shape
    X, E = cp.Variable((1, L)), cp.Variable((m, L))
    misfit = cp.norm(Y - np.ones((m, 1)) @ X - E, "fro")
    eps = np.sqrt(chi2.ppf(0.99, m * L))
    cp.Problem(cp.Minimize(cost(E)), [misfit <= eps]).solve(cp.CLARABEL)
    size = np.linalg.norm(E.value, axis=1) / np.sqrt(L)
    return (np.flatnonzero(size > 1) + 1).tolist()


five = np.full((5, 4), 50.0)
five[2:] += 20 * np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
by_rows = candidates(five, lambda E: cp.sum(cp.norm(E, axis=1)))
by_entries = candidates(five, lambda E: cp.sum(cp.abs(E)))
assert by_rows == [3, 4, 5]
assert by_entries == [1, 2, 3, 4, 5]
print("candidates by rows:", by_rows, " by entries:", by_entries)

# %% [markdown]
# ## Three things to try
#
# Make the errors only four times the noise. Do even fifty snapshots find them all?
#
# ```bash
# papers run multiple_snapshots --only detection -p error_size 0.02 \
#     -p snapshots 5,20,50 -p trials 20 --out out/small_errors
# ```
#
# Spoil twice as many meters, placed anywhere. Does the observability step act more often?
#
# ```bash
# papers run multiple_snapshots --only ablation -p areas 1 \
#     -p errors_per_area 24 -p trials 100 --out out/twice_as_many
# ```
#
# Move to a larger network. Does the ranking of the methods hold?
#
# ```bash
# papers run multiple_snapshots --only beats-benchmarks --only fig1 \
#     --only table1 -p network case30 -p snapshots 5 -p trials 50 \
#     --out out/case30
# ```

# %% tags=["answer"]
run.answer(remarks.answer(runs, single, wandering), gists=remarks.gists(runs))
