# %% [markdown]
# # Bad data in nonlinear readings: linearise, solve, repeat
#
# W. Xu, M. Wang and A. Tang, "Sparse Recovery from Nonlinear Measurements with Applications in Bad
# Data Detection for Power Networks", arXiv, 2011.
#
# **The question.** The [previous chapter](linear_bad_data.ipynb) corrects grossly wrong readings
# that depend linearly on the unknown state. But power depends on voltages through products and
# sines. If we linearise and solve again and again, when do we arrive at the true state?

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
lam_max = 12.05  # end of that grid, which starts at 0.05
# shares of wrong Gaussian readings
rhos = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]
sigma = 0.5  # noise level while that share varies
error_sigma = 5  # standard deviation of a gross error there
lams = [0.05, 8, 18]  # the λ compared, from small to large
network = "case_ieee30"  # a case name or a file
flow_share = 0.5  # share of branches with flow meters
# or those branches, counted from 1 as in the diagram's data
flow_branches = None
# noise levels on the network, in pu
grid_noise_levels = [0.005, 0.02, 0.05, 0.1, 0.2]
grid_error_sigma = 0.7  # standard deviation of a gross error, in pu
grid_lams = [0.5, 5, 12]  # the λ compared on the network
max_iterations = 25  # iterations after which a fit gives up
grid_rho = 0.06  # share of wrong readings on the network
first_guess = [0.1, 0.2]  # where the two-variable example starts
near_state = [0.2, 0.45]  # its true state in the first run
far_state = [0.4, 1.2]  # its true state in the second run
wrong_reading = 6  # which of its twelve readings is wrong
gross_error = 1.7783  # by how much
map_points = 36  # starting points along a side of the map

# %% tags=["hide-cell"]
from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd

import papers
from papers import bounds
from papers.lab import start
from papers.studies.linear_bad_data import plots as simulations
from papers.studies.linear_bad_data import theory_plots
from papers.studies.linear_bad_data.metering import PowerGrid
from papers.studies.linear_bad_data.sweeps import Sweep
from papers.studies.nonlinear_bad_data import (
    claims,
    convergence,
    example,
    guarantees,
    identifiability,
    l1_condition,
    lesson,
    plots,
    theory_claims,
)
from papers.studies.nonlinear_bad_data.settings import Settings

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## The idea, on one power line
#
# A lossless line carries the power $h(x) = \sin x$, where $x$ is the angle between the voltages at
# its ends. Power is in *per unit* (pu), a fraction of a base value. The angle is the *state*, which
# we want to know. It is really 0.93 rad, so the line carries 0.80 pu. Five meters read that power
# with a little noise, and the third is wired backwards: it has a *gross error*.

# %%
y = np.array([0.79, 0.82, -0.80, 0.80, 0.81])  # the readings, in pu


def h(x):  # what the five meters should read in the state x
    return np.full(5, np.sin(x[0]))


def jacobian(x):  # their slopes: a row per reading, a column per state
    return np.full((5, 1), np.cos(x[0]))


for x in (0, 0.8):
    print(f"at {x} rad: power {h([x])[0]:.3f}, slope {jacobian([x])[0, 0]:.3f}")

# %% [markdown]
# Guess $x = 0$, and replace the sine by its tangent there, which has slope 1. The problem is now
# linear, and we can fit it in two ways. *Least squares* minimises the sum of the squared misfits.
# It aims at the mean of the readings, which the bad meter drags down to 0.48 pu. *Least absolute
# value* minimises the sum of their sizes. It aims at the median, 0.80 pu, however wrong the bad
# meter is. (We picked the readings so that their median is exact.)
#
# Take the median, and follow the tangent to $x = 0.80$. But the sine has bent away: it gives only
# 0.717 pu there, with slope 0.697. So draw a new tangent, and step by
# $(0.80 - 0.717) / 0.697 \approx 0.12$ to $x = 0.92$. One more step gives 0.93.
#
# That is the whole method. **The linear fit deals with the bad meter, and repeating it deals with
# the curve.**
#
# ## The algorithm
#
# In general there are $m$ readings $y = h(x^{true}) + v + e$ of $n$ states (the paper swaps these
# two letters; we follow the [primer](primer.ipynb)). The noise $v$ is small and everywhere. The
# gross errors $e$ have any size, but spoil only $k$ readings.
#
# At the current guess $x$, let $r = y - h(x)$ be the *residual*, and $H$ the *Jacobian*: the matrix
# of the slopes of $h$. The tangent predicts that a step $\Delta x$ leaves the residual
# $r - H \Delta x$. Call a part $z$ of that noise and the rest gross error, and solve
#
# $$ \min_{\Delta x,\,z} \; \|r - H \Delta x - z\|_1 + \lambda \|z\|_2 . $$
#
# The $\ell_1$ norm $\|\cdot\|_1$ adds up absolute values, and the $\ell_2$ norm $\|\cdot\|_2$ is
# the Euclidean length. The *weight* $\lambda$ is the price of calling something noise. Up to
# $\lambda = 1$ the result is least squares, and from $\sqrt m$ on it is least absolute value. In
# between lies the *mix*, which averages small misfits and limits the pull of large ones. The
# library's default is $\lambda = 0.63 \sqrt m$.
#
# This problem is convex, so a solver finds its global minimum. Move to $x + \Delta x$, and repeat
# until the step is tiny. We call this the *printed* iteration, since the paper prints it as (VI.6)
# and (VI.7).


# %%
def linearise_and_solve(h, jacobian, y, x0, lam, tol=1e-3, max_steps=10):
    """Return every guess, one to a row. The last is the estimate."""
    x = np.array(x0, dtype=float)
    path = [x]
    for _ in range(max_steps):
        r, H = y - h(x), jacobian(x)  # linearise at the current guess
        dx = cp.Variable(len(x))  # the step
        z = cp.Variable(len(y))  # the part of the residual called noise
        cost = cp.norm1(r - H @ dx - z) + lam * cp.norm2(z)
        cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL)
        x = x + dx.value  # take the whole step
        path.append(x)
        if np.abs(dx.value).max() < tol:
            break
    return np.array(path)


weights = (0.5, 1.5, 3)  # least squares, the mix, least absolute value
paths = {lam: linearise_and_solve(h, jacobian, y, [0], lam) for lam in weights}
for lam, path in paths.items():
    print(f"λ = {lam:<3}  guesses in rad:", path.ravel().round(2))

# %% tags=["show-input"]
lesson.steps_figure(
    y, {lam: linearise_and_solve(h, jacobian, y, [0], lam) for lam in weights}
)

# %% [markdown]
# With $\lambda = 3$ the function repeats our steps by hand. The library has its own solver, and
# takes the same steps when its safeguard against overlong ones is off.

# %%
as_printed = {"safeguarded": False, "tol": 1e-3, "keep_iterates": True}
for lam, path in paths.items():
    fit = papers.nonlinear_mixed_norm(h, y, 1, [0], lam=lam, **as_printed)
    np.testing.assert_allclose(path, fit.iterates, atol=1e-4)
print("Every guess agrees with the library's to 0.0001 rad.")

# %% [markdown]
# ## The first guess matters
#
# A tangent is a good guide only nearby. The slider runs the function above with $\lambda = 3$. Move
# the first guess from 0 to the crest of the sine at $\pi/2 \approx 1.57$ rad, where the tangent is
# flat. Then go beyond it, towards the *twin* $\pi - 0.93 = 2.21$ rad, an angle that gives the same
# readings as the truth.

# %%
lesson.start_slider(lambda x0: linearise_and_solve(h, jacobian, y, [x0], lam=3))

# %% [markdown]
# So a curve brings two dangers: another state may explain the readings just as well, and a poor
# tangent may throw the iteration far away.
#
# ## Do the readings single out the state?
#
# ### Linear readings (Figs. 1 and 2)
#
# The paper first repeats the linear theory, which the [previous chapter](linear_bad_data.ipynb)
# explains and judges. Nothing later needs these two figures. A change of state must not pass for a
# few bad meters, so it should spread over many readings. The *almost Euclidean constant* $\alpha^*$
# is a floor under $\|w\|_1 / (\sqrt m \, \|w\|_2)$, for every change $w = H \Delta x$ in the
# readings. That ratio is 1 if all change alike, and near 0 for a *spike* in one. See how the floor,
# for a large random $H$, depends on the states per reading, $\delta = n/m$.

# %%
deltas = np.sin(np.linspace(0, np.pi / 2, 60)) ** 2  # dense at the steep ends
alphas = [bounds.almost_euclidean_constant(each) for each in deltas]
alpha_curve = pd.DataFrame({"delta": deltas, "alpha": alphas})

# %%
theory_plots.alpha_figure(alpha_curve)

# %% [markdown]
# From it follows a bound on the state error: the noise per reading times an *amplification*
# $\varpi$. See up to which share $\rho = k/m$ of wrong readings the bound is finite.

# %%
alpha = bounds.almost_euclidean_constant(s.delta)
covered = np.linspace(0, 0.9, 37) * bounds.recoverable_fraction(alpha)
varpi = [bounds.error_amplification(s.delta, rho) for rho in covered]
bound_curve = pd.DataFrame({"rho": covered, "varpi": varpi})

# %%
theory_plots.amplification_figure(bound_curve, s.delta)

# %% [markdown]
# ### Curved readings
#
# Leave noise aside. If any two states differ in at least $2k + 1$ readings, then after $k$ errors
# the truth still contradicts fewer readings than any rival. That is Theorem 5.1. Our line fails
# this test, since the truth and its twin differ in no reading.
#
# The paper's example has a state of two numbers, $(a, b)$. With $s = a + b$ and $d = a - b$, its
# twelve readings are
#
# $$ \begin{matrix}
#    s \sin s, & s \cos s, & d \sin d, & d \cos d, \\
#    s \sin d, & d \sin s, & s \cos d, & d \cos s, \\
#    a \sin a, & a \cos a, & b \sin b, & b \cos b .
#    \end{matrix} $$
#
# Lemma 5.6 says that any two states differ in at least three of them. **The lemma is false**: it
# holds near the origin, but this example has twins too. At $(\pi/2, 0)$ and $(-\pi/2, 0)$, the
# readings with a sine are equal, and those with a cosine are zero.
#
# The $\ell_1$ norm adds disagreements up instead of counting them. In this chapter $K$ is the set
# of wrong readings, and $\bar K$ the rest. A rival state $x$ changes the readings by
# $w = h(x) - h(x^{true})$. A *global search* of all states for the least $\|y - h(x)\|_1$ corrects
# every error on $K$ exactly when the sound readings *outvote* the wrong ones: for each rival, $w$
# has a larger $\ell_1$ norm on $\bar K$ than on $K$ (Theorem 5.2). For nearby rivals the tangent
# gives $w$, and the margin of the vote is the *balance constant*
#
# $$ C = \min_{w = H \Delta x} \; \frac{\|w_{\bar K}\|_1}{\|w_K\|_1} . $$
#
# On our line, four sound meters face one wrong meter, so $C = 4$. To correct every error, the
# iteration needs $C \ge 1$ at the true state (Theorem 5.3).

# %%
conditions = l1_condition.experiment(run)
plots.conditions_summary(conditions)

# %% [markdown] tags=["hide-cell"]
# **The search for twins, and the test of both conditions**
#
# The proof of Lemma 5.6 assumes that the pair $(s \sin s,\ s \cos s)$ determines $s$, and likewise
# for $d$, $a$ and $b$. That pair traces a spiral, which crosses itself at $s = \pm\pi/2$. Where
# $|a| + |b| < \pi/2$ no spiral has crossed itself yet, and the proof stands. Look for pairs of
# states that differ in fewer than three readings.

# %% tags=["hide-cell"]
pairs = identifiability.closest_pairs()
plots.pairs_table(pairs)

# %% [markdown] tags=["hide-cell"]
# Theorem 5.1 is about the *$\ell_0$ decoder*, which picks the state that contradicts the fewest
# readings. It must try every set of suspects, so it suits only tiny problems.
#
# Theorems 5.2 and 5.3 are about *every* error on $K$, and that word matters. Read one number three
# times, with errors $+1$, $-1$ and $0$: then $C = 1/2$, but the median is still right. To test the
# theorems, we minimise by trying every state of a lattice and of two small circles around the
# truth. Look for draws that pass the Jacobian's test and are not recovered.

# %% tags=["hide-cell"]
plots.conditions_table(conditions)

# %%
decoded = identifiability.decoding(run)
run.judge(
    [
        theory_claims.lemma_claim(pairs),
        theory_claims.decoding_claim(decoded),
        *theory_claims.condition_claims(conditions),
    ]
)

# %% [markdown]
# ## Does the iteration find it?
#
# The paper's key idea is that *the tangent's error acts like noise*, and that this noise fades as
# the guess improves. Assume **no other noise, and least absolute value** ($\lambda \ge \sqrt m$).
# Let $x_j$ be the guess after $j$ steps, and $u_j = x^{true} - x_j$ its error. The chord to the
# truth has slopes $H^{true}$, so that $h(x^{true}) - h(x_j) = H^{true} u_j$. The step uses the
# tangent's slopes $H$ instead, and so sees a disturbance $(H^{true} - H)\,u_j$. The linear theory
# turns that into a bound on the next error:
#
# $$ \|u_{j+1}\|_1 \le \beta \, \|u_j\|_1, \qquad
#    \beta = \frac{2\,(C + 1)}{C - 1} \,
#    \frac{\sigma^1_{\max}(H^{true} - H)}{\sigma^1_{\min}(H)} . $$
#
# The *gains* $\sigma^1_{\max}$ and $\sigma^1_{\min}$ are the most and the least by which a matrix
# stretches a vector in the $\ell_1$ norm. So the factor $\beta$ is small when the vote is clear and
# the curve is nearly straight. If $C > 1$ and $\beta$ stays below 1, least absolute value reaches
# the truth, however large the gross errors are (Theorem 5.4). Near the truth, $\beta$ itself
# shrinks with the error, so the correct digits double at each step.
#
# ### The paper's example
#
# The paper spoils one of its twelve readings, and tries a near and a far true state. Watch the
# error fall.

# %%
steps = example.iterates(run)
plots.iterates_table(run, steps)

# %% [markdown]
# Theorem 5.4 asks for $\beta < 1$ between *all* pairs of states, which this example cannot offer.
# But where $\beta < 1$, the first step gets closer. If that holds throughout a diamond around the
# truth (an $\ell_1$ ball), every step does. Compare that diamond with the starts that succeed.

# %%
starts = convergence.starting_points(run)
plots.map_figure(run, starts)

# %% [markdown] tags=["hide-cell"]
# **The example's matrices and constants, printed beside computed**
#
# First come the Jacobian $H$ and the two chords $H^{true}$, with a row for each reading. The mean
# value theorem supplies each row of a chord, as the gradient at some point on the way. Compare the
# two columns.

# %% tags=["hide-cell"]
worked = example.compute(run)
plots.matrix_table(worked, "local")

# %% tags=["hide-cell"]
plots.matrix_table(worked, "near")

# %% tags=["hide-cell"]
plots.matrix_table(worked, "far")

# %% [markdown] tags=["hide-cell"]
# From them follow the constants. See which run has $\beta < 1$.

# %% tags=["hide-cell"]
plots.constants_table(worked)

# %% tags=["hide-cell"]
plots.bound_on_first_steps(starts)

# %%
run.judge(
    [
        theory_claims.matrix_claim(worked),
        theory_claims.balance_claim(worked),
        *theory_claims.iterate_claims(run, worked, steps),
    ]
)

# %% [markdown]
# ### Models that meet the condition
#
# To test the theorem as stated, we build *rippled* models $h(x) = Ax + c \sin(Bx)$, with random
# matrices $A$ and $B$. No cosine exceeds 1, so we can bound $\beta$ for all states at once. We take
# the largest ripple $c$ that keeps that bound at 1/2. Two of 24 readings get a gross error, and
# each run starts far away.

# %%
rippled = guarantees.experiment(run)
run.judge([theory_claims.contraction_claim(rippled)])

# %% [markdown]
# Now add noise of length at most $\epsilon$. The theory uses a second form of the step, (V.4),
# which allows $\|z\|_2 \le \epsilon$ for free instead of charging for $z$. (No theorem here covers
# the mix with a fixed $\lambda$.) The noise adds a constant to the bound at each step, and these
# sum to Theorem 5.5:
#
# $$ \limsup_j \|u_j\|_1 \le
#    \frac{2\,(C + 1)}{(1 - \beta)\,(C - 1)\,\sigma^1_{\min}(H)} \; 2 \sqrt m \, \epsilon . $$
#
# So the final error should grow no faster than the noise. Look for parallel lines.

# %%
plots.noise_figure(rippled)

# %%
run.judge([theory_claims.noise_claim(rippled)])

# %% [markdown]
# ## Which weight wins where?
#
# The paper compares a small weight (least squares), a middle one (the mix) and a large one (least
# absolute value). Its first three experiments are linear, with a random Gaussian matrix. The true
# state has $\|x^{true}\|_2 = 1$, so an estimate must beat 1, the error of answering 0.
#
# The cells below are the experiments themselves, and `s` holds the parameters. Edit the draw for
# other noise. For another curve, add to `methods` any function from $H$ and $y$ to a state.


# %%
def gaussian_problem(rng):
    x = rng.standard_normal(s.states)
    H = rng.standard_normal((s.readings, s.states))
    noise = rng.standard_normal(s.readings)  # of size 1, to be scaled
    gross = rng.standard_normal(s.readings)
    return H, x / np.linalg.norm(x), noise, gross


def mixed(H, y, lam):
    return papers.mixed_norm(H, y, lam).x


methods = {f"λ = {lam:g}": partial(mixed, lam=lam) for lam in s.lams}


def linear_trial(rng, rhos, sigmas):
    H, x, noise, gross = gaussian_problem(rng)
    for rho, sigma in product(rhos, sigmas):
        wrong = np.arange(s.readings) < round(rho * s.readings)
        y = H @ x + s.error_sigma * gross * wrong + sigma * noise
        for name, fit in methods.items():
            error = np.linalg.norm(fit(H, y) - x)
            yield {"rho": rho, "sigma": sigma, "method": name, "error": error}


# %% [markdown]
# ### More bad data (Fig. 3)
#
# The noise is fixed, and the share $\rho$ of wrong readings grows. See whether least squares wins
# at both ends and the mix in between, as the paper expects.

# %%
by_share = partial(linear_trial, rhos=s.rhos, sigmas=[s.sigma])
shares = run.simulate("gaussian share", by_share, 300).drop(columns="sigma")

# %%
sizes = f"with noise of size {s.sigma:g} and gross errors of {s.error_sigma:g}"
simulations.error_figure("fig3", shares, s.readings, sizes)

# %%
run.judge(claims.by_share(run, shares))

# %% [markdown]
# ### More noise (Figs. 4 and 5)
#
# Now the number of errors is fixed, and the noise's standard deviation $\sigma$ grows until it
# swamps them. The paper expects the lead to pass from the large weight to the middle one to the
# small one. See whether the large weight leads at the far left.

# %%
few = [s.wrong / s.readings]
by_noise = partial(linear_trial, rhos=few, sigmas=s.noise_levels)
levels = run.simulate("gaussian noise", by_noise, 150).drop(columns="rho")

# %%
simulations.error_figure("fig4", levels, s.readings, f"with {s.wrong} errors")

# %%
run.judge(claims.by_noise(levels))

# %% [markdown]
# Knowing the truth, we can also pick the best weight. See whether it falls as the noise grows.

# %%
searched = np.arange(0.05, max(s.lam_max, 0.05) + 1e-9, s.lam_step)
families = {"mix": papers.mixed_norm_path}  # each gives a state for every λ


def search_trial(rng):
    H, x, noise, gross = gaussian_problem(rng)
    spoiled = H @ x + s.error_sigma * gross * (np.arange(s.readings) < s.wrong)
    for sigma in s.noise_levels:
        for name, fit in families.items():
            states = fit(H, spoiled + sigma * noise, searched)
            errors = np.linalg.norm(states - x, axis=1)
            yield from (
                {"sigma": sigma, "method": name, "lam": lam, "error": error}
                for lam, error in zip(searched, errors, strict=True)
            )


search = run.simulate("gaussian noise", search_trial, 300)

# %%
simulations.best_lam_figure("fig5", search, f"with {s.wrong} gross errors")

# %%
run.judge(claims.best_weight(run, search))

# %% [markdown] tags=["hide-cell"]
# **What limits the mix, and what does not**
#
# The mix treats residuals beyond a threshold as gross errors. A fixed $\lambda$ can put at most
# $\lambda^2$ readings there, and the threshold rises well before the errors are that many. So with
# many errors, least absolute value can overtake it (Fig. 3). But the threshold has no scale of its
# own, and shrinks with the noise. So the mix has no reason to give way at low noise (Fig. 4).

# %% [markdown]
# ### On a power network (Figs. 6 and 7)
#
# Here the readings are curved again. The state is the voltage magnitude and angle at each *bus*, or
# node. Meters read active power P and reactive power Q, at the buses and on some of the *branches*
# between them. See how many readings there are to outvote a wrong one.

# %%
grid = PowerGrid.of(s)  # its model h(x), and the power flow's state x

# %%
simulations.diagram("fig6", grid)

# %% [markdown]
# A few random readings get a gross error, and the noise grows. The first guess is the *flat start*,
# with all magnitudes 1 and all angles 0. Powers say little about the common level of the voltages,
# so we repeat the experiment with one voltage reading added. Compare the curves with the flat
# start's error (dotted). A grid's
# `score` gives a method the true readings plus what was added. It returns the distance
# $\|\hat x - x\|_2$ from the true state, and whether the fit converged.


# %%
def iterate(model, y, lam, safeguarded=False):
    # Safeguarded steps are shorter, so they get twice the iterations.
    most = s.max_iterations * (2 if safeguarded else 1)
    options = {"safeguarded": safeguarded, "max_iterations": most, "tol": 1e-5}
    flat = model.flat_start()
    return papers.nonlinear_mixed_norm(model, y, 1, flat, lam=lam, **options)


meter_sets = {"P and Q only": grid, "one voltage added": grid.with_voltage()}
weights = {f"λ = {lam:g}": partial(iterate, lam=lam) for lam in s.grid_lams}


def network_trial(rng, methods=weights, meter_sets=meter_sets):
    count = round(s.grid_rho * grid.powers)
    for sigma in s.grid_noise_levels:
        added = sigma * rng.standard_normal(grid.most_readings)
        wrong = rng.choice(grid.powers, count, replace=False)
        added[wrong] += rng.normal(0, s.grid_error_sigma, count)
        for meters, each in meter_sets.items():
            for name, fit in methods.items():
                point = {"sigma": sigma, "meters": meters, "method": name}
                yield point | each.score(fit, added)


fits = run.simulate("network", network_trial, 200)

# %%
spoilt = f"errors of {s.grid_error_sigma:g} pu on {s.grid_rho:.0%} of readings"
simulations.network_error_figure(fits, grid, f"with {spoilt}")

# %%
plots.usefulness(fits, grid)

# %% [markdown]
# The [previous chapter](linear_bad_data.ipynb) tests other causes. Here we judge the ranking.
# Runaway fits can dominate the paper's mean error, so we use the *error ratio*: the geometric mean
# of one weight's error over another's, on the same readings. A win needs its 95% interval below 1,
# a loss above 1.05. We fit as printed, and with the library's *safeguard*, which shortens a step
# until the cost falls. Unless both win or both lose, the verdict is inconclusive.

# %%
safeguarded = {
    f"λ = {lam:g}": partial(iterate, lam=lam, safeguarded=True)
    for lam in s.grid_lams
}
powers_only = {"P and Q only": grid}
again = partial(network_trial, methods=safeguarded, meter_sets=powers_only)
guarded = run.simulate("network", again, 200)  # the same name, the same draws

# %%
run.judge(claims.on_network(fits, guarded, grid))

# %% [markdown] tags=["hide-cell"]
# **The failed fits, and the ranking by mean error**
#
# See which failures the safeguard removes, and which the voltage reading does.

# %% tags=["hide-cell"]
simulations.failure_table(fits, guarded, grid)

# %% tags=["hide-cell"]
plots.by_mean_error(fits, guarded, grid)

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown] tags=["hide-cell"]
# **Choices and corrections**
#
# Our copy of the paper (arXiv:1112.6234v1) is machine-read text without the figures. Curves are
# compared with what the text says of them, the axis ranges are ours, and a slip may be the copy's.
# The choices of the [previous chapter](linear_bad_data.ipynb) apply here too.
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
# readings, two of them wild. The library picks the weight and turns the safeguard on. Give it your
# best first guess, and check `converged`.

# %%
t = np.linspace(0, 3, 20)


def decay(x):
    return x[0] * np.exp(-x[1] * t)


measured = decay([2.0, 0.7]) + np.random.default_rng(1).normal(0, 0.02, 20)
measured[[5, 13]] += [3, -2]
fit = papers.nonlinear_mixed_norm(decay, measured, sigma=0.02, x0=[1, 1])
print("converged:", fit.converged, "state:", fit.x.round(2))
print("suspect readings:", np.flatnonzero(fit.bad))

# %% [markdown]
# ## Exercises
#
# All four use the line with five meters, and $\lambda = 3$.
#
# **Exercise 1.** Wire the first meter backwards too, and then the second as well. For each case,
# find by hand the balance constant $C$ and the first step from $x = 0$. Where does the iteration
# end?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# All meters have the same slope, so $C$ is the number of sound meters over the number of wrong
# ones. The first step is the median. With two wrong meters, $C = 3/2$ and the median is still
# 0.80 pu, so nothing changes. With three, $C = 2/3$ and the wrong meters win the vote. The median
# is −0.79 pu, and the iteration converges just as briskly, to $\arcsin(-0.79) = -0.91$ rad.
# Convergence does not prove that an answer is right.

# %% tags=["hide-cell"]
for k in (1, 2, 3):
    balance = papers.bounds.balance_constant(jacobian([0]), list(range(k)))
    np.testing.assert_allclose(balance.value, (5 - k) / k)

for signs, median in (([-1, 1, 1, 1, 1], 0.80), ([-1, -1, 1, 1, 1], -0.79)):
    guesses = linearise_and_solve(h, jacobian, y * signs, [0], lam=3).ravel()
    print(f"first step {guesses[1]:.2f} rad, end {guesses[-1]:.2f} rad")
    expected = [median, np.arcsin(median)]
    np.testing.assert_allclose(guesses[[1, -1]], expected, atol=1e-4)

# %% [markdown]
# **Exercise 2.** Add a sixth meter, for the reactive power $1 - \cos x$. It reads 0.40 pu. Do the
# readings now tell the truth from its twin? Does the iteration find the truth from $x = 2$?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Yes, and no. At the twin the new meter should read 1.60 pu, so the $\ell_1$ cost is about 1.2 pu
# higher there than at the truth. But the iteration sees only the tangent. Near the twin, four
# meters agree and outvote the new one, which looks like a second gross error. Each step is the
# global minimum of a linear problem, yet the end is only a local minimum of the curved one. If in
# doubt, start from several guesses and keep the lowest cost.


# %% tags=["hide-cell"]
def h6(x):
    return np.append(h(x), 1 - np.cos(x[0]))


def jacobian6(x):
    return np.vstack([jacobian(x), np.sin(x)])


y6, ends, costs = np.append(y, 0.40), [], []
for x0 in (0, 2):
    end = linearise_and_solve(h6, jacobian6, y6, [x0], lam=3)[-1]
    ends.append(end[0])
    costs.append(np.abs(y6 - h6(end)).sum())
    print(f"from {x0} to {ends[-1]:.2f} rad, at a cost of {costs[-1]:.2f} pu")
np.testing.assert_allclose(ends, [0.93, 2.21], atol=0.02)
np.testing.assert_allclose(costs[1] - costs[0], 1.2, atol=0.02)

# %% [markdown]
# **Exercise 3.** Save work by keeping the Jacobian of the first guess, $x = 0$, in every step. Does
# the iteration still arrive? Predict the factor by which each late step shrinks the error.

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# It arrives, but more slowly. Near the truth the slope is $\cos 0.93 = 0.6$, so an error in the
# angle shows as 0.6 times as much residual. A step that assumes the slope 1 removes just that much,
# and leaves 0.4 of the error. The gap between chord and assumed slope no longer fades, so the
# factor stays at 0.4, and the digits no longer double.

# %% tags=["hide-cell"]
frozen = linearise_and_solve(h, lambda x: jacobian([0]), y, [0], lam=3)
errors = np.arcsin(0.8) - frozen.ravel()
factors = errors[1:] / errors[:-1]
print("each error over the one before:", factors.round(2))
np.testing.assert_allclose(factors[-3:], 0.4, atol=0.01)

# %% [markdown]
# **Exercise 4.** Change the algorithm so that no step is longer than 0.5 rad. Does this *trust
# region* rescue the first guess 1.5 rad? And 1.8 rad?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Add one constraint to the convex problem. From 1.5 rad the flat tangent points the right way, but
# much too far. The limit stops the step at 1.0 rad, and the truth follows. From 1.8 rad the tangent
# points to the twin, and no limit helps. The library's safeguard joins such a region with a check
# that the cost falls. It cures wild steps, but not readings that fit two states.


# %% tags=["hide-cell"]
def with_short_steps(h, jacobian, y, x0, lam, longest=0.5):
    x = np.array(x0, dtype=float)
    for _ in range(10):
        r, H = y - h(x), jacobian(x)
        dx, z = cp.Variable(len(x)), cp.Variable(len(y))
        cost = cp.norm1(r - H @ dx - z) + lam * cp.norm2(z)
        limit = [cp.abs(dx) <= longest]  # the change
        cp.Problem(cp.Minimize(cost), limit).solve(solver=cp.CLARABEL)
        x = x + dx.value
        if np.abs(dx.value).max() < 1e-3:
            break
    return x


for x0, expected in ((1.5, np.arcsin(0.8)), (1.8, np.pi - np.arcsin(0.8))):
    (end,) = with_short_steps(h, jacobian, y, [x0], lam=3)
    print(f"from {x0} to {end:.2f} rad")
    np.testing.assert_allclose(end, expected, atol=1e-4)

# %% [markdown]
# ## Three things to try
#
# Spoil a reading that carries more weight. How far does the guaranteed diamond shrink?
#
# ```bash
# papers run nonlinear_bad_data --only starting_points \
#     -p wrong_reading 7 --out out/reading_7
# ```
#
# Put the true state near the point that has a twin. What becomes of the map?
#
# ```bash
# papers run nonlinear_bad_data --only starting_points \
#     -p near_state '[1.5, 0.1]' --out out/near_twin
# ```
#
# Raise the middle weight. Does it now win over the whole middle of Fig. 3, and at what price?
#
# ```bash
# papers run nonlinear_bad_data --only fig3 -p lams '[0.05, 9.5, 18]' \
#     --out out/larger_weight
# ```

# %% tags=["answer"]
quiet, loud = plots.useless_shares(Sweep.of(fits, grid))
run.answer(
    f"""**The method.** Guess the state, replace the curved model by its tangent
    there, fit, and repeat. The fit is a *mix*: it averages small misfits like
    least squares, and resists wild ones like a median.

    **When it helps.** When sound readings clearly outvote bad ones, and the
    first guess is close. On our test network, with only power meters,
    {quiet:.0%} of fits end worse than that guess at low noise, and {loud:.0%}
    at high noise. {plots.lesser_faults(run)}""",
    gists={
        "contraction": "given that majority and a noiseless, almost straight "
        "model, a median-like fit finds the truth from any guess",
        "noisy_bound": "a variant keeps the error proportional to the noise",
        "network_middle": "on that network, the mix beats both least squares "
        "and the median-like fit",
    },
)
