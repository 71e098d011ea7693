# %% [markdown]
# # Bad data in nonlinear readings
#
# W. Xu, M. Wang and A. Tang, "Sparse Recovery from Nonlinear Measurements with Applications in Bad
# Data Detection for Power Networks", arXiv:1112.6234v1, 2011.
#
# **The question.** The mixed norm corrects gross errors in linear readings. If the readings are
# nonlinear, and we linearise and solve again and again, when do we arrive at the true state?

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
lam_max = 12.05  # end of that grid, which starts at 0.05
rhos = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]  # shares of wrong Gaussian readings
sigma = 0.5  # noise level while that share varies
error_sigma = 5  # standard deviation of a gross error there
lams = [0.05, 8, 18]  # a small, a middle and a large λ
network = "case_ieee30"  # pandapower case of up to 57 buses
flow_share = 0.5  # share of branches with flow meters
grid_noise_levels = [0.005, 0.02, 0.05, 0.1, 0.2]  # noise levels on the network, in pu
grid_error_sigma = 0.7  # standard deviation of a gross error, in pu
grid_lams = [0.5, 5, 12]  # the three λ compared on the network
max_iterations = 25  # iterations after which a fit gives up
grid_rho = 0.06  # share of wrong readings on the network
first_guess = [0.1, 0.2]  # where the two-variable example starts
near_state = [0.2, 0.45]  # its true state in the first run
far_state = [0.4, 1.2]  # its true state in the second run
wrong_reading = 6  # which of its twelve readings is wrong
gross_error = 1.7783  # by how much
map_points = 36  # starting points along a side of the map

# %%
import numpy as np

import papers
from papers.lab import Prose, start
from papers.studies.linear_bad_data import constants, gaussian, metering, network_sweeps
from papers.studies.nonlinear_bad_data import (
    convergence,
    example,
    example_claims,
    experiments,
    guarantees,
    identifiability,
    l1_condition,
    power,
)
from papers.studies.nonlinear_bad_data.settings import Settings

run = start(Settings, globals())

# %% [markdown]
# ## The model and the method
#
# There are $m$ readings $y = h(x) + v + e$ of $n$ states, with noise $v$ and $k$ gross errors $e$
# on a set $K$ (the paper swaps $m$ and $n$; see the [primer](../notation.md)). We would like to
# minimise the [mixed norm](linear_bad_data.ipynb#the-model-and-the-method) of $y - h(x)$, but a
# curved $h$ makes that problem non-convex. So we do what Gauss and Newton do for least squares:
# replace $h$ by its tangent at the current guess, with Jacobian $H$, and solve the convex problem
#
# $$ \min_{\Delta x,\,z} \; \|y - h(x) - H \Delta x - z\|_1
#    \quad \text{with} \quad \|z\|_2 \le \epsilon . $$
#
# Then we move to $x + \Delta x$ and repeat. This is the paper's (V.4); its (VI.6) charges
# $\lambda \|z\|_2$ instead of bounding $z$. Two questions follow. Do the readings single out the
# true state at all? And does the iteration find it?
#
# ### The linear theory (Figs. 1 and 2)
#
# Sections II to IV repeat the conference paper. The
# [first chapter](linear_bad_data.ipynb#why-it-works) explains them and judges their claims, which
# count there. Here are their two figures.

# %%
constants.alpha_figure()

# %%
constants.amplification_figure(run)

# %% [markdown]
# ## Do the readings single out the state?
#
# ### Counting disagreements
#
# Leave noise aside, and think of $h(x)$ as a code word for $x$. The *$\ell_0$ decoder* picks the
# state that contradicts the fewest readings. If any two states differ in at least $2k + 1$
# readings, then $k$ errors leave the truth nearer than any rival, and otherwise they may not. That
# is Theorem 5.1. The decoder must try every set of suspects, so it suits only tiny problems.
#
# The paper's example is such a problem. It has two states, here $a$ and $b$. With $s = a + b$ and
# $d = a - b$, its twelve readings are
#
# $$ \begin{matrix}
#    s \sin s, & s \cos s, & d \sin d, & d \cos d, \\
#    s \sin d, & d \sin s, & s \cos d, & d \cos s, \\
#    a \sin a, & a \cos a, & b \sin b, & b \cos b .
#    \end{matrix} $$
#
# Lemma 5.6 says that any two states differ in at least three of them, enough to correct one error.
# Its proof assumes that the pair $(s \sin s,\ s \cos s)$ determines $s$, and likewise for $d$, $a$
# and $b$. That pair traces a spiral, which crosses itself at $s = \pm\pi/2$. Try the states
# $(\pi/2, 0)$ and $(-\pi/2, 0)$: the readings with a sine are even, and those with a cosine are
# zero at both. No reading tells them apart. Where $|a| + |b| < \pi/2$ no spiral has crossed itself
# yet, and the proof stands.

# %%
pairs = identifiability.closest_pairs()
identifiability.pairs_table(pairs)

# %%
run.judge([identifiability.lemma_claim(pairs), identifiability.decoding_claim(run)])

# %% [markdown]
# ### Weighing disagreements
#
# The $\ell_1$ norm adds disagreements up instead of counting them. It corrects every error on $K$
# exactly when, for each rival state $x'$, the difference $w = h(x') - h(x)$ is larger off $K$ than
# on it (Theorem 5.2). For nearby rivals $w$ lies in the range of the Jacobian, so the deciding
# number is again the *balance constant*
#
# $$ C = \min_{w = H \Delta x} \; \frac{\|w_{\bar K}\|_1}{\|w_K\|_1} , $$
#
# and Theorem 5.3 asks for $C \ge 1$ at the true state. The word "every" matters. Read one number
# three times, with errors $+1$, $-1$ and $0$: then $C = 1/2$, but the median is still right.
#
# On a curved $h$ the two conditions differ, since a distant state may fit the sound readings well
# where no nearby one does. We test both on the example, and minimise by trying every state of a
# lattice and of two small circles around the truth.

# %%
conditions = l1_condition.experiment(run)
l1_condition.table(conditions)

# %%
run.judge(l1_condition.claims(conditions))

# %% [markdown]
# ## Does the iteration find it?
#
# The idea is that *the tangent's error acts like noise*. By the mean value theorem, applied to each
# reading, there is a matrix $H^{true}$ with $h(x) - h(x_j) = H^{true} (x - x_j)$ between the guess
# $x_j$ and the truth $x$. The linear problem uses $H$ instead, and so sees a disturbance
# $(H^{true} - H)(x - x_j)$, which shrinks with the error itself. The argument of the linear theorem
# turns it into a bound on the next error:
#
# $$ \|x - x_{j+1}\|_1 \le \beta \, \|x - x_j\|_1, \qquad
#    \beta = \frac{2\,(C + 1)}{C - 1} \,
#    \frac{\sigma^1_{\max}(H^{true} - H)}{\sigma^1_{\min}(H)} . $$
#
# Here $\sigma^1_{\max}$ and $\sigma^1_{\min}$ are the most and the least by which a matrix
# stretches a vector in the $\ell_1$ norm. If $\beta$ stays below 1, the error dies out, however
# large the gross errors are (Theorem 5.4). Near the truth, $\beta$ is itself proportional to the
# error, so the correct digits double at each step.
#
# ### The example, digit by digit
#
# The paper spoils one reading and starts twice from the same guess, towards a near and a far true
# state. First come its three matrices, with a row for each reading.

# %%
worked = example.compute(run)
example.matrix_table(worked, "local")

# %%
example.matrix_table(worked, "near")

# %%
example.matrix_table(worked, "far")

# %% [markdown]
# From them follow the constants. The condition asks for $\beta < 1$.

# %%
example.constants_table(worked)

# %%
run.judge([example_claims.matrix_claim(worked), example_claims.balance_claim(worked)])

# %% [markdown]
# And these are the steps. Near the truth, each error is about the square of the one before.

# %%
steps = example.iterates(run)
example.iterates_table(steps)

# %%
run.judge(example_claims.iterate_claims(run, worked, steps))

# %% [markdown]
# ### A map of starting points
#
# Theorem 5.4 promises convergence from anywhere, but asks for $\beta < 1$ between *all* pairs of
# states, which a strongly curved $h$ cannot offer. Its proof still gives a local promise. Where
# $\beta < 1$, the first step gets closer. If that holds throughout an $\ell_1$ ball around the
# truth (a diamond), the iterates cannot leave it, and every step gets closer. The map sets these
# regions beside the starts that really succeed.

# %%
starts = convergence.starting_points(run)
convergence.map_figure(run, starts)

# %%
convergence.map_summary(starts)

# %% [markdown]
# ### Models that meet the condition
#
# The example cannot test the theorem as stated, so we build models that can. Let
# $h(x) = Ax + a \sin(Bx)$, with random $A$ and $B$. No cosine exceeds 1, so every Jacobian and
# every mean-value matrix lies within $a\,\sigma^1_{\max}(B)$ of $A$. That bounds $C$,
# $\sigma^1_{\min}$ and $\beta$ for all states at once, and we take the largest ripple $a$ that
# leaves $\beta \le 1/2$. Two of 24 readings get a gross error, and each run starts far away.

# %%
rippled = guarantees.experiment(run)
run.judge([guarantees.contraction_claim(rippled)])

# %% [markdown]
# Noise of norm at most $\epsilon$ adds a constant to the bound at each step. The geometric series
# sums to Theorem 5.5:
#
# $$ \limsup_j \|x - x_j\|_1 \le
#    \frac{2\,(C + 1)}{(1 - \beta)\,(C - 1)\,\sigma^1_{\min}(H)} \; 2 \sqrt m \, \epsilon . $$

# %%
guarantees.noise_figure(rippled)

# %%
run.judge([guarantees.noise_claim(rippled)])

# %% [markdown]
# ## Which weight wins where?
#
# The first three experiments use the
# [Gaussian readings](linear_bad_data.ipynb#choosing-the-weight) of the first chapter, with more
# trials. A weight up to 1 is exactly least squares, and one from $\sqrt m$ on exactly least
# absolute value.
#
# ### More bad data (Fig. 3)
#
# The paper expects least squares to win at both ends and the middle weight in between. Where a
# curve in the second panel dips below zero, it is wrong. A fixed $\lambda$ can put at most
# $\lambda^2$ readings beyond its threshold, and its band widens well before the errors are that
# many.

# %%
shares = experiments.by_share(run)
gaussian.error_figure("fig3", shares, f"with noise of {run.settings.sigma:g}")

# %%
Prose(f"{shares.winners()} {shares.useless()}")

# %%
run.judge(experiments.share_claims(run, shares))

# %% [markdown]
# ### More noise (Figs. 4 and 5)
#
# Now the number of errors is fixed and the noise grows until it swamps them. The paper expects the
# lead to pass from the large weight to the middle one to the small one. But the mixed norm has no
# scale of its own: its threshold shrinks with the noise. So it has no reason to give way at the
# left.

# %%
levels = experiments.by_noise(run)
gaussian.error_figure("fig4", levels, f"with {run.settings.wrong} gross errors")

# %%
Prose(f"{levels.winners()} {levels.useless()}")

# %%
run.judge(experiments.noise_claims(levels))

# %% [markdown]
# A fine grid of weights shows how the best one moves with the noise. Least absolute value begins at
# $\sqrt m$.

# %%
searched = experiments.search(run)
gaussian.best_lam_figure("fig5", searched, f"with {run.settings.wrong} gross errors")

# %%
run.judge(experiments.search_claims(run, searched))

# %% [markdown]
# ### On the power network (Figs. 6 and 7)
#
# The system and its meters are those of the
# [first chapter](linear_bad_data.ipynb#on-a-power-network), which also explains the error ratio,
# the added voltage reading and the safeguard, and finds out
# [why so many fits fail](linear_bad_data.ipynb#why-do-so-many-fits-fail). The paper's claim that
# the iteration works well is judged and counted there.

# %%
metering.diagram(run, "fig6")

# %% [markdown]
# A few random readings get a gross error, and the noise grows. Runaway fits lift the means far
# above the medians.

# %%
sweeps = power.by_noise(run)
network_sweeps.error_figure("fig7", sweeps, f"with {run.settings.grid_rho:.0%} of readings wrong")

# %%
power.usefulness(sweeps)

# %%
network_sweeps.failure_table("fig7_failures", sweeps)

# %%
run.judge(power.claims(sweeps))

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
#
# Our copy of the paper is machine-read text without the figures. Curves are compared with what the
# text says of them, the axis ranges are ours, and a slip may be the copy's. The
# [first chapter's choices](linear_bad_data.ipynb#choices-and-corrections) apply here too.
#
# - **The twelve readings.** Our copy lists fourteen, with repeats. We use the twelve whose Jacobian
#   is the printed (V.26), as the first table of the example shows. The counterexample to Lemma 5.6
#   works for all fourteen as well.
# - **The mean-value matrix** is not unique. We take each reading's gradient at the first point of
#   the segment where its slope equals the chord's.
# - **Runs.** Fig. 4 has no stated number, and gets the 150 of Fig. 3. Fig. 3 gets twice its own.
# - **Fig. 7.** The small weight is given both as 0.5 and as 0.05. Either is exactly least squares.
# - **Not tested.** The paper prefers the weighted form as cheaper to solve than the constrained
#   one. That depends on the solver: for ours, both are stops on the same path.

# %% [markdown]
# ## On your own data
#
# Any function will do for $h$, and its Jacobian is optional. Here a decay curve is fitted to twenty
# readings with a standard deviation of 0.02, two of them wild. Pass `lam` or `eps` to choose the
# form, `keep_iterates=True` to see the steps, and `safeguarded=False` for the iteration as printed.

# %%
t = np.linspace(0, 3, 20)


def decay(x):
    return x[0] * np.exp(-x[1] * t)


y = decay([2.0, 0.7]) + np.random.default_rng(1).normal(0, 0.02, 20)
y[[5, 13]] += [3, -2]
fit = papers.nonlinear_mixed_norm(decay, y, sigma=0.02, x0=[1, 1])
print("converged:", fit.converged, "state:", fit.x.round(2), "suspects:", np.flatnonzero(fit.bad))

# %% [markdown]
# ## Three things to try
#
# Spoil a reading that carries more weight. How far does the guaranteed diamond shrink?
#
# ```bash
# papers run nonlinear_bad_data -p wrong_reading 7 -p trials 20 --out out/reading_7
# ```
#
# Put the true state near the point that has a mirror image. What becomes of the map?
#
# ```bash
# papers run nonlinear_bad_data -p near_state '[1.5, 0.1]' -p trials 20 --out out/near_twin
# ```
#
# Raise the middle weight. Does it now win over the whole middle of Fig. 3, and at what price?
#
# ```bash
# papers run nonlinear_bad_data -p lams '[0.05, 9.5, 18]' -p trials 20 --out out/larger_weight
# ```

# %% tags=["answer"]
reached, promised = convergence.areas(starts)
useless = sweeps.printed.nothing.share_worse(sweeps.printed.error[..., 1])
run.answer(
    f"""**The answer.** When the sound readings outvote the bad ones, and the start is close enough
    for the tangent's error to act as small noise. In the paper's example that condition covers
    starts with an area of {promised:.2f}, while the iteration converges from an area of at
    least {reached:.0f}. The example's readings single out the state near the origin, but not
    everywhere. On the power network, with power readings alone and noise up to
    {run.settings.grid_noise_levels[-1]:g} pu, {useless:.0%} of the mix's fits end further from the
    truth than their flat start."""
)
