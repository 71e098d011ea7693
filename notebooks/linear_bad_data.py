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
lams = [0.05, 8, 15]  # the λ compared, from small to large
network = "case_ieee30"  # a case name or a file
flow_share = 0.5  # share of branches with flow meters
# or those branches, counted from 1 as in the diagram's data
flow_branches = None
# noise levels on the network, in pu
grid_noise_levels = [0, 0.01, 0.05, 0.1, 0.2]
grid_error_sigma = 0.7  # standard deviation of a gross error, in pu
grid_lams = [0.5, 7, 12]  # the λ compared on the network
max_iterations = 25  # iterations after which a fit gives up
# buses whose P has the wrong sign; None follows the network
flipped_p = None
flipped_q = None  # the same for Q
# the λ searched for the best on the network
grid_search_lams = [0.5, 2, 3.5, 5, 7, 9, 12]
# shares of wrong readings on the network
grid_rhos = [0, 0.03, 0.06, 0.1, 0.2, 0.3]
grid_sigma = 0.05  # noise level while that share varies, in pu

# %% tags=["hide-cell"]
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd

import papers
from papers import bounds
from papers.lab import Prose, start
from papers.studies.linear_bad_data import (
    causes,
    claims,
    failures,
    gaussian,
    lesson,
    plots,
    theory_claims,
    theory_plots,
)
from papers.studies.linear_bad_data.metering import PowerGrid
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import Sweep, middle_of

run = start(Settings, globals())
s = run.settings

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
theory_plots.path_figure(run)

# %% [markdown] tags=["hide-cell"]
# The experiments need tens of thousands of solutions, so the library does not call a general
# solver. While no reading crosses $\pm\tau$, the solution moves along a straight line in $\tau$.
# Start at least squares, lower $\tau$ to the next crossing, update, and go on: one pass gives every
# $\lambda$ exactly. The pulls $u = z / \tau$ have sizes of at most 1 and length $\lambda$. They
# prove the answer, for they must balance: $H^\top u = 0$.

# %% tags=["hide-cell"]
theory_plots.solver_agreement(run)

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
deltas = np.sin(np.linspace(0, np.pi / 2, 60)) ** 2  # dense at the steep ends
alphas = [bounds.almost_euclidean_constant(each) for each in deltas]
alpha_curve = pd.DataFrame({"delta": deltas, "alpha": alphas})

# %%
theory_plots.alpha_figure(alpha_curve)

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
subspaces = gaussian.subspaces(run)
theory_plots.subspace_figure(subspaces, alpha_curve)

# %% tags=["hide-cell"]
theory_plots.size_needed(run)

# %%
run.judge(theory_claims.subspace_claims(subspaces))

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
alpha = bounds.almost_euclidean_constant(s.delta)
covered = np.linspace(0, 0.9, 37) * bounds.recoverable_fraction(alpha)
varpi = [bounds.error_amplification(s.delta, rho) for rho in covered]
bound_curve = pd.DataFrame({"rho": covered, "varpi": varpi})

# %%
theory_plots.amplification_figure(bound_curve, s.delta)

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
measured = gaussian.measured_errors(run)
theory_plots.bound_figure(run, measured, bound_curve)

# %% [markdown] tags=["hide-cell"]
# Now keep everything fixed, let the gross errors grow, and see which curves level off. The theorem
# needs an $\epsilon$ that covers all the noise, but the fit absorbs part of it. The spare allowance
# widens the band, and so strengthens the pull of the bad readings: the safe $\epsilon$ need not be
# the most accurate one.

# %% tags=["hide-cell"]
theory_plots.amplitude_figure(run, gaussian.growing_errors(run))

# %%
run.judge(
    [
        *theory_claims.bound_claims(run, measured),
        *theory_claims.program_claims(run),
        theory_claims.recovery_claim(),
        *theory_claims.derivation_claims(),
    ]
)

# %% [markdown]
# ## Choosing the weight
#
# The paper's first simulation draws a Gaussian matrix and a state of length 1, with no unit. So
# answering 0, without a look at the readings, has an error of 1. Any estimate must beat that.
# Each *trial* makes a fresh draw, and shaded bands are 95% confidence intervals over the trials.
#
# The cells below are the experiments themselves, and `s` holds the parameters. For Laplace noise,
# write `rng.laplace(0, 0.5**0.5, s.readings)` in the line that draws `noise`. The rows are all
# alike, so the first ones may as well be the wrong ones.


# %%
def gaussian_problem(rng):
    x = rng.standard_normal(s.states)
    H = rng.standard_normal((s.readings, s.states))
    noise = rng.standard_normal(s.readings)  # of size 1, to be scaled
    gross = rng.standard_normal(s.readings)
    return H, x / np.linalg.norm(x), noise, gross


# %% [markdown]
# ### More noise (Fig. 3)
#
# Some readings get the wrong sign, and all get noise of standard deviation $\sigma$. Knowing the
# true state, we pick the weight that comes closest to it. A flipped sign stands out only while the
# noise is small, so look for a drift towards least squares. "Best" can mean best for the mean error
# (black), or best in each trial (blue). In one trial a large weight can win by luck, which holds
# the blue curve up.

# %%
searched = np.arange(0, s.lam_max + 1e-9, s.lam_step)
families = {"mix": papers.mixed_norm_path}  # each gives a state for every λ


def flip_trial(rng):
    H, x, noise, _ = gaussian_problem(rng)
    flipped = H @ x
    flipped[: s.wrong] *= -1
    for sigma in s.noise_levels:
        for name, fit in families.items():
            states = fit(H, flipped + sigma * noise, searched)
            errors = np.linalg.norm(states - x, axis=1)
            yield from (
                {"sigma": sigma, "method": name, "lam": lam, "error": error}
                for lam, error in zip(searched, errors, strict=True)
            )


flips = run.simulate("gaussian noise", flip_trial, trials=100)

# %%
size = f"{s.readings} readings of {s.states} states"
plots.best_lam_figure("fig3", flips, f"with {s.wrong} sign flips in {size}")

# %%
run.judge([claims.best_lam_falls("Fig. 3", flips)])

# %% [markdown]
# ### More bad data (Fig. 4)
#
# Now the noise is fixed, and a growing share $\rho$ of the readings gets a random gross error. The
# paper sets a middle weight, the mix, against one that is small enough for least squares and one
# that is large enough for least absolute value. At $\rho = 0$ and $\rho = 1$ all readings are
# equally good, which suits least squares. Look for shares in between at which the mix beats both.
# For another curve, add to `methods` any function from $H$ and $y$ to a state.


# %%
def mixed(H, y, lam):
    return papers.mixed_norm(H, y, lam).x


methods = {f"λ = {lam:g}": partial(mixed, lam=lam) for lam in s.lams}


def share_trial(rng):
    H, x, noise, gross = gaussian_problem(rng)
    for rho in s.rhos:
        wrong = np.arange(s.readings) < round(rho * s.readings)
        y = H @ x + s.error_sigma * gross * wrong + s.sigma * noise
        for name, fit in methods.items():
            error = np.linalg.norm(fit(H, y) - x)
            yield {"rho": rho, "method": name, "error": error}


shares = run.simulate("gaussian share", share_trial, trials=50)

# %%
sizes = f"with noise of size {s.sigma:g} and gross errors of {s.error_sigma:g}"
plots.error_figure("fig4", shares, s.readings, sizes, close_up=True)

# %%
run.judge([claims.mix_beats_both(shares, s.readings)])

# %% [markdown]
# ## On a power network
#
# A grid's state is the voltage at each *bus*, or node: a magnitude in per unit (pu) of its rating,
# and an angle in radians. Meters read the active power P and the reactive power Q that enter a
# bus or flow along a *branch*. For these, 1 pu is the network's *base power*. The readings
# are a nonlinear function $h(x)$ of the state.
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
# Look at which branches have a meter: where few do, few readings can outvote a wrong one.

# %%
grid = PowerGrid.of(s)  # its model h(x), and the power flow's state x

# %%
plots.diagram("fig5", grid, s.flipped_p + s.flipped_q)

# %% [markdown]
# The paper's meters read only powers. These depend mostly on *differences* between voltages, and
# say little about their common level. So we also run each experiment with one voltage reading
# added, at the reference bus, from which angles are measured.


# %%
def iterate(model, y, lam, safeguarded=False):
    # Safeguarded steps are shorter, so they get twice the iterations.
    most = s.max_iterations * (2 if safeguarded else 1)
    options = {"safeguarded": safeguarded, "max_iterations": most, "tol": 1e-5}
    flat = model.flat_start()
    return papers.nonlinear_mixed_norm(model, y, 1, flat, lam=lam, **options)


meter_sets = {"P and Q only": grid, "one voltage added": grid.with_voltage()}

# %% [markdown]
# ### More noise (Fig. 6)
#
# A fixed set of readings has the wrong sign. Look for the same drift of the best weight as in
# Fig. 3. Picking the best takes the true state, so the error on the right is flattering. A grid's
# `score` gives a method the true readings plus what was added. It returns the distance
# $\|\hat x - x\|_2$ from the true state, and whether the fit converged.

# %%
iterations = {"printed iteration": iterate}
rows = grid.injection_rows(s.flipped_p, s.flipped_q)


def noise_trial(rng, methods, meter_sets, levels, lams):
    for sigma in levels:
        added = sigma * rng.standard_normal(grid.most_readings)
        added[rows] -= 2 * grid.model.h(grid.x)[rows]
        for meters, each in meter_sets.items():
            for name, fit in methods.items():
                point = {"sigma": sigma, "meters": meters, "method": name}
                for lam in lams:
                    yield point | {"lam": lam} | each.score(fit, added, lam=lam)


fig6_trial = partial(
    noise_trial,
    methods=iterations,
    meter_sets=meter_sets,
    levels=s.grid_noise_levels,
    lams=s.grid_search_lams,
)
noisy = run.simulate("flips", fig6_trial, trials=50)

# %%
plots.network_best_lam_figure(noisy, grid)

# %%
failures.without_noise(run, grid)

# %% [markdown]
# ### More bad data (Fig. 7)
#
# Random gross errors now fall on random power readings. Compare the gaps between the curves, which
# the weight buys, with the gap between the columns, which one more meter buys.

# %%
weights = {f"λ = {lam:g}": partial(iterate, lam=lam) for lam in s.grid_lams}


def error_trial(rng, methods=weights, meter_sets=meter_sets, rhos=s.grid_rhos):
    for rho in rhos:
        added = s.grid_sigma * rng.standard_normal(grid.most_readings)
        count = round(rho * grid.powers)
        wrong = rng.choice(grid.powers, count, replace=False)
        added[wrong] += rng.normal(0, s.grid_error_sigma, count)
        for meters, each in meter_sets.items():
            for name, fit in methods.items():
                point = {"rho": rho, "meters": meters, "method": name}
                yield point | each.score(fit, added)


spoiled = run.simulate("errors", error_trial, trials=50)

# %%
sizes = f"noise of {s.grid_sigma:g} pu and errors of {s.grid_error_sigma:g} pu"
plots.network_error_figure(spoiled, grid, f"with {sizes}")

# %% [markdown]
# ### Do fits fail, and why?
#
# If they do, there are four suspects. The noise may drown the readings. The meters may be too few
# to outvote a wrong one. They may leave the common voltage level poorly known. Or the iteration may
# overshoot, which a *safeguard* prevents by shortening a step until the cost falls. We try one cure
# for each, on fresh draws.

# %%
changes = causes.one_change_at_a_time(run, grid)
failures.summary(run, changes)

# %% [markdown] tags=["hide-cell"]
# **The meters, the noise and the iteration, one at a time**
#
# First, how well do these meters see the state?

# %% tags=["hide-cell"]
failures.observability(grid)

# %% [markdown] tags=["hide-cell"]
# Next, the iteration. With a large weight each step lands on a vertex, and the iterates can hop
# between two of them for ever, or run away. The library's safeguard also limits the next step where
# the tangent proved a poor guide. An experiment of the same name gets the same draws, so we can see
# which failures of Fig. 7 it removes.

# %% tags=["hide-cell"]
powers_only = {"P and Q only": grid}
safeguarded = {
    f"λ = {lam:g}": partial(iterate, lam=lam, safeguarded=True)
    for lam in s.grid_lams
}
again = partial(error_trial, methods=safeguarded, meter_sets=powers_only)
guarded = run.simulate("errors", again, trials=50)
plots.failure_table(spoiled, guarded, grid)

# %% tags=["hide-cell"]
Prose(f"{Sweep.of(spoiled, grid).useless()} That is Fig. 7 with P and Q only.")

# %% [markdown] tags=["hide-cell"]
# The *oracle* is least squares that is told which readings are wrong, and starts at the truth:
# where it fails, the readings hold too little. Compare each row with the first.

# %% tags=["hide-cell"]
failures.changes_table(run, changes)

# %% tags=["hide-cell"]
failures.explanation(run, grid, changes)

# %% [markdown] tags=["hide-cell"]
# **The kindest choices that the paper leaves open**
#
# The paper fixes the noise, the number of readings and their kinds. It leaves open where the flow
# meters stand and when to stop, so we give it the best of those choices. Look for the largest share
# in the last column.

# %% tags=["hide-cell"]
kindest = causes.kindest_choices(run, grid)
failures.choices_table(run, kindest)

# %%
run.judge([claims.iteration_converges(run, kindest, changes)])

# %% [markdown] tags=["hide-cell"]
# **More trials for the closest comparisons**
#
# At the highest noise of Fig. 6 a ranking may be one of useless fits, so we take the level below.

# %% tags=["hide-cell"]
ranked = partial(
    noise_trial,
    methods=iterations | {"safeguarded": partial(iterate, safeguarded=True)},
    meter_sets={"P and Q only": grid},
)
small, large = s.grid_search_lams[0], s.grid_search_lams[-1]
at_least = partial(ranked, levels=s.grid_noise_levels[:1], lams={small, large})
quiet = run.simulate("quiet", at_least, trials=20)
three = {small, middle_of(s.grid_search_lams), large}
at_much = partial(ranked, levels=s.grid_noise_levels[-2:][:1], lams=three)
loud = run.simulate("noisy", at_much, trials=200)

# %% tags=["hide-cell"]
at_fewest = partial(error_trial, meter_sets=powers_only, rhos=s.grid_rhos[:1])
fewest = run.simulate("few", at_fewest, trials=500)

# %%
run.judge(claims.network_noise(quiet, loud, grid))

# %%
run.judge(claims.network_shares(spoiled, guarded, fewest, grid))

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
# - **The flipped buses** are the paper's. On a network that lacks one of them, they are the buses
#   that lie as far along its list.
# - **Units.** The paper's equations have no base power, so readings and noise are in per unit. The
#   table of changes also reads the noise and the errors as megawatts.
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
# papers run linear_bad_data --only fig3 -p readings 300 -p lam_max 18 \
#     --out out/more_readings
# ```
#
# Make the gross errors ten times larger. Which weight suffers in Fig. 4, and from which share on?
#
# ```bash
# papers run linear_bad_data --only fig4 -p error_sigma 50 \
#     --out out/larger_errors
# ```
#
# Meter every branch, and more accurately. Does the voltage reading still matter?
#
# ```bash
# papers run linear_bad_data --only fig7 -p flow_share 1 -p grid_sigma 0.01 \
#     --out out/more_meters
# ```

# %% tags=["answer"]
run.answer(
    f"""**The method.** Split each reading's misfit into noise, which is
    averaged away, and gross error, which is set aside. You choose one weight,
    which slides this mix from an average to a median.

    **When it helps.** When all readings are noisy, a few are badly wrong, and
    enough sound ones outvote them. Not on clean data, nor with too few meters.
    {failures.best_remedy(changes)}""",
    gists={
        "alpha": """in large random linear models, a few faults cannot pass for
        a real change""",
        "error_bound": "the error stays bounded, however wild those faults",
        "mix_beats_both": "with few faults, the mix beats average and median",
        "iteration_converges": f"""with random gross errors and only power
        meters, it works well on a grid (we ask that
        {causes.RELIABLE_SHARE:.0%} of fits settle and beat their first
        guess)""",
    },
)
