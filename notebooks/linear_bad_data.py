# %% [markdown]
# # Noise and bad data in one convex program
#
# The mixed ℓ₁/ℓ₂ estimator of W. Xu, M. Wang and A. Tang, "On State Estimation with Bad Data
# Detection", IEEE Conference on Decision and Control, 2011.
#
# **The question.** An average smooths noise away, but one wild reading can ruin it. A median shrugs
# off wild readings, but smooths noise less well. Can one estimator do both jobs, and what can be
# proved about it?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
delta = 0.5  # states per reading in Fig. 2
readings = 150  # Gaussian readings, m
states = 60  # states behind the Gaussian readings, n
wrong = 12  # wrong Gaussian readings while the noise varies
# noise levels of the Gaussian readings
noise_levels = [0.01, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5]
lam_step = 0.2  # spacing of the grid searched for the best λ
lam_max = 13  # end of that grid
# shares of wrong Gaussian readings
rhos = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]
sigma = 0.5  # noise level while that share varies
error_sigma = 5  # standard deviation of a gross error there
lams = [0.05, 8, 15]  # a small, a middle and a large λ
network = "case_ieee30"  # pandapower case of up to 57 buses
flow_share = 0.5  # share of branches with flow meters
# noise levels on the network, in pu
grid_noise_levels = [0, 0.01, 0.05, 0.1, 0.2]
grid_error_sigma = 0.7  # standard deviation of a gross error, in pu
grid_lams = [0.5, 7, 12]  # the three λ compared on the network
max_iterations = 25  # iterations after which a fit gives up
flipped_p = [2, 3, 5, 26, 30]  # buses whose P has the wrong sign
flipped_q = [30]  # buses whose Q has the wrong sign
# the λ searched for the best on the network
grid_search_lams = [0.5, 2, 3.5, 5, 7, 9, 12]
# shares of wrong readings on the network
grid_rhos = [0, 0.03, 0.06, 0.1, 0.2, 0.3]
grid_sigma = 0.05  # noise level while that share varies, in pu

# %% tags=["hide-cell"]
import cvxpy as cp
import numpy as np

import papers
from papers.lab import Prose, start
from papers.studies.linear_bad_data import (
    amplitude,
    causes,
    constants,
    gaussian,
    lesson,
    metering,
    network_sweeps,
    open_choices,
    power,
    tightness,
    weights,
)
from papers.studies.linear_bad_data.settings import Settings

run = start(Settings, globals())

# %% [markdown]
# ## The idea
#
# A cable carries 100 MW, and five meters read it as 99, 101, 99, 101 and 120 MW. We picked these
# numbers to show the effect. Four readings carry a little *noise*. The fifth has a *gross error*,
# also called *bad data*, and we are not told so.
#
# A *residual* is a reading minus what the estimate predicts for it. *Least squares* minimises the
# sum of the squared residuals, which here gives the mean, 104 MW. Each reading pulls in proportion
# to its residual, so the wild one pulls hardest. *Least absolute value* minimises the sum of their
# sizes, which gives the median, 101 MW. Now all pull equally hard, but the noise is not averaged.
#
# The paper's estimator, the *mix*, borrows from both. Each reading pulls in proportion to its
# residual, but only up to a *threshold* $\tau$. What lies within the *band* $\pm\tau$ is called
# noise, and the rest gross error. With $\tau = 2$ MW, the pulls cancel at an estimate of 100.5 MW:
#
# | Meter | 1 | 2 | 3 | 4 | 5 |
# | --- | --- | --- | --- | --- | --- |
# | reading (MW) | 99 | 101 | 99 | 101 | 120 |
# | residual (MW) | −1.5 | 0.5 | −1.5 | 0.5 | 19.5 |
# | noise, the pull (MW) | −1.5 | 0.5 | −1.5 | 0.5 | 2 |
# | gross error (MW) | 0 | 0 | 0 | 0 | 17.5 |
#
# The row of pulls adds up to zero. In practice we do not choose $\tau$ in MW. We choose a pure
# number, the weight $\lambda$, and the threshold then follows from it and from the readings.
#
# ## The algorithm
#
# In general we have $m$ readings $y$ of $n$ unknown *states* $x$, related by a known matrix $H$
# (the paper swaps $m$ and $n$; we follow the [primer](primer.ipynb)):
#
# $$ y = Hx + v + e. $$
#
# The noise $v$ is small and everywhere. The gross errors $e$ have any size, but spoil only $k$
# readings. Each has a norm that suits it. The $\ell_2$ norm $\|\cdot\|_2$, the usual length, is
# small for a vector that is spread thinly. The $\ell_1$ norm $\|\cdot\|_1$, the sum of sizes,
# favours few nonzero entries. So call a part $z$ of the residual noise and the rest gross error,
# and charge each in its own norm:
#
# $$ \min_{x,\,z} \; \|y - Hx - z\|_1 + \lambda \|z\|_2 . $$
#
# This is the paper's (II.6). The *weight* $\lambda$ is the price of calling something noise. The
# program is convex, so a general solver, here through cvxpy, finds its minimum. In the picture
# after the code, look for the table's last two rows.


# %%
def mixed_fit(H, y, lam):
    """Split the readings as y = H x + z + e, by the program (II.6)."""
    m, n = H.shape
    x = cp.Variable(n)  # the state
    z = cp.Variable(m)  # the part of the residual that is called noise
    e = y - H @ x - z  # the rest is called gross error
    error_cost = cp.norm1(e)  # favours few nonzero entries
    noise_cost = cp.norm2(z)  # favours many small entries
    problem = cp.Problem(cp.Minimize(error_cost + lam * noise_cost))
    problem.solve(solver=cp.ECOS)
    return x.value, z.value, e.value


H = np.ones((5, 1))  # five meters read one flow
y = np.array([99.0, 101, 99, 101, 120])  # MW
lam = 1.5
x, z, e = mixed_fit(H, y, lam)
print(f"mean {y.mean():g} MW, median {np.median(y):g} MW, mix {x[0]:.1f} MW")

# %% tags=["show-input"]
lesson.split_figure(y, x, z, e, lam)

# %%
library = papers.mixed_norm(H, y, lam)
np.testing.assert_allclose(x, library.x, atol=0.005)
np.testing.assert_allclose(z, library.noise, atol=0.005)
print("The library finds the same state and the same noise.")

# %% [markdown]
# ## What the weight does
#
# Where does the threshold come from? Move a little of reading $i$'s residual into $z$. Each unit
# saves 1, and costs $\lambda |z_i| / \|z\|_2$. That pays until $|z_i|$ reaches
#
# $$ \tau = \|z\|_2 / \lambda , $$
#
# which in the table is $3 / 1.5 = 2$ MW. So $z$ is the residual clipped to the band $\pm\tau$.
# Statisticians know this as Huber's regression; here its threshold scales with the data.
#
# With $\lambda \le 1$ nothing is ever clipped, which is least squares. With $\lambda \ge \sqrt m$
# the band closes, which is least absolute value. All the interest lies in between.
#
# Try it on a flow that rises steadily, so that the state is a straight line's height and slope.
# Move the weight from left to right. Watch the band shed the wild readings, then sound ones too.

# %%
lesson.weight_slider(mixed_fit)

# %% [markdown] tags=["hide-cell"]
# **A larger problem, and the library's fast solver**
#
# Here $H$ has independent standard normal entries, and the state has length 1. Look for the wrong
# readings outside the band, and for the dip between the two ends of the path.

# %% tags=["hide-cell"]
weights.path_figure(run)

# %% [markdown] tags=["hide-cell"]
# The experiments need tens of thousands of solutions, so the library does not call a general
# solver. While no reading crosses $\pm\tau$, the solution moves along a straight line in $\tau$.
# Start at least squares, lower $\tau$ to the next crossing, update, and go on: one pass gives every
# $\lambda$ exactly. The pulls $u = z / \tau$ have sizes of at most 1 and length $\lambda$. They
# prove the answer, for they must balance: $H^\top u = 0$.

# %% tags=["hide-cell"]
weights.solver_agreement(run)

# %% [markdown]
# ## Why it works
#
# The paper's theorem is about a twin program, (II.1). If you know a bound $\epsilon$ on the noise
# $\|v\|_2$, hand out that much for free. Each $\epsilon$ matches some $\lambda$.
#
# $$ \min_{x,\,z} \; \|y - Hx - z\|_1 \quad \text{with} \quad \|z\|_2 \le \epsilon . $$
#
# A wrong estimate $\hat x$ shifts the fitted readings by $w = H(x - \hat x)$. The theorem asks two
# things of every such shift. (Its $K$ and $\alpha$ are not the primer's hat matrix and false-alarm
# rate.)
#
# **Sound readings outvote bad ones.** A shift may lower the cost on the set $K$ of bad readings,
# but raises it on the others, $\bar K$. Whichever $k$ readings are bad, we need
#
# $$ \|w_{\bar K}\|_1 \ge C \, \|w_K\|_1 \quad \text{with } C > 1. $$
#
# **No shift is a spike.** The ratio $\|w\|_1 / (\sqrt m \, \|w\|_2)$ is 1 if all entries have the
# same size, and $1/\sqrt m$ if only one is nonzero. Let this ratio be at least $\alpha$ for every
# shift. The *range* of $H$, the set of all shifts, is then called *almost Euclidean* with constant
# $\alpha$. Our five meters all shift alike, four against one, so $\alpha = 1$ and $C = 4$.
#
# Now the proof. The truth, with $z = v$, costs $\|e\|_1$. The estimate, with its own $z$, leaves
# $y - H \hat x - z = e + w + v - z$, and costs no more. Since $e$ is zero off $K$, the triangle
# inequality gives
#
# $$ \begin{aligned}
# \|e\|_1 &\ge \|e + w + v - z\|_1 \\
# &\ge \|e\|_1 - \|w_K\|_1 + \|w_{\bar K}\|_1 - \|v - z\|_1 .
# \end{aligned} $$
#
# Cancel $\|e\|_1$. Both $v$ and $z$ have length at most $\epsilon$, and so an $\ell_1$ norm of at
# most $\sqrt m \, \epsilon$. With outvoting on the left,
#
# $$ \frac{C - 1}{C + 1} \, \|w\|_1 \le \|w_{\bar K}\|_1 - \|w_K\|_1 \le 2 \sqrt m \, \epsilon . $$
#
# Without spikes, $\|w\|_1 \ge \alpha \sqrt m \, \|w\|_2$. And
# $\|w\|_2 \ge \sigma_{\min} \|x - \hat x\|_2$, where $\sigma_{\min}$ is the smallest singular value
# of $H$. Together these give Theorem 2.1, a bound on the *state error*:
#
# $$ \|x - \hat x\|_2 \le \frac{2\,(C + 1)}{\sigma_{\min}\, \alpha\, (C - 1)} \; \epsilon . $$
#
# The size of the gross errors appears nowhere.
#
# ### No spikes (Fig. 1)
#
# With a large $\alpha$, a change of state moves many readings, and cannot pass for a few bad
# meters. The paper derives a constant, $\alpha^*$, for a large *Gaussian matrix*, of independent
# standard normal entries. See how it depends on the states per reading, $\delta = n/m$.

# %%
constants.alpha_figure()

# %% [markdown] tags=["hide-cell"]
# **Where the constant comes from, and how sharp it is**
#
# The *Gaussian width* of a set is the expected largest inner product of its vectors with a standard
# normal vector. The spiky directions form a thin mesh on the unit sphere, and a random subspace
# slips through a mesh whose width is below $\sqrt{m - n}$ (Gordon's theorem, the paper's Theorem
# 3.1). The paper bounds that width by $g(\alpha) \sqrt m$, where for a standard normal $\xi$
#
# $$ g(\alpha) = \min_{t \ge 0} \; \sqrt{\mathbb{E}\,(|\xi| - t)_+^2} + \alpha t . $$
#
# Here $(a)_+ = \max(a, 0)$. The paper writes $h_i$ for $|\xi|$, and $u_2$ for the *cut* $t$. A
# large Gaussian matrix therefore has every constant up to the root $\alpha^*$ of
# $g(\alpha) = \sqrt{1 - \delta}$.
#
# The paper calls this bound sharp. To test that, we draw matrices and hunt for the spikiest vector
# in their range. For a large matrix, the true constant lies between the two curves.

# %% tags=["hide-cell"]
subspaces = tightness.subspaces(run)
tightness.subspace_figure(subspaces)

# %% tags=["hide-cell"]
tightness.size_needed(run)

# %%
constant, sharpness = tightness.subspace_claims(subspaces)
run.judge([constant])

# %% [markdown]
# ### The error bound (Fig. 2)
#
# A shift without spikes cannot sit mostly on a few readings, so $\alpha^*$ also bounds $C$ from
# below. A large Gaussian matrix has $\sigma_{\min} \approx (1 - \sqrt\delta) \sqrt m$, and the
# theorem becomes
#
# $$ \|x - \hat x\|_2 \le \varpi \, \frac{\epsilon}{\sqrt m}, \qquad
# \varpi = \frac{2\,(C + 1)}{(1 - \sqrt\delta)\, \alpha^* (C - 1)} . $$
#
# Here $\epsilon / \sqrt m$ is the noise per reading. Its *amplification* $\varpi$ ("pi") depends
# only on $\delta$ and, through $C$, on the share $\rho = k/m$ of wrong readings. More wrong
# readings push $C$ towards 1. Look for the share at which $\varpi$ shoots up, and the guarantee
# ends.

# %%
constants.amplification_figure(run)

# %% [markdown] tags=["hide-cell"]
# **The bound beside measured errors, and gross errors of any size**
#
# The lower bound on $C$ follows from the paper's Theorem 4.1, which comes to
#
# $$ \frac{1}{C + 1} \le \rho + \sqrt{\rho\,(1 - \rho)\,(\alpha^{-2} - 1)} . $$
#
# The theorem must cover the worst noise, and the worst place
# and signs for the errors. Random ones are kinder, so we also *aim* them: all the noise lies along
# the state's least certain direction, and the errors sit on the readings that pull hardest the same
# way. Look at the gap between the bound and both kinds.

# %% tags=["hide-cell"]
measured = tightness.measured_errors(run)
tightness.bound_figure(run, measured)

# %% [markdown] tags=["hide-cell"]
# Now keep everything fixed, let the gross errors grow, and see which curves level off. The theorem
# needs an $\epsilon$ that covers all the noise, but the fit absorbs part of it. The spare allowance
# widens the band, and so strengthens the pull of the bad readings: the safe $\epsilon$ need not be
# the most accurate one.

# %% tags=["hide-cell"]
amplitude.figure(run, amplitude.experiment(run))

# %%
run.judge(
    [
        *tightness.bound_claims(run, measured),
        *weights.program_claims(run),
        constants.recovery_claim(),
        *constants.derivation_claims(),
        sharpness,
    ]
)

# %% [markdown]
# ## Choosing the weight
#
# The paper's first simulation draws a Gaussian matrix and a state of length 1, with no unit. So
# answering 0, without a look at the readings, has an error of 1. Any estimate must beat that.
# Each *trial* makes a fresh draw, and shaded bands are 95% confidence intervals over the trials.
#
# ### More noise (Fig. 3)
#
# Some readings get the wrong sign, and all get noise of standard deviation $\sigma$. Knowing the
# true state, we pick the weight that comes closest to it. A flipped sign stands out only while the
# noise is small, so look for a drift towards least squares. "Best" can mean best for the mean error
# (black), or best in each trial (blue). In one trial a large weight can win by luck, which holds
# the blue curve up.

# %%
flips = weights.sign_flips(run)
s = run.settings
size = f"{s.readings} readings of {s.states} states"
gaussian.best_lam_figure("fig3", flips, f"with {s.wrong} sign flips in {size}")

# %% [markdown]
# ### More bad data (Fig. 4)
#
# Now the noise is fixed, and a growing share $\rho$ of the readings gets a random gross error. The
# small weight stands for least squares, the large one for least absolute value, and the middle one
# is the mix. At $\rho = 0$ and $\rho = 1$ all readings are equally good, which suits least squares.
# Look for the shares in between at which the mix beats both.

# %%
shares = weights.growing_share(run)
sizes = f"{s.sigma:g} for noise and {s.error_sigma:g} for gross errors"
gaussian.error_figure(
    "fig4", shares, f"with standard deviations of {sizes}", close_up=True
)

# %%
run.judge([weights.share_claim(shares), weights.flip_claim(flips)])

# %% [markdown]
# ## On a power network
#
# A grid's state is the voltage at each *bus*, or node: a magnitude in per unit (pu) of its rating,
# and an angle in radians. Meters read the active power P and the reactive power Q that enter a
# bus or flow along a *branch*. For these, 1 pu is the *base power*, which for P is 100 MW. The
# readings are a nonlinear function $h(x)$ of the state.
#
# The paper begins at the *flat start*: all magnitudes 1, all angles 0. It replaces $h$ by its
# tangent, with the Jacobian $H$, and solves for a step $\Delta x$:
#
# $$ \min_{\Delta x,\,z} \; \|y - h(x) - H \Delta x - z\|_1 + \lambda \|z\|_2 . $$
#
# That is `mixed_fit(H, y - h(x), lam)`. The paper takes the step, and repeats until the steps
# vanish; we call this the *printed iteration*. The theorem does not cover it, and the
# [next chapter](nonlinear_bad_data.ipynb) asks when it converges. A fit that ends further from the
# truth than the flat start is worse than doing nothing.
#
# ### The system (Fig. 5)
#
# Look at how many branches have no meter: there, few readings can outvote a wrong one.

# %%
metering.diagram(run, "fig5", run.settings.flipped_p + run.settings.flipped_q)

# %% [markdown]
# The paper's meters read only powers. These depend mostly on *differences* between voltages, and
# say little about their common level. So we also run each experiment with one voltage reading
# added, at the reference bus, from which angles are measured.
#
# ### More noise (Fig. 6)
#
# A fixed set of readings has the wrong sign. Look for the same drift of the best weight as in
# Fig. 3. Picking the best takes the true state, so the error on the right is flattering.

# %%
noisy = power.by_noise(run)
power.best_lam_figure(noisy)

# %%
power.without_noise(run)

# %% [markdown]
# ### More bad data (Fig. 7)
#
# Random gross errors now fall on random power readings. Compare the gaps between the curves, which
# the weight buys, with the gap between the columns, which one more meter buys.

# %%
spoiled = power.by_share(run)
sizes = f"{s.grid_sigma:g} pu for noise and {s.grid_error_sigma:g} pu"
network_sweeps.error_figure(
    "fig7", spoiled, f"with standard deviations of {sizes} for gross errors"
)

# %% [markdown]
# ### Why fits fail
#
# There are four suspects. The noise may drown the readings. The meters may be too few to outvote a
# wrong one. They may leave the common voltage level poorly known. Or the iteration may overshoot,
# which a *safeguard* prevents by shortening a step until the cost falls. We try one cure for each,
# on fresh draws.

# %%
changes = causes.one_change_at_a_time(run)
causes.summary(run, changes)

# %% [markdown] tags=["hide-cell"]
# **The meters, the noise and the iteration, one at a time**
#
# First, how well do these meters see the state?

# %% tags=["hide-cell"]
causes.observability(run)

# %% [markdown] tags=["hide-cell"]
# Next, the iteration. With a large weight each step lands on a vertex, and the iterates can hop
# between two of them for ever, or run away. The library's safeguard also limits the next step where
# the tangent proved a poor guide. See which kinds of failure it removes.

# %% tags=["hide-cell"]
network_sweeps.failure_table("fig7_failures", spoiled)

# %% tags=["hide-cell"]
Prose(f"{spoiled.printed.useless()} That is Fig. 7 with P and Q only.")

# %% [markdown] tags=["hide-cell"]
# The *oracle* is least squares that is told which readings are wrong, and starts at the truth:
# where it fails, the readings hold too little. Compare each row with the first.

# %% tags=["hide-cell"]
causes.table(run, changes)

# %% tags=["hide-cell"]
causes.explanation(run, changes)

# %% [markdown] tags=["hide-cell"]
# **The kindest choices that the paper leaves open**
#
# The paper fixes the noise, the number of readings and their kinds. It leaves open where the flow
# meters stand and when to stop, so we give it the best of those choices. Look for the largest share
# in the last column.

# %% tags=["hide-cell"]
kindest = open_choices.experiment(run)
open_choices.table(run, kindest)

# %%
run.judge(
    [
        open_choices.claim(run, kindest, changes),
        *power.noise_claims(run, noisy),
        *power.share_claims(run, spoiled),
    ]
)

# %% [markdown]
# ## Claims
#
# Brackets hold 95% intervals.

# %%
run.claims_table()

# %% [markdown] tags=["hide-cell"]
# **Choices and corrections**
#
# Our copy of the paper is machine-read text without the figures. Curves are compared with what the
# text says of them, most axis ranges are ours, and a slip below may be the copy's.
#
# - **Formulas.** The exponent of Theorem 3.1 needs its gap squared, and the range of $H$ has one
#   dimension per state. In Corollary 4.2, the right-hand norm runs over the complement of $K$.
# - **The best weight.** It may mean each trial's best, averaged, or the best for the mean error.
#   Fig. 3 shows both. Where several weights tie, we take their mean.
# - **Fig. 4.** Its caption names the best weight, but the text describes the error. We draw that.
# - **The state in Fig. 7.** The text calls it Gaussian with length 1, as in the first simulation,
#   which no voltage profile is. We use the solved power flow, and take $\rho$ as a share of the
#   readings. The table of changes above tries the literal state, against its own flat start.
# - **The flow meters** are not listed. We space them evenly over the case's list of branches, at
#   the from end, and try three other placements. All readings have the same weight.
# - **Units.** The paper's equations have no base power, so readings and noise are in per unit. The
#   table of changes also reads the noise and the errors as megawatts, a hundred times smaller.
# - **Stopping.** A fit has converged when no state moves by more than $10^{-5}$. The paper sets no
#   limit on iterations; ours is the parameter `max_iterations`.
# - **Not tested.** The paper calls its bound sharper than that of Candès and Randall, without a
#   number to check. Gordon's theorem and the limit of $\sigma_{\min}$ are quoted from others.
# - **Ranking weights on the network.** A few runs go far astray and would dominate a mean. So the
#   claims use the *error ratio*: the geometric mean, over trials, of one weight's error divided by
#   the other's on the same readings. A ranking could also come from which weight runs away more
#   often, so we also fit with the safeguard. If the two disagree, the claim is inconclusive.

# %% [markdown]
# ## On your own data
#
# Any linear model will do, and `papers.mixed_norm` solves it far faster than `mixed_fit`. If the
# readings differ in accuracy, first divide each row by its standard deviation. Start with
# $\lambda = 0.63 \sqrt m$, which for Gaussian noise gives Huber's usual threshold. Raise it if many
# readings may be wrong. Here a line is fitted to twenty points, two of them wild.

# %%
t = np.arange(20.0)
model = np.column_stack([np.ones(20), t])
data = 1.0 + 0.5 * t + np.random.default_rng(1).normal(0, 0.1, 20)
data[[3, 17]] += [8, -30]

fit = papers.mixed_norm(model, data, lam=0.63 * np.sqrt(20))
print("intercept and slope:", fit.x.round(2))
print("suspect readings:", np.flatnonzero(abs(fit.errors) > 0.5))
print("least squares gives:", papers.mixed_norm(model, data, lam=1).x.round(2))

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** The fifth meter now reads 1,200 MW. By hand, find the mean, the median and the
# mixed estimate at $\lambda = 1.5$. Which entries of the first table change?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The mean jumps to 320 MW, and the median stays at 101 MW. Try the old estimate of 100.5 MW. The
# fifth residual is still clipped at 2 MW, so the pulls still cancel, and the threshold is still
# $3 / 1.5$. Only the last column changes: its gross error grows to 1,097.5 MW. Once a reading is
# outside the band, its size does not matter.

# %% tags=["hide-cell"]
meters = np.ones((5, 1))
wilder = np.array([99.0, 101, 99, 101, 1200])
state, noise, errors = mixed_fit(meters, wilder, 1.5)
assert (wilder.mean(), np.median(wilder)) == (320, 101)
np.testing.assert_allclose(state, 100.5, atol=0.01)
np.testing.assert_allclose(noise, [-1.5, 0.5, -1.5, 0.5, 2], atol=0.01)
np.testing.assert_allclose(errors, [0, 0, 0, 0, 1097.5], atol=0.01)

# %% [markdown]
# **Exercise 2.** Go back to 120 MW. Up to which weight is the estimate still the mean? Use the
# formula for $\tau$.

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# At the mean, the residuals are −5, −3, −5, −3 and 16 MW, and their length is 18 MW. All of that is
# noise while the threshold $18 / \lambda$ is at least 16 MW, so up to $\lambda = 1.125$.

# %% tags=["hide-cell"]
five = np.array([99.0, 101, 99, 101, 120])
residuals = five - five.mean()
assert np.linalg.norm(residuals) / abs(residuals).max() == 1.125
assert abs(mixed_fit(meters, five, 1.12)[0][0] - 104) < 0.01
assert mixed_fit(meters, five, 1.13)[0][0] < 103.9

# %% [markdown]
# **Exercise 3.** Let two meters fail, with readings of 99, 100, 101, 200 and 200 MW. Run
# `mixed_fit` at $\lambda = 1.5$ and at $\lambda = 2$. From which weight on do both wild readings
# lie outside the band? Does any sound one?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# At $\lambda = 1.5$ the estimate is the mean, 140 MW. At $\lambda = 2$ it is 101 MW. To see why,
# suppose that $k$ readings are clipped on one side, each pulling with $\tau$. The other $m - k$
# must pull back with $k\tau$ in all, which takes the least length if they share it equally. So
#
# $$ \lambda^2 = \frac{\|z\|_2^2}{\tau^2} \ge k + \frac{k^2}{m - k} = \frac{km}{m - k} . $$
#
# Here that asks for $\lambda \ge \sqrt{10/3} = 1.83$, and a little more is enough. More bad
# readings need a larger weight. But at $\lambda = 2$ the band is at most $\pm 1$ MW (any
# narrower one costs the same). So the sound reading of 99 MW, which is 2 MW off, lies outside too.
# Outside the band does not always mean wrong.

# %% tags=["hide-cell"]
two_wild = np.array([99.0, 100, 101, 200, 200])
estimates = [mixed_fit(meters, two_wild, w)[0][0] for w in (1.5, 1.82, 1.85, 2)]
assert 1.82 < np.sqrt(10 / 3) < 1.85
np.testing.assert_allclose(estimates[:2], 140, atol=0.05)
assert estimates[2] < 104
assert abs(estimates[3] - 101) < 0.05
assert mixed_fit(meters, two_wild, 2)[2][0] < -0.95  # 99 MW is outside

# %% [markdown]
# **Exercise 4.** Change `mixed_fit` to solve the twin program (II.1). Which $\epsilon$ gives
# 100.5 MW on the first five readings? What does a cautious $\epsilon$ of 10 MW give?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The noise's cost becomes a constraint. The table's noise has a length of 3 MW, so that $\epsilon$
# gives the same estimate. With 10 MW the band widens, and the wild reading pulls the estimate to
# 102.2 MW. A spare allowance costs accuracy.


# %% tags=["hide-cell"]
def bounded_fit(H, y, eps):
    x, z = cp.Variable(H.shape[1]), cp.Variable(len(y))
    cost = cp.norm1(y - H @ x - z)
    cp.Problem(cp.Minimize(cost), [cp.norm2(z) <= eps]).solve(solver=cp.ECOS)
    return x.value


for eps, expected in [(3, 100.5), (10, 102.19)]:
    state = bounded_fit(meters, five, eps)
    np.testing.assert_allclose(state, expected, atol=0.01)
    assert abs(state - papers.mixed_norm(meters, five, eps=eps).x) < 0.01

# %% [markdown]
# ## Three things to try
#
# Double the readings. The useful weights scale with $\sqrt m$: where is the best one now?
#
# ```bash
# papers run linear_bad_data -p readings 300 -p lam_max 18 -p trials 20 \
#     --out out/more_readings
# ```
#
# Make the gross errors ten times larger. Which weight suffers in Fig. 4, and from which share on?
#
# ```bash
# papers run linear_bad_data -p error_sigma 50 -p trials 20 \
#     --out out/larger_errors
# ```
#
# Meter every branch, and more accurately. Does the voltage reading still matter?
#
# ```bash
# papers run linear_bad_data -p flow_share 1 -p grid_sigma 0.01 -p trials 20 \
#     --out out/more_meters
# ```

# %% tags=["answer"]
run.answer(
    f"""**The method.** Split each reading's misfit into noise, which is
    averaged away, and gross error, which is set aside. You choose one weight,
    which slides this mix from an average to a median.

    **When it helps.** When all readings are noisy, a few are badly wrong, and
    enough sound ones outvote them. Not on clean data, nor with too few meters.
    {causes.best_remedy(changes)}""",
    gists={
        "alpha": """in large random linear models, a few faults cannot pass for
        a real change""",
        "error_bound": "the error stays bounded, however wild those faults",
        "mix_beats_both": "with few faults, the mix beats average and median",
        "iteration_converges": f"""with random gross errors and only power
        meters, it works well on a grid (we ask that
        {open_choices.RELIABLE_SHARE:.0%} of fits settle and beat their first
        guess)""",
    },
)
