# %% [markdown]
# # Noise and bad data in one convex program
#
# W. Xu, M. Wang and A. Tang, "On State Estimation with Bad Data Detection", 50th IEEE Conference
# on Decision and Control, 2011.
#
# **The question.** Least squares averages noise away, but one wild reading can ruin it. Least
# absolute value shrugs off wild readings, but wastes information on noise. Can one estimator do
# both jobs, and what can be proved about it?

# %% [markdown]
# ## Parameters

# %% tags=["parameters"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
delta = 0.5  # states per reading in Fig. 2
readings = 150  # Gaussian readings, m
states = 60  # states behind the Gaussian readings, n
wrong = 12  # wrong Gaussian readings while the noise varies
noise_levels = [0.01, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5]  # noise levels of the Gaussian readings
lam_step = 0.2  # spacing of the grid searched for the best λ
lam_max = 13  # end of that grid
rhos = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]  # shares of wrong Gaussian readings
sigma = 0.5  # noise level while that share varies
error_sigma = 5  # standard deviation of a gross error there
lams = [0.05, 8, 15]  # a small, a middle and a large λ
network = "case_ieee30"  # pandapower case of up to 57 buses
flow_share = 0.5  # share of branches with flow meters
grid_noise_levels = [0, 0.01, 0.05, 0.1, 0.2]  # noise levels on the network, in pu
grid_error_sigma = 0.7  # standard deviation of a gross error, in pu
grid_lams = [0.5, 7, 12]  # the three λ compared on the network
max_iterations = 25  # iterations after which a fit gives up
flipped_p = [2, 3, 5, 26, 30]  # buses whose P has the wrong sign
flipped_q = [30]  # buses whose Q has the wrong sign
grid_search_lams = [0.5, 2, 3.5, 5, 7, 9, 12]  # the λ searched for the best on the network
grid_rhos = [0, 0.03, 0.06, 0.1, 0.2, 0.3]  # shares of wrong readings on the network
grid_sigma = 0.05  # noise level while that share varies, in pu

# %%
import numpy as np

import papers
from papers.lab import Prose, start
from papers.studies.linear_bad_data import (
    amplitude,
    causes,
    constants,
    gaussian,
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
# ## The model and the method
#
# We have $m$ readings of $n$ states (the paper swaps these letters; we follow the
# [primer](../notation.md)):
#
# $$ y = Hx + v + e. $$
#
# Two quite different things spoil them. The noise $v$ is small and everywhere. The gross errors
# $e$ are anywhere, of any size, but in only $k$ readings. Each has a norm that suits it: the
# $\ell_2$ norm is small for a vector spread thinly, and minimising the $\ell_1$ norm favours
# vectors with few nonzero entries. So split the residual $r = y - Hx$ in two, call one part $z$
# noise and the rest error, and charge each in its own norm:
#
# $$ \min_{x,\,z} \; \|y - Hx - z\|_1 + \lambda \|z\|_2 . $$
#
# This is the paper's (II.6). The weight $\lambda$ is the price of calling something noise. If you
# know a bound $\epsilon$ on $\|v\|_2$, you can instead hand out that much noise for free, which is
# (II.1):
#
# $$ \min_{x,\,z} \; \|y - Hx - z\|_1 \quad \text{with} \quad \|z\|_2 \le \epsilon . $$
#
# ### What the weight does
#
# Fix $x$ and ask for the best $z$. Moving a little of reading $i$'s residual into $z$ saves 1 per
# unit and costs $\lambda |z_i| / \|z\|_2$. That pays until $|z_i|$ reaches the threshold
# $\tau = \|z\|_2 / \lambda$. So $z$ is the residual clipped at $\pm\tau$: readings inside the band
# are fitted by least squares, and those outside pull with a fixed force, however far out they lie.
# This is Huber's regression, with a threshold that adapts to the data.
#
# The clipped vector $u = z / \tau$ has entries of size at most 1 and length $\lambda$. With
# $\lambda \le 1$ nothing is clipped, which is least squares. With $\lambda \ge \sqrt m$ the band
# must close, which is least absolute value. All the interest lies between 1 and $\sqrt m$.

# %%
weights.path_figure(run)

# %%
run.judge(weights.program_claims(run))

# %% [markdown]
# ### How it is solved
#
# Both programs are convex, and a few lines hand them to a general solver. This is what
# `solver="ecos"` runs:

# %%
weights.conic_source()

# %% [markdown]
# The experiments need tens of thousands of solutions, so the default solver uses the threshold
# instead. While no reading crosses $\pm\tau$, the solution moves along a straight line in $\tau$.
# Start at least squares, lower $\tau$ to the next crossing, update, and go on: one pass gives every
# $\lambda$ exactly. The vector $u$ then proves the answer, for it must balance, $H^\top u = 0$.

# %%
weights.solver_agreement(run)

# %% [markdown]
# ## Why it works
#
# A wrong estimate $\hat x$ shifts the fitted readings by $w = H(x - \hat x)$. That can lower the
# $\ell_1$ cost on the set $K$ of bad readings, by at most $\|w_K\|_1$, but it raises the cost on
# all the others. Suppose that the others always outvote $K$,
#
# $$ \|w_{\bar K}\|_1 \ge C \, \|w_K\|_1 \quad \text{with } C > 1, $$
#
# for every $w$ in the range of $H$. Then only the noise can pay for a shift, and Theorem 2.1 says
# how far the solution of (II.1) can stray:
#
# $$ \|x - \hat x\|_2 \le \frac{2\,(C + 1)}{\sigma_{\min}\, \alpha\, (C - 1)} \; \epsilon . $$
#
# Here $\sigma_{\min}$ is the smallest singular value of $H$, and $\alpha$ converts between the two
# norms. The size of the gross errors appears nowhere.
#
# ### No spikes in a random subspace (Fig. 1)
#
# The ratio $\|w\|_1 / (\sqrt m \, \|w\|_2)$ is 1 for a flat vector and $1/\sqrt m$ for a single
# spike. A subspace is *almost Euclidean* with constant $\alpha$ if none of its vectors falls below
# $\alpha$. No change of state can then pass for a few bad meters.
#
# The spiky directions form a thin mesh on the unit sphere, and a random subspace slips through a
# mesh whose Gaussian width is below $\sqrt{m - n}$ (Gordon's theorem, the paper's Theorem 3.1). The
# paper bounds that width by $g(\alpha) \sqrt m$, where for a standard normal $\xi$
#
# $$ g(\alpha) = \min_{t \ge 0} \; \sqrt{\mathbb{E}\,(|\xi| - t)_+^2} + \alpha t . $$
#
# The *Gaussian width* of a set is the expected largest inner product of its vectors with a standard
# normal vector, and $(a)_+ = \max(a, 0)$. The paper writes $h_i$ for $|\xi|$, and $u_2$ for the
# *cut* $t$.
#
# A large Gaussian matrix with $\delta = n/m$ therefore has every constant up to the root $\alpha^*$
# of $g(\alpha) = \sqrt{1 - \delta}$. It falls to 0 as the states use up the readings.

# %%
constants.alpha_figure()

# %%
run.judge([constants.recovery_claim(), *constants.derivation_claims()])

# %% [markdown]
# The paper calls this bound sharp. To test that, we draw matrices and hunt for the spikiest vector
# in their range. For a large matrix, the true constant lies between the two curves.

# %%
subspaces = tightness.subspaces(run)
tightness.subspace_figure(subspaces)

# %%
tightness.size_needed(run)

# %%
run.judge(tightness.subspace_claims(subspaces))

# %% [markdown]
# ### The error bound (Fig. 2)
#
# A vector without spikes cannot put much of its mass on few entries, so $\alpha$ also bounds $C$.
# With a share $\rho = k/m$ of bad readings, the paper's Theorem 4.1 comes to
#
# $$ \frac{1}{C + 1} \le \rho + \sqrt{\rho\,(1 - \rho)\,(\alpha^{-2} - 1)} . $$
#
# Add the known limit $\sigma_{\min} / \sqrt m \to 1 - \sqrt\delta$, and Theorem 2.1 becomes
# $\|x - \hat x\|_2 \le \varpi \, \epsilon / \sqrt m$, where $\epsilon / \sqrt m$ is the noise per
# reading and $\varpi$ depends on $\delta$ and $\rho$ alone. It has a pole where $C$ falls to 1.

# %%
constants.amplification_figure(run)

# %% [markdown]
# The theorem must cover the worst noise, and the worst place and signs for the errors. Random ones
# are kinder, so we also *aim* them: all the noise lies along the state's least certain direction,
# and the errors sit on the readings that pull hardest the same way.

# %%
measured = tightness.measured_errors(run)
tightness.bound_figure(run, measured)

# %%
run.judge(tightness.bound_claims(run, measured))

# %% [markdown]
# ### Errors of any size
#
# The theorem's boldest message is easy to try: keep everything fixed and let the gross errors grow.
# The theorem needs an $\epsilon$ that covers all the noise, but the fit absorbs part of it. The
# spare allowance widens the threshold, and so strengthens the pull of the bad readings: the safe
# $\epsilon$ need not be the most accurate one.

# %%
growing = amplitude.experiment(run)
amplitude.figure(run, growing)

# %%
amplitude.growth(growing)

# %% [markdown]
# ## Choosing the weight
#
# The paper's first simulation draws $H$ with standard normal entries and a state of length 1. So
# answering 0, without a look at the readings, has an error of 1: any estimate must beat that.
#
# ### More noise (Fig. 3)
#
# Some readings get the wrong sign, and all get noise. Knowing the true state, we pick the weight
# that comes closest to it. A flipped sign is an error of about twice the reading, so it stands out
# only while the noise is smaller than that.

# %%
flips = weights.sign_flips(run)
gaussian.best_lam_figure("fig3", flips, f"with {run.settings.wrong} sign flips")

# %%
Prose(flips.useless())

# %%
run.judge(weights.flip_claims(flips))

# %% [markdown]
# ### More bad data (Fig. 4)
#
# Now the noise is fixed, and a growing share of the readings gets a Gaussian gross error. At both
# ends, $\rho = 0$ and $\rho = 1$, all readings are equally good, and least squares is the right
# tool. The mix has to earn its place in between. The second panel subtracts the middle weight's
# error trial by trial, which shows differences that the first one hides.

# %%
shares = weights.growing_share(run)
gaussian.error_figure("fig4", shares, f"with noise of {run.settings.sigma:g}")

# %%
Prose(shares.useless())

# %%
run.judge([weights.share_claim(shares)])

# %% [markdown]
# ## On a power network
#
# Power readings are a nonlinear function $h(x)$ of the voltage magnitudes and angles. The paper
# starts from a flat profile, replaces $h$ by its tangent, solves the convex program for a step,
#
# $$ \min_{\Delta x,\,z} \; \|y - h(x) - H \Delta x - z\|_1 + \lambda \|z\|_2 , $$
#
# moves to $x + \Delta x$, and repeats until the step vanishes. The theorems above do not cover
# this; the [next chapter](nonlinear_bad_data.ipynb) asks when it converges.
#
# ### The system (Fig. 5)

# %%
metering.diagram(run, "fig5", [*run.settings.flipped_p, *run.settings.flipped_q])

# %% [markdown]
# The paper's meters read only powers. Powers depend mostly on *differences* between neighbouring
# voltages, and say little about their common level. So we run each experiment twice: with the
# paper's kinds of meter, which is the setting closest to its text, and with one voltage reading
# added at the reference bus.

# %%
causes.observability(run)

# %% [markdown]
# ### More noise (Fig. 6)
#
# A fixed set of injections has the wrong sign. A few runs go far astray and would dominate a mean,
# so weights are compared by their *error ratio*: the geometric mean, over trials, of one weight's
# error divided by the other's on the same readings.
#
# A ranking could also come from which weight runs away more often, and from where we stop it. So
# each is repeated with the library's *safeguard*, which shortens a step until the objective falls,
# and limits the next one where the tangent proved a poor guide. A ranking needs both to agree.

# %%
noisy = power.by_noise(run)
power.best_lam_figure(noisy)

# %%
power.without_noise(run)

# %%
run.judge(power.noise_claims(run, noisy))

# %% [markdown]
# ### More bad data (Fig. 7)
#
# The gross errors are now Gaussian, and fall on random power readings. The gaps between the curves
# are what the weight buys, and the gap between the columns is what one more meter buys.

# %%
spoiled = power.by_share(run)
network_sweeps.error_figure("fig7", spoiled, f"with noise of {run.settings.grid_sigma:g} pu")

# %%
Prose(spoiled.printed.useless())

# %%
network_sweeps.failure_table("fig7_failures", spoiled)

# %%
run.judge(power.share_claims(run, spoiled))

# %% [markdown]
# ### Why do so many fits fail?
#
# There are three suspects. The *noise* may be too large for the readings to tell much. The *meters*
# may be too few to outvote a wrong one, so that the fit explains an error by a wrong voltage level.
# Or the *iteration* may miss the minimum: with a large weight each step lands on a vertex, and the
# iterates can hop between two of them for ever, or run away.
#
# We change one thing at a time. The *oracle* is least squares that is told which readings are
# wrong, and starts at the truth: where it fails, the readings hold too little.

# %%
changes = causes.one_change_at_a_time(run)
causes.table(run, changes)

# %%
causes.explanation(run, changes)

# %% [markdown]
# The paper fixes the noise, the number of readings and their kinds. It leaves open where the flow
# meters stand and when to stop, so we give it the best of those choices.

# %%
kindest = open_choices.experiment(run)
open_choices.table(run, kindest)

# %%
run.judge([open_choices.claim(kindest, changes)])

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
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

# %% [markdown]
# ## On your own data
#
# Any linear model will do. Here a straight line is fitted to twenty points, two of them wild.
# Divide each row by its standard deviation first if the readings differ in accuracy. A weight of
# $0.63 \sqrt m$ is a sound start: for Gaussian noise it gives Huber's usual threshold.

# %%
t = np.arange(20.0)
H = np.column_stack([np.ones(20), t])
y = H @ [1.0, 0.5] + np.random.default_rng(1).normal(0, 0.1, 20)
y[[3, 17]] += [8, -30]

fit = papers.mixed_norm(H, y, lam=0.63 * np.sqrt(20))
print("intercept and slope:", fit.x.round(2))
print("suspect readings:", np.flatnonzero(abs(fit.errors) > 0.5))
print("least squares gives:", papers.mixed_norm(H, y, lam=1).x.round(2))

# %% [markdown]
# ## Three things to try
#
# Double the readings. The useful weights scale with $\sqrt m$: where is the best one now?
#
# ```bash
# papers run linear_bad_data -p readings 300 -p lam_max 18 -p trials 20 --out out/more_readings
# ```
#
# Make the gross errors ten times larger. Which weight suffers in Fig. 4, and from which share on?
#
# ```bash
# papers run linear_bad_data -p error_sigma 50 -p trials 20 --out out/larger_errors
# ```
#
# Meter every branch, and more accurately. Does the voltage reading still matter?
#
# ```bash
# papers run linear_bad_data -p flow_share 1 -p grid_sigma 0.01 -p trials 20 --out out/more_meters
# ```

# %% tags=["answer"]
run.answer(
    f"""**The answer.** Mixing the two norms gives Huber's regression with a threshold of its own
    choosing. {weights.summary(shares)} {tightness.summary(run)}
    {causes.summary(run, changes)}"""
)
