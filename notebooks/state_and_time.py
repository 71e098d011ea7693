# %% [markdown]
# # Sensors that disagree about the time
#
# Hoi-To Wai and Anna Scaglione, "Consensus on State and Time: Decentralized Regression with
# Asynchronous Sampling", manuscript submitted to *IEEE Transactions on Signal Processing*, revision
# of December 2014.
#
# **The question.** Sensors sample too slowly, each by a clock that is wrong by an unknown amount.
# Can they still find the moving state, and their own clock errors, by talking only to neighbours?

# %% [markdown]
# ## Parameters

# %% tags=["parameters"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
sensors = 12  # number of sensors P
readings = 4  # readings M of each sensor
states = 8  # number of states n
factor = 2  # Nyquist periods A between two samples
noise_variance = 0.01  # variance of the noise
offset_limit = 0.5  # largest offset, in periods
bins = 192  # DFT size K
tolerance = 0.001  # relative change that stops a fit
link_probability = 0.5  # chance of each gossip link
gossip_rounds = [2, 10]  # rounds per iteration
frame_lengths = [24, 48, 96, 192]  # L in Figs. 2 and 6
frame_length = 120  # L in Figs. 3 and 4
threshold_readings = 3  # M in Fig. 3
state_sizes = [6, 8, 9, 10, 12, 14]  # n in Fig. 3
mixed_factors = [1, 2, 2, 2, 3, 3, 3, 3]  # each sensor's factor under mixed rates
network = "case30"  # case14, case30, case_ieee30, case39 or case57
grid_noise = 0.01  # meter noise, per unit
fluctuation = 0.01  # voltage swing, per unit
offset_spreads = [
    1e-05,
    0.0001,
    0.0003,
    0.001,
    0.003,
    0.01,
]  # largest PMU offsets in Fig. 8, seconds
grid_frame_length = 40  # L in Fig. 9
damping = 100.0  # damping of the Gauss-Newton steps
grid_iterations = 80  # iterations in Fig. 9

# %%
from papers.lab import start
from papers.studies import pmu_sites
from papers.studies.state_and_time import (
    answer,
    convergence,
    efficiency,
    frames,
    hybrid,
    phasors,
    rank_test,
    rates,
    schemes,
    site_map,
    theory,
    threshold,
)
from papers.studies.state_and_time.settings import Settings

run = start(Settings, globals())

# %% [markdown]
# ## The model and the method
#
# The other chapters trust the time stamps and doubt the values. This one does the opposite. A
# spoofed GPS receiver, or a historian that stores a value late, gives a correct reading of the
# wrong moment.
#
# That sounds like a pure loss, but it hides a gain. Two cameras that each film every second frame
# of a scene see half of it if they fire together, and all of it if they take turns. Wrong clocks
# make slow sensors take turns. If we can learn *how* wrong the clocks are, the sensors together
# resolve changes that are too fast for any one of them.
#
# ### Sampling
#
# The state $x(t)$ has $n$ complex entries (the paper's $N$). It is band-limited, so its values
# $x[t]$ at whole multiples of the Nyquist period $T_s$ determine it, and we count time in those
# periods. Nothing else is assumed about how it moves. Sensor $p$ of $P$ takes $M$ readings every
# $A_p$ periods, early by its unknown offset $b_p$:
#
# $$\zeta_p[i] = H_p\, x(iA_p - b_p) + v_p[i].$$
#
# Shifting all clocks together only relabels the time, so the first clock defines it: $b_1 = 0$.

# %%
schemes.sampling()

# %% [markdown]
# ### Aliases
#
# A delay is awkward in time and simple in frequency, where it multiplies the spectrum by
# $e^{-jb\Omega}$. Keeping every $A$-th sample folds $A$ frequencies $\Omega_0, \dots,
# \Omega_{A-1}$, spaced $2\pi/A$ apart, onto one bin $k$. The sensor's spectrum in that bin is
#
# $$Z_p[k] = \frac1A \sum_{a=0}^{A-1} e^{-jb_p\Omega_a}\, H_p\, X(\Omega_a) + V_p[k].$$
#
# So each bin is an ordinary linear model. Its $An$ unknowns $X_k$ are the state at all the aliases,
# and its matrix $\mathcal H_{pk}(b_p)$ is the row of phases times $H_p$, a Kronecker product. With
# equal offsets every sensor sees the same mix of aliases, and no number of sensors can unmix it.
# With different offsets each sees another mix. For different rates, $A$ is the least common
# multiple of the $A_p$, and a faster sensor counts as $Q_p = A/A_p$ slow ones whose offsets differ
# by known amounts.
#
# The formula is exact for a signal that repeats with the frame of $L$ slow samples. For any other
# signal the frame's ends leave an error, which the paper softens with a Blackman window before a
# DFT of $K$ bins.

# %%
run.judge(theory.model_claims(run))

# %% [markdown]
# ### Alternation and gossip
#
# The fit minimises the misfit over all sensors and bins:
#
# $$f(X, b) = \sum_{p,k} \big\|Z_p[k] - \mathcal H_{pk}(b_p)\, X_k\big\|^2 .$$
#
# This is not convex, but each half is easy. **Alternating optimisation (AO)** starts at $b = 0$
# and repeats two steps:
#
# 1. With the offsets fixed, solve least squares in every bin:
#    $X_k = \big(\sum_p \mathcal H_{pk}^H \mathcal H_{pk}\big)^{-1} \sum_p \mathcal H_{pk}^H
#   Z_p[k]$.
# 2. With the state fixed, let each sensor take a gradient step of size $\beta$ on its own offset,
#    and keep it within its known range.
#
# Step 2 is local. Step 1 needs only two sums over the sensors, and a network can average without a
# centre: each node repeatedly replaces its numbers by a weighted mean of its own and its
# neighbours'. That is *gossip*. **G-AO** (the paper's Algorithm 1) spends $\ell$ such rounds on
# each iteration, so every node ends with its own, slightly different, copy of the state.
#
# Two things here go beyond the paper. With the aliases sorted by frequency, the matrix in step 1
# is the same in every bin, so one small solve serves all $K$ of them. And since step 1 has a closed
# form, it can be substituted into $f$, which leaves a problem in the offsets alone. Gauss-Newton
# solves that with no step size to choose. This is **variable projection**; it needs a centre, and
# serves us as a yardstick beside the Cramér-Rao bound, the least variance of any unbiased estimate.

# %% [markdown]
# ## Longer frames (Fig. 2)
#
# The state and the matrices are complex Gaussian, the offsets uniform, and the gossip graph random.
# The window hides the frame's ends, so the state is scored on the middle 30%. The rival is
# interpolation, which ignores the offsets and fills in between the slow samples.

# %%
by_length = frames.experiment(run)
frames.figure(run, by_length)

# %%
frames.commentary(run, by_length)

# %%
run.judge(frames.claims(run, by_length))

# %% [markdown]
# ## When can the offsets be found?
#
# With known offsets a bin needs as many equations as its $An$ unknowns. With unknown offsets, the
# danger is a second explanation $(\hat X, \hat b)$ of the same data:
#
# $$\big[\,\bar{\mathcal H}(\hat b),\ -\bar{\mathcal H}(b)\,\big]
#   \begin{bmatrix} \hat X \\ X \end{bmatrix} = 0,$$
#
# where $\bar{\mathcal H}$ stacks the sensors. Proposition 1 rules this out by asking for full
# column rank, $2An$, whenever $\hat b \ne b$. Counting rows gives Corollary 1, eqs. (19) and (20),
# twice as many equations as unknowns. That is only necessary, as the paper says, but it adds that
# Gaussian sensors which meet the count seem to pass the test.
#
# **A counterexample to that remark.** Let $\hat b$ differ from $b$ at one sensor only, and add the
# left half of the matrix to the right half. That keeps the rank, and it cancels the right half in
# the rows of all other sensors. So the rank is at most $An$ plus that one sensor's $Q_pM$ rows,
# however many sensors there are. A sensor with fewer readings than states therefore fails the test.
#
# The proposition itself is sound, because its definition demands a unique answer for *every*
# signal. That includes a signal that one sensor cannot see at all, and then nothing can reveal that
# sensor's clock. The demand is just too strong to guide a design.

# %%
ranks = rank_test.Ranks(run)
ranks.table()

# %% [markdown]
# A more useful test asks about the signal at hand. Nudge each offset, and see how the samples
# change. Remove the part of that change which a different state could have caused. What remains is
# the Fisher information on the offsets,
#
# $$F = \frac{2}{\sigma^2}\, \mathrm{Re} \sum_k D_k^H\, \Pi_k^\perp\, D_k ,$$
#
# with the changes in the columns of $D_k$, and $\Pi_k^\perp$ the projection off the range of
# $\bar{\mathcal H}$. If $F$ is singular, its null vectors name the offsets that cannot be found.
# The test is local: it does not exclude a second solution far away. All bins share the same $P - 1$
# offsets, so a few spare equations in each bin can be enough.

# %%
ranks.commentary()

# %%
run.judge(ranks.claims())

# %% [markdown]
# ### More states (Fig. 3)
#
# The paper adds states until the count (20) fails, and reports that the error then rises sharply.
# If the count is a real threshold, the curves should break at the dashed line, and noiseless
# problems beyond it should have no unique solution.

# %%
by_size = threshold.experiment(run)
threshold.figure(run, by_size)

# %%
recovery = threshold.recovery_experiment(run)
threshold.recovery_table(recovery)

# %%
run.judge(threshold.claims(run, by_size, recovery))

# %% [markdown]
# ## Convergence (Fig. 4)
#
# At the start all offsets are equal, so the aliases cannot be separated and the first estimates are
# poor; the error can even rise at first.

# %%
path = convergence.example(run)
convergence.figure(path)

# %%
convergence.commentary(run, path)

# %% [markdown]
# The paper gives neither the step size nor a way past the singular start, and it finds the window
# necessary. The table changes one such detail at a time.

# %%
variants = convergence.experiment(run)
convergence.table(run, variants)

# %%
run.judge(convergence.claims(variants))

# %% [markdown]
# ### What few rounds cost
#
# One round of gossip multiplies the nodes' values by a mixing matrix. It keeps their mean, and
# shrinks their disagreement by $\lambda$, the second largest modulus among its eigenvalues.
# *Metropolis-Hastings* weights are fixed by the nodes' numbers of neighbours. With *random pairs*,
# one random link averages its two ends in each round.
#
# Proposition 2 says that a node's state update inherits the error $\lambda^\ell$. Theorem 1 is
# local: with a small step and enough rounds, if G-AO stays where the misfit is strongly convex
# around a minimum, it settles within a squared distance of order $\lambda^{\ell/2}$ of it. The
# paper plots neither, so we measure both on short periodic frames, starting near the minimum. A
# curve may fall faster than its dashed line, but not slower.

# %%
decay = rates.experiment(run)
rates.figure(decay)

# %%
run.judge(rates.claims(decay))

# %% [markdown]
# ## Retiming the converters (Figs. 5 and 6)
#
# Clocks drift slowly, so offsets found once stay useful. Delay each sensor's signal ahead of its
# converter, so that every sample shows a Nyquist instant, with the sensors taking turns in groups.
# From then on every instant is a plain least-squares problem, with no frames and no spectra.

# %%
schemes.retiming()

# %% [markdown]
# The benchmark is the same scheme with the true offsets. We also try the tempting shortcut of
# shifting the recorded samples in software. It cannot work in principle: the aliases in a recorded
# sample each need a different phase, and they have already been added up.

# %%
frames.retiming_figure(run, by_length)

# %%
run.judge(frames.retiming_claims(run, by_length))

# %% [markdown]
# ## Mixed rates, and the distance to the bound
#
# The paper's model allows a different rate at each sensor, but its linear examples use one. Here
# we run both cases on periodic signals. The model is then exact, so a ratio of 1 to the
# Cramér-Rao bound is within reach.

# %%
periodic = efficiency.experiment(run)
efficiency.table(run, periodic)

# %%
efficiency.commentary(periodic)

# %%
run.judge([efficiency.mixed_rates_claim(run, periodic)])

# %% [markdown]
# ## PMUs with wrong clocks (Figs. 7 and 8)
#
# On a power grid the state is the complex voltage at each bus. A phasor measurement unit (PMU)
# reads its bus's voltage and the currents on its branches, which are linear in that state. It
# measures angles against its own clock, so an offset of $b$ seconds turns all its phasors by
# $\omega_0 b$, where $\omega_0$ is the mains frequency in radians per second. At 60 Hz one
# millisecond is 21.6°. The voltages hardly move in so short a time, which leaves a static problem:
#
# $$\min_{x,\,b}\ \sum_p \big\|\zeta_p - e^{-j\omega_0 b_p} H_p\, x\big\|^2 .$$
#
# An offset shows only modulo one cycle of the mains. It can be found because neighbouring sites see
# some of the same voltages.

# %%
placement = pmu_sites.place(run.settings.network)
site_map.figure(placement)

# %% [markdown]
# The paper's rival replaces the exponential by its Taylor expansion $1 - j\omega_0 b_p$. That is
# right to first order in the angle, so it fails from the offset at which the neglected square
# outgrows the noise.

# %%
by_spread = phasors.experiment(run, placement)
phasors.figure(by_spread)

# %%
run.judge(phasors.claims(run, placement, by_spread))

# %% [markdown]
# ## PMUs and SCADA together (Fig. 9)
#
# SCADA units are everywhere, but they are slow, and the powers that they read are quadratic in the
# voltages. Such a reading moves faster than the state itself, so the paper puts a low-pass filter
# before the converter. Its eq. (38) then says that the filter leaves the values at the Nyquist
# instants unchanged.
#
# That cannot be exact. Take $x(t) = \cos(3\pi t/4)$, which is within the band, and $h(x) = x^2 =
# \tfrac12 + \tfrac12\cos(3\pi t/2)$. The filter removes the cosine and leaves $\tfrac12$, while
# $h(x[0]) = 1$. On a grid, though, the voltage is a large constant with a small swing, and only the
# square of the swing lies outside the band.

# %%
run.judge(hybrid.filter_claims(run, hybrid.filter_mismatch(run, placement)))

# %% [markdown]
# With a nonlinear $h_p$ the bins no longer separate, and step 1 has no closed form. **GGN-AO** (the
# paper's Algorithm 2) replaces it by a sweep through the frame: at each instant in turn it takes
# one Gauss-Newton step, damped by $\lambda_{GN}$. That step again needs only sums over the sensors,
# so it can be gossiped too. On a linear problem both algorithms apply, which shows the price.

# %%
both = efficiency.sweep_experiment(run)
efficiency.sweep_table(both)

# %%
run.judge(efficiency.sweep_claims(run, both))

# %% [markdown]
# Now the grid has too few PMUs to see every bus, and a slow SCADA unit with its own clock at each
# bus. The voltages jump at random from one Nyquist instant to the next. An estimate at an unseen
# bus is worth having if it falls below the dotted line.

# %%
transient = hybrid.example(run, placement)
hybrid.figure(transient)

# %%
hybrid.commentary(run, transient)

# %%
run.judge(hybrid.claims(run, transient))

# %% [markdown]
# ### A whole continent
#
# The paper closes by applying its count to 10,000 buses with 10,000 SCADA units at 0.5 Hz and 1,000
# PMUs at 10 Hz. Each sensor has three readings, which involve five buses. For a state $A$ times as
# fast as SCADA, eq. (46) asks that
#
# $$1000 \min(60,\ 5A) + 10\,000 \cdot 3 \ \ge\ 2 \cdot 10\,000\, A .$$
#
# Two things pull against each other here. A PMU that samples faster than the state moves learns
# nothing new: its block is a Kronecker product of ranks $A$ and 3, so it adds $3A$ equations and
# not $5A$. On the other side, the factor 2 comes from Corollary 1, which a typical signal does not
# need.

# %%
run.judge(theory.continent_claims())

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
#
# Our copy of the paper is machine-read text without the figures. The curves are compared with the
# text only, the grids of $L$, $n$, $\ell$ and $\sigma_b$ are ours, and an odd formula may be an
# error of that reading.
#
# - **The start.** At $b = 0$ the matrix of step 1 is singular. We add 1% of its diagonal, and
#   shrink that ridge by 30% in each iteration.
# - **The step.** $1/\beta$ is $2\pi^2/3$ times the sensors' mean spectral energy, which is an
#   offset's curvature for a flat spectrum. On periodic signals and on the grid, each sensor uses
#   its own curvature. The gradient is taken at the new state, as in Algorithm 1.
# - **Stopping.** Under gossip the misfit can rise, so we stop on the size of its relative change,
#   whatever the sign. That test looks at the whole network, as an observer would.
# - **The simulator.** Samples are $\sum_t h_p(x[t])\, \mathrm{sinc}(iA_p - b_p - t)$ over the
#   frame, which is what eq. (4) implies. The fit returns the windowed state, so we divide by the
#   window.
# - **Graphs** are drawn again until they are connected and not complete.
# - **Fig. 8.** We did not have the rival's paper. "Taylor" is our least-squares fit of the expanded
#   model, by the same alternation and stopping rule. No method is told the size of the offsets.
# - **Fig. 9.** Eq. (39) adds $\lambda_{GN}$ to sums over the sensors, while gossip yields their
#   averages; the figure shows both. Power is not a holomorphic function of voltage, so the
#   Jacobians are real. The window weighs the residual. We chose PMU offsets within 1 ms and Fig.
#   8's noise, and read the offset error as a square. Lines have their charging, as everywhere in
#   the book.

# %% [markdown]
# ## On your own data
#
# Give each clock a `Sensor` with its matrix, its samples (one row for each instant) and its factor.
# Here `sample` stands in for your recordings. `alternate(sensors, Gossip(graph, rounds))` is G-AO,
# `gauss_newton` takes measurement functions, and `static_fit` takes phasors. An offset that the
# samples cannot determine comes back as NaN, with a warning. Every fit is local: from an offset
# that turns a phasor by a quarter of a cycle or more, it can settle whole cycles away, and its
# stated deviation does not show that. For phasors that may also be plain wrong, see the
# [comparison](comparison.ipynb).

# %%
import numpy as np

from papers import clocks

rng = np.random.default_rng(0)
sensors = [clocks.Sensor(rng.normal(size=(3, 2)), factor=A, sigma=0.01) for A in (1, 2, 2, 3)]
sensors = clocks.sample(sensors, rng.normal(size=(600, 2)), [0, 0.3, -0.2, 0.1], rng)

fit = clocks.variable_projection(sensors)
print("offsets:", fit.offsets.round(2), "not identifiable:", fit.unidentifiable)

# %% [markdown]
# ## Three things to try
#
# Starve the gossip. With one round, a node may hear of fewer equations than
# there are unknowns.
#
# ```bash
# papers run state_and_time -p gossip_rounds "[1,3,20]" -p trials 20 --out out/little-gossip
# ```
#
# Go to the true limit of Fig. 3, where only two equations in each bin are spare.
#
# ```bash
# papers run state_and_time -p state_sizes "[9,10,15,17]" -p trials 20 --out out/many-states
# ```
#
# Use better meters on another network. Does the Taylor expansion give up sooner?
#
# ```bash
# papers run state_and_time -p network case14 -p grid_noise 0.001 -p trials 20 --out out/fine
# ```

# %% tags=["answer"]
run.answer(answer.text(run, by_length, recovery, transient))
