# %% [markdown]
# # Sensors that disagree about the time
#
# H.-T. Wai and A. Scaglione, "Consensus on State and Time: Decentralized Regression with
# Asynchronous Sampling", submitted to *IEEE Transactions on Signal Processing*, 2014.
#
# **The question.** Several sensors watch one moving signal, such as the voltages of a power grid.
# Each samples too slowly, by a clock that is wrong by an unknown amount. Can they find both the
# signal and their clock errors, by talking only to their neighbours?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
sensors = 12  # number of sensors P
readings = 4  # readings M of each sensor
states = 8  # number of states n
factor = 2  # Nyquist periods A between two samples
noise_variance = 0.01  # variance of the noise
offset_limit = 0.5  # largest offset, in periods
bins = 192  # DFT size K; a longer frame has K equal to L
tolerance = 0.001  # relative change that stops a fit
link_probability = 0.5  # chance of each gossip link
gossip_rounds = [2, 10]  # rounds per iteration
frame_lengths = [24, 48, 96, 192]  # L in Figs. 2 and 6
frame_length = 120  # L in Figs. 3 and 4
threshold_readings = 3  # M in Fig. 3
state_sizes = None  # n in Fig. 3; None follows the paper's limit
mixed_factors = [1, 2, 2, 2, 3, 3, 3, 3]  # each sensor's A under mixed rates
network = "case30"  # a case name or a file
pmu_buses = None  # buses with a PMU in Fig. 8; None follows the network
hybrid_pmu_buses = None  # the same in Fig. 9
site_count = 7  # sites in Fig. 8, each with one clock
# or a list of buses for each site; other buses join the nearest
site_buses = None
grid_noise = 0.01  # meter noise, per unit
fluctuation = 0.01  # voltage swing, per unit
# largest PMU offsets in Fig. 8, seconds
offset_spreads = [1e-05, 0.0001, 0.0003, 0.001, 0.003, 0.01]
grid_frame_length = 40  # L in Fig. 9
damping = 100.0  # damping of the Gauss-Newton steps
grid_iterations = 80  # iterations in Fig. 9

# %% tags=["hide-cell"]
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd

from papers import clocks
from papers.clocks import alternation, projection, sweeps
from papers.clocks.descent import Stopping
from papers.clocks.phasors import Sites
from papers.clocks.sampling import complex_normal, taper
from papers.clocks.sensors import Fleet, with_samples
from papers.clocks.spectra import Frame
from papers.lab import start
from papers.studies import pmu_sites
from papers.studies.state_and_time import (
    answer,
    check_plots,
    checks,
    claims,
    grid_claims,
    grid_plots,
    lesson,
    plots,
    scenes,
    schemes,
    theory,
)
from papers.studies.state_and_time.results import Transient, gossip_label
from papers.studies.state_and_time.scenes import Scene, central_error
from papers.studies.state_and_time.settings import Settings

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## The idea
#
# A sensor with a wrong clock gives a correct reading of the wrong moment. That can help.
# Two cameras each take a picture every two seconds. If they take turns, they see twice as much as
# if they fire together. Wrong clocks make slow sensors take turns.
#
# Take a level $m$ with a fast ripple of height $a$, so $x(t) = m + a\cos\pi t$. Three sensors
# sample it every two time units, each early by its clock's **offset** $b$. Each meets the ripple at
# the same point every time, and reads the constant $m + a\cos\pi b$. To a slow sensor, the fast
# wave looks like a slow one: the two are **aliases**.

# %%
true_b = np.array([0, 1 / 3, -1 / 4])
print("readings:", (3 + 2 * np.cos(np.pi * true_b)).round(2))

# %% [markdown]
# - **Offsets give the signal.** Sensors 1 and 2 say $m + a = 5$ and $m + a/2 = 4$, so $m = 3$ and
#   $a = 2$. With equal offsets they would say the same thing twice.
# - **The signal gives an offset.** Sensor 3 says $3 + 2\cos\pi b = 4.41$, so it is off by $1/4$,
#   one way or the other.
#
# The method knows neither at first, and repeats these two steps. One number from each sensor is too
# little for that. But a richer signal has many waves, which all share the same few offsets.
#
# ## The algorithm
#
# The **state** $x(t)$ is a signal with $n$ entries. We assume only that all its waves are slower
# than $\cos\pi t$. One sample in each time unit, the **Nyquist rate**, then determines it. (Our
# ripple was the borderline case: $\sin\pi t$ would vanish at every such sample.)
#
# We call that unit a **period**. Sensor $p$ of $P$ is slower: it samples once every $A$ periods,
# with noise $v_p$. Its known matrix $H_p$ has a row for each reading. Its sample number $i$ is
#
# $$\zeta_p[i] = H_p\, x(iA - b_p) + v_p[i].$$
#
# The first clock defines the time, so $b_1 = 0$. The other offsets lie in a known **range**, in our
# example from −0.5 to 0.5 periods.
#
# Let $Z_p$ be the Fourier transform of a **frame** of $L$ samples of $\zeta_p$. Its entries are
# called **bins**. Slow sampling adds $A$ aliases into bin $k$, with the frequencies
#
# $$\Omega_s = 2\pi\, \frac{k + sL}{AL}, \qquad s = 0, \dots, A - 1.$$
#
# The fraction is `cycles` in the code; where it exceeds $1/2$, we subtract 1. An offset multiplies
# a wave by $e^{-jb\Omega}$, with $j^2 = -1$. So each bin is a small linear model,
#
# $$Z_p = G_p X + \text{noise}, \qquad
#   G_p = \tfrac1A \big[\, e^{-jb_p\Omega_0} H_p \ \cdots\ e^{-jb_p\Omega_{A-1}} H_p \,\big],$$
#
# where $X$ holds the state's transform at those aliases: $An$ unknowns. Each reading gives one
# equation. The $1/A$ is there because the state's transform adds up $AL$ values, and the sensor's
# only $L$.
#
# We minimise the sum of the squared residuals $r_p = Z_p - G_p X$. **Alternating optimisation
# (AO)** starts with all offsets at zero, and repeats:
#
# 1. **Fit the state** by least squares ([primer](primer.ipynb)) in each bin:
#    $X = (\sum_p G_p^* G_p)^{-1} \sum_p G_p^* Z_p$, where $*$ is the conjugate transpose.
# 2. **Correct each clock** by a gradient step. With $D_p$ the derivative of $G_p X$ by $b_p$, over
#    all bins, add $\mathrm{Re}(D_p^* r_p) / \|D_p\|^2$ to $b_p$. Clip it to its range.
#
# Each sensor can do step 2 alone. Step 1 needs only two sums, and averages serve as well. In a
# round of **gossip**, each sensor replaces its numbers by a mean of its own and its neighbours',
# with weights $W$. Repeated rounds bring everyone near the average, with no *centre* that collects
# the data. AO with gossip is **G-AO**, the paper's Algorithm 1.
#
# We keep our three sensors and their offsets, and link them in a chain. Their signal is now a fast
# wave plus a slow one, both picked to repeat with the frame.


# %%
def signal(t):
    return np.cos(3 * np.pi * t / 4) + np.sin(3 * np.pi * t / 8)


zeta = signal(2 * np.arange(8) - true_b[:, None])[..., None]  # 8 samples each
H = np.ones((3, 1, 1))  # every sensor reads the signal itself
W = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3  # the chain 1 - 2 - 3

# %% [markdown]
# The equal offsets of the start make step 1 singular. So we add a *ridge*, a small and fading share
# of the diagonal. It and the step's size are our choices. In the code, `Z`, `G`, `X`, `r` and `D`
# hold a small matrix for each sensor and bin, and `.conj().mT` is the $*$. Try halving the step,
# and watch the picture below.


# %%
def gossip_ao(zeta, H, A, W, rounds=10, iterations=100):
    (P, L, _), n = zeta.shape, H.shape[2]  # zeta[sensor, sample, reading]
    Z = np.fft.fft(zeta, axis=1)[..., None]
    cycles = np.arange(A * L).reshape(A, 1, L).T / (A * L)
    Omega = 2 * np.pi * (cycles - (cycles > 0.5))  # the aliases of each bin
    mix, b = np.linalg.matrix_power(W, rounds), np.zeros(P)
    for i in range(iterations):
        phases = np.exp(-1j * np.multiply.outer(b, Omega)) / A
        G = np.array([np.kron(phases[p], H[p]) for p in range(P)])
        # Step 1: gossip both sums, then each sensor solves for the state.
        GG = np.tensordot(mix, G.conj().mT @ G, 1)
        GZ = np.tensordot(mix, G.conj().mT @ Z, 1)
        ridge = max(0.01 * 0.7**i, 1e-13) * GG * np.eye(A * n)
        X = np.linalg.solve(GG + ridge, GZ)
        # Step 2: each sensor but the first corrects its own offset.
        r, D = Z - G @ X, (-1j * Omega.repeat(n, axis=2) * G) @ X
        for p in range(1, P):
            b[p] += np.vdot(D[p], r[p]).real / np.vdot(D[p], D[p]).real
        b = b.clip(-0.5, 0.5)
    spectra = X.reshape(P, L, A, n).swapaxes(1, 2).reshape(P, A * L, n)
    return np.fft.ifft(spectra, axis=1), b  # x[sensor, instant, entry], b


x, b = gossip_ao(zeta, H, A=2, W=W)
print("offsets found:", b.round(3))

# %% tags=["show-input"]
fit = partial(gossip_ao, H=H, A=2, W=W)
lesson.figure(fit, signal, true_b)

# %%
three = [clocks.Sensor(H[p], zeta[p], factor=2) for p in range(3)]
chain = clocks.Gossip(nx.path_graph(3), rounds=10)
library = clocks.alternate(
    three, chain, window=None, tolerance=0, max_iterations=100
)
np.testing.assert_allclose(b, library.offsets, rtol=0, atol=1e-9)
np.testing.assert_allclose(x, library.node_states, rtol=0, atol=1e-9)
print("The library finds the same offsets and states.")

# %% [markdown]
# ## Move a clock
#
# Slide sensor 2's offset towards 0, where it samples together with sensor 1. Then go on to −0.25,
# where it joins sensor 3. In both places only two different clocks remain. Their two equations fit
# a bin's two unknowns at any offset, so nothing is spare to check a clock.

# %%
lesson.slider(fit, signal, true_b)

# %% [markdown]
# ## Random sensors (Figs. 1 and 2)
#
# The paper's first experiments draw the state, the matrices, the offsets and the gossip links at
# random. In Fig. 1, follow one sensor from left to right. A hat marks an estimate.

# %%
schemes.sampling(s.sensors)

# %% [markdown]
# The cells below are the experiments themselves, and `s` holds the parameters. For Laplace noise in
# all of them, let `noise` return `rng.laplace(0, 0.5, (*shape, 2)) @ [1, 1j]`.


# %%
def noise(rng, shape):  # complex, of variance 1
    return complex_normal(rng, *shape)


def record(rng, sensors, state, offsets, periodic=False):
    return [
        with_samples(p, p.samples + p.sigma * noise(rng, p.samples.shape))
        for p in clocks.sample(sensors, state, offsets, periodic=periodic)
    ]


def watch(rng, scene, L, periodic=False):  # a new state, and its samples
    A = np.lcm.reduce([p.factor for p in scene.sensors])
    state = complex_normal(rng, A * L, scene.sensors[0].model.shape[1])
    sensors = record(rng, scene.sensors, state, scene.offsets, periodic)
    return replace(scene, sensors=sensors, state=state)


def draw(rng, L, shape=None, factors=None, periodic=False):
    shape = shape or (s.readings, s.states)
    limits, sigma = (-s.offset_limit, s.offset_limit), np.sqrt(s.noise_variance)
    sensor = partial(clocks.Sensor, sigma=sigma, offset_range=limits)
    sensors = [
        sensor(complex_normal(rng, *shape), factor=A)
        for A in factors or [s.factor] * s.sensors
    ]
    offsets = np.r_[0, rng.uniform(*limits, len(sensors) - 1)]
    graph = scenes.random_graph(rng, len(sensors), s.link_probability)
    return watch(rng, Scene(sensors, offsets, graph), L, periodic)


# %% [markdown]
# The Fourier transform assumes that a signal repeats with the frame, and a random one does not. So
# the paper fades out the frame's ends with a *window*, and scores the middle. The **state error**
# is the mean squared error there, on a scale where answering 0 scores about 1. G-AO is scored at
# its worst sensor. The **offset error** adds up the squared errors of all the offsets. Square
# brackets hold 95% intervals.


# %%
def spectra(sensors, window="blackman"):
    return Frame(Fleet(sensors), window, max(s.bins, len(sensors[0].samples)))


stop = Stopping(s.tolerance, scenes.MOST_ITERATIONS)


def ao(frame, graph, rounds=0, **options):  # G-AO, if there are rounds
    gossip = clocks.Gossip(graph, rounds) if rounds else None
    options = {"step": scenes.common_step(frame), "stopping": stop} | options
    zeros = np.zeros(len(graph))
    return alternation.descend(frame, zeros, gossip=gossip, **options)


def project(frame, graph):  # variable projection, explained below
    return projection.descend(frame, np.zeros(len(graph)), stop)


def score(scene, states, offsets=0):  # states[sensor, instant, entry]
    return {
        "state_error": central_error(states, scene.state).mean(axis=-1).max(),
        "offset_error": np.sum((offsets - scene.offsets) ** 2),
    }


def nothing(scene):
    state, offset = score(scene, 0 * scene.state).values()
    return {"doing_nothing": state, "offset_doing_nothing": offset}


def compare(scene, methods, **point):
    frame, point = spectra(scene.sensors), point | nothing(scene)
    for name, method in methods.items():
        end = method(frame, scene.graph)
        yield point | {"method": name} | score(scene, end.states, end.offsets)
    yield point | {"method": "Cramér-Rao bound"} | scene.bound()


# Our own side experiments use the same functions.
bench = scenes.Bench(draw, record, spectra, ao, project, score)

# %%
variants = checks.choices(run, bench)
claims.window_remark(variants, s.frame_length)

# %% [markdown]
# We add two yardsticks to Fig. 2. The **Cramér-Rao bound** is a floor under the mean squared error
# of any *unbiased* estimate, one that is right on average. **Variable projection** minimises the
# same sum as AO, at a centre and in longer steps. It and AO stop once the sum hardly changes. With
# its short steps, AO can stop while its offsets still creep towards the minimum. Look at the gap
# between AO and interpolation. For another curve, add to `methods` an entry such as
# `"no ridge": partial(ao, ridge=0)`.

# %%
gossiping = {gossip_label(r): partial(ao, rounds=r) for r in s.gossip_rounds}
methods = {
    "AO": ao,
    **gossiping,
    "variable projection": project,
    "interpolation": scenes.interpolate,
}


def frames(rng):  # the same sensors, on ever longer frames
    scene = draw(rng, 1)
    for L in s.frame_lengths:
        yield L, watch(rng, scene, L), rng.integers(2**32)  # a seed for Fig. 6


def length_trial(rng):
    for L, scene, _ in frames(rng):
        yield from compare(scene, methods, L=L)


by_length = run.simulate("frames", length_trial, trials=100)

# %%
plots.length_figure(by_length, s)

# %%
controls = checks.controls(run, bench, frames)
run.judge(claims.frame_lengths(by_length, controls))

# %%
identities = theory.model_claims(run, bench)
run.judge(identities)

# %% [markdown] tags=["hide-cell"]
# **More on frames and variable projection**
#
# The model of a bin is exact for a signal that repeats with the frame. For any other, the frame's
# ends leave an error. The paper softens it with a Blackman window before a transform of $K$ bins,
# and scores the middle 30% of the frame. The state and the matrices are complex Gaussian, and the
# offsets uniform. The paper writes $N$ for our $n$, and $\mathcal H_p$ for our $G_p$.
#
# Two things in the library go beyond the paper. With the aliases sorted by frequency, the matrix of
# step 1 is the same in every bin, so one small solve serves them all. And since step 1 has a closed
# form, it can be substituted into the sum of squares. That leaves a problem in the offsets alone,
# which Gauss-Newton solves with no step size to choose. This is variable projection.

# %% tags=["hide-cell"]
plots.failures(by_length)

# %% [markdown]
# ## When is the answer unique? (Fig. 3)
#
# The paper calls a system of sensors **identifiable** if, *for every signal*, no other state and
# offsets give the same samples. Its Proposition 1 tests this by the rank of a matrix, which sets
# the true offsets beside rival ones. To pass, a bin needs at least twice as many equations as
# unknowns. This *count*, eq. (20), is necessary but not sufficient. The paper sees the error jump
# where the count fails, so look at the dashed line.

# %%
most_rounds = s.gossip_rounds[-1]
g_ao = partial(ao, rounds=most_rounds)
size_methods = {gossip_label(most_rounds): g_ao, "variable projection": project}


def size_trial(rng):
    for n in s.state_sizes:
        scene = draw(rng, s.frame_length, shape=(s.threshold_readings, n))
        yield from compare(scene, size_methods, n=n)


by_size = run.simulate("threshold", size_trial, trials=100)
recovery = checks.recovery(run, bench)  # without noise; explained below

# %%
plots.size_figure(by_size, recovery, s)

# %% [markdown]
# "Every signal" asks a lot. Sample $\cos(\pi t/2)$ every two periods, and the offsets $b$ and $-b$
# give the same readings. One such signal makes a system fail the rank test, even if it recovers a
# typical signal well.
#
# Our **Fisher test** asks only about the signal at hand. Can some offsets or entries of the state
# be nudged together without changing the samples? If so, the samples do not determine them. In
# Fig. 9, "identifiable" means passing this weaker test.

# %% [markdown] tags=["hide-cell"]
# **The rank test, a counterexample, and the Fisher test**
#
# Let $\bar G(b)$ stack all the sensors' $G_p$. A second explanation $(\hat X, \hat b)$ of the same
# data satisfies
#
# $$\big[\,\bar G(\hat b),\ -\bar G(b)\,\big]
#   \begin{bmatrix} \hat X \\ X \end{bmatrix} = 0.$$
#
# Proposition 1 rules it out by asking this matrix, the paper's eq. (13), for full column rank,
# $2An$, in every bin and whenever $\hat b \ne b$. We read "every bin" as almost every, since a
# constant looks the same by any clock. Counting rows gives Corollary 1, eqs. (19) and (20). That
# count is only necessary, as the paper says, but it adds that Gaussian sensors which meet it seem
# to pass the test.
#
# Here is a counterexample to that remark. Let $\hat b$ differ from $b$ at one sensor only, and add
# the left half of the matrix to the right half. That keeps the rank, and it cancels the right half
# in the rows of all other sensors. So the rank is at most $An$ plus that one sensor's rows, however
# many sensors there are. A sensor with fewer than $An$ rows therefore fails the test. The
# proposition itself is sound; its demand is just too strong to guide a design with slow sensors.
#
# For the Fisher test, nudge each offset and see how the samples change. Remove the part of that
# change which a different state could have caused. What remains is the Fisher information on the
# offsets,
#
# $$F = \frac{2}{\sigma^2}\, \mathrm{Re} \sum_k D_k^*\, \Pi_k^\perp\, D_k .$$
#
# Here $\sigma^2$ is the noise's variance, the columns of $D_k$ hold the changes in bin $k$, and
# $\Pi_k^\perp$ projects off the range of $\bar G$. If $F$ is singular, its null vectors name the
# offsets that cannot be found. The test is local: it does not exclude a second solution far away.
# All bins share the same $P - 1$ offsets, so a few spare equations in each can be enough.

# %% tags=["hide-cell"]
ranks = theory.Ranks(run, bench)
check_plots.rank_table(ranks)

# %% [markdown] tags=["hide-cell"]
# If the count were a real limit, noiseless problems beyond it would have no unique solution. The
# next table tries them, with the sensors of Fig. 3.

# %% tags=["hide-cell"]
check_plots.recovery_table(recovery)

# %%
run.judge(theory.rank_claims(ranks))

# %%
unsteadied = checks.pseudo_inverse(run, bench)
run.judge([claims.threshold(by_size, unsteadied, s)])

# %% [markdown]
# ## Convergence and gossip (Fig. 4)
#
# At the start the aliases cannot be separated, so expect poor first steps. Does G-AO keep up with
# AO?

# %%
path_methods = {"AO": ao, **gossiping}


def iterates(method, *arguments, **options):
    steps = []  # the states and the offsets after each iteration
    method(*arguments, monitor=lambda *step: steps.append(step), **options)
    return steps


def path_example(rng):
    scene = draw(rng, s.frame_length)
    frame, zero = spectra(scene.sensors), nothing(scene)["doing_nothing"]
    for name, method in path_methods.items():
        steps = iterates(method, frame, scene.graph, stopping=Stopping(0, 60))
        for i, (states, _) in enumerate(steps, start=1):
            error = score(scene, states)["state_error"]
            point = {"method": name, "iteration": i}
            yield point | {"state_error": error, "doing_nothing": zero}


path = pd.DataFrame(path_example(run.rng("fig4")))

# %%
plots.path_figure(path)

# %% [markdown] tags=["hide-cell"]
# **The step, the ridge and the window**
#
# The paper gives neither the step size nor a way past the singular start. The table changes one
# such detail at a time.

# %% tags=["hide-cell"]
check_plots.choices_table(variants, s.frame_length)

# %%
run.judge([claims.iterations(variants, s), claims.window(variants)])

# %%
run.judge([claims.gossip(by_length, controls, s.gossip_rounds)])

# %% [markdown]
# A round of gossip shrinks the sensors' disagreement by a factor $\lambda < 1$, which depends on
# the links. After $\ell$ rounds, a share of about $\lambda^\ell$ remains. The paper's Theorem 1
# bounds what that costs, provided that G-AO stays near a minimum of the sum of squares.

# %% [markdown] tags=["hide-cell"]
# **What few rounds cost**
#
# The factor $\lambda$ is the second largest modulus among the eigenvalues of $W$.
# *Metropolis-Hastings* weights are fixed by the numbers of neighbours of the sensors, or *nodes*.
# With *random pairs*, one random link averages its two ends in each round.
#
# Proposition 2 says that a node's state update inherits the error $\lambda^\ell$. Theorem 1 is
# local: with a small step and enough rounds, if G-AO stays where the sum of squares is strongly
# convex around a minimum, it settles within a squared distance of order $\lambda^{\ell/2}$ of it.
# The paper plots neither, so we measure both on short periodic frames, starting near the minimum. A
# curve may fall faster than its dashed line, but not slower.

# %% tags=["hide-cell"]
decay = checks.gossip_rates(run, bench)
check_plots.rates_figure(decay)

# %%
run.judge(claims.gossip_rates(decay))

# %% [markdown]
# ## Retiming and mixed rates (Figs. 5 and 6)
#
# If clocks hardly drift, offsets found once stay useful. **Retiming** delays each sensor's signal
# before it is sampled, so that the samples fall on whole periods. From then on, plain least squares
# is enough. In Fig. 5, follow each half of the sensors.

# %%
schemes.retiming(s)

# %% [markdown]
# In Fig. 6, compare estimated and true offsets. Retiming takes new, evenly spaced samples, so it
# can beat the bound for the old ones. We also try shifting the recorded samples in software,
# although their aliases are already added up. An experiment of the same name gets the same draws.


# %%
def retime(rng, scene, offsets):
    delayed = scene.offsets + clocks.retiming_delays(scene.sensors, offsets)
    return record(rng, scene.sensors, scene.state, delayed)


retimings = {  # each gives samples, from a scene and the offsets found in it
    "retimed by G-AO": retime,
    "retimed exactly": lambda rng, scene, _: retime(rng, scene, scene.offsets),
    "samples shifted afterwards": lambda rng, scene, _: scenes.shifted(scene),
}


def retiming_trial(rng):
    for L, scene, same in frames(rng):
        end = g_ao(spectra(scene.sensors), scene.graph)
        scores = {gossip_label(most_rounds): score(scene, end.states)}
        scores["Cramér-Rao bound"] = scene.bound()
        for name, method in retimings.items():
            sensors = method(np.random.default_rng(same), scene, end.offsets)
            scores[name] = score(scene, scenes.interleaved(sensors))
        point = {"L": L} | nothing(scene)
        yield from (point | {"method": m} | row for m, row in scores.items())


retimed = run.simulate("frames", retiming_trial, trials=100)

# %%
plots.retiming_figure(retimed)

# %%
run.judge([claims.retiming(retimed)])

# %% [markdown]
# The sensors' rates may also differ: one that is twice as fast counts as two slow ones with a known
# lag. We test this on repeating signals, for which the bound is made.

# %% [markdown] tags=["hide-cell"]
# **Mixed rates, and the distance to the bound**
#
# Let sensor $p$ sample every $A_p$ periods. Then $A$ is the least common multiple of the $A_p$, and
# the sensor counts as $Q_p = A/A_p$ slow ones. In the table, a ratio of 1 means that a method meets
# the Cramér-Rao bound. AO and variable projection minimise the same sum, so a gap between them
# comes from where they stop: AO can stop while its offsets still creep.

# %% tags=["hide-cell"]
mixed = checks.mixed_rates(run, bench)
check_plots.mixed_rates_table(mixed, s)

# %%
run.judge([claims.mixed_rates(mixed, s)])

# %% [markdown]
# ## A grid with wrong clocks (Figs. 7 and 8)
#
# On a power grid the state is the complex voltage at each bus, in per unit (pu). A **phasor
# measurement unit (PMU)** reads voltages and currents, with angles against its own clock. An offset
# of $b$ seconds turns all its readings by $\omega_0 b$, where $\omega_0$ is the mains frequency in
# radians per second. At 60 Hz, a millisecond is 21.6°. The voltages hardly move in that time, so
# one snapshot is enough:
#
# $$\min_{x,\,b}\ \sum_p \big\|\zeta_p - e^{-j\omega_0 b_p} H_p\, x\big\|^2 .$$
#
# Here a sensor is a site whose PMUs share a clock. In Fig. 7, look for the lines between sites:
# through them, two clocks can see the same voltage.

# %%
placement = pmu_sites.place(
    s.network, s.pmu_buses, s.hybrid_pmu_buses, s.site_buses or s.site_count
)

# %%
grid_plots.site_figure(placement)

# %%
run.judge([grid_claims.pmu_count(placement)])

# %% [markdown]
# The paper's rival replaces the exponential by its **Taylor** expansion $1 - j\omega_0 b_p$, which
# suits small angles. Look for where each method leaves the bound. Doing nothing is the *flat
# start*, with every voltage at 1 pu.

# %%
sites = placement.sites(s.grid_noise, placement.many)
centre, seen = Sites(Fleet(sites)), placement.seen(placement.many)
zeros, patient = np.zeros(len(sites)), Stopping(s.tolerance)


def spread_trial(rng):
    graph = scenes.random_graph(rng, len(sites), s.link_probability)
    network = Sites(centre.fleet, clocks.Gossip(graph, most_rounds))
    methods = {
        "AO": centre.descend,
        gossip_label(most_rounds): network.descend,
        "Taylor": centre.taylor,
    }
    x = placement.voltages(rng, 1, s.fluctuation)
    shares = np.r_[0, rng.uniform(-1, 1, len(sites) - 1)]
    added = s.grid_noise * noise(rng, (len(centre.matrix), 1))

    def error(states):  # at the worst site
        return np.mean(abs(states - x)[..., seen] ** 2, axis=(-2, -1)).max()

    # Turning a site changes no information, so one bound serves every spread.
    bound = clocks.cramer_rao(sites, x, zeros, static=True).state_variance
    for spread in s.offset_spreads:
        turns = np.exp(-2j * np.pi * pmu_sites.HERTZ * spread * shares)
        zeta = turns[centre.fleet.owner, None] * (centre.matrix @ x.T) + added
        errors = {
            name: error(method(zeta, zeros, patient).states)
            for name, method in methods.items()
        } | {"Cramér-Rao bound": bound[seen].mean()}
        point = {"spread": spread, "doing_nothing": error(1)}
        for name, value in errors.items():
            yield point | {"method": name, "state_error": value}


by_spread = run.simulate("phasors", spread_trial, trials=1000)

# %%
plots.spread_figure(by_spread, placement)

# %% [markdown] tags=["hide-cell"]
# **Why a curve can dip below the bound**
#
# The bound is on the mean, so a median may lie below it. At tiny offsets a mean may too. The fits
# start from zero offsets, which is then nearly the truth, and stop early. That is a lucky bias, and
# the bound covers only unbiased fits.

# %%
run.judge(grid_claims.spreads(by_spread))

# %% [markdown]
# ## PMUs and slow meters together (Fig. 9)
#
# A PMU *sees* its own bus and, through the currents, its neighbours. The paper now takes a sparser
# placement, which leaves some buses unseen. Each bus also has a slow power meter, a **SCADA**
# unit. Every device has its own clock. The voltages swing at random around their usual values,
# where the fit starts.
#
# Power is quadratic in voltage, so step 1 has no closed form. **GGN-AO**, the paper's Algorithm 2,
# takes a Gauss-Newton step at each instant in its place: it fits a linearised model.
#
# To predict sensor $p$, compute its readings from the voltages at every whole period. Then
# interpolate those readings to its own sampling times. Now $r_p$ holds its samples minus these
# predictions. Through the interpolation, each instant affects them all. $J_p$ is their derivative
# by the voltages of the instant being updated.
#
# A constant $\mu$, the *damping*, shortens the step. The paper prints it with sums over the
# sensors, but gossip yields averages:
#
# $$\Big(\mu I + \sum_p J_p^* J_p\Big)^{-1} \sum_p J_p^* r_p$$
#
# $$\text{or}\quad \Big(\mu I + \tfrac1P \sum_p J_p^* J_p\Big)^{-1} \tfrac1P \sum_p J_p^* r_p .$$
#
# The second equals the first with $P\mu$ in place of $\mu$, so it damps $P$ times as hard. We try
# both. In Fig. 9, look for voltages below the dotted line. Dashes mark any clocks that
# fail the Fisher test, and the voltages that depend on them. The readings fix such a voltage only
# in part, which may still beat doing nothing.


# %%
def swing(rng):
    network, limits = placement.case.network, (-s.offset_limit, s.offset_limit)
    scada = {"factor": s.factor, "sigma": s.grid_noise, "offset_range": limits}
    # The paper gives no range for the PMUs; we take a millisecond.
    sensors = placement.pmus(s.grid_noise, limit=1e-3) + [
        clocks.scada_sensor(network, bus, **scada)
        for bus in range(network.n_buses)
    ]
    x = placement.voltages(rng, s.factor * s.grid_frame_length, s.fluctuation)
    offsets = np.r_[0, [rng.uniform(*p.offset_range) for p in sensors[1:]]]
    return Scene(record(rng, sensors, x, offsets), offsets, state=x)


def ggn_ao(sensors, x, b, monitor, on_sums=False):  # from the start x and b
    options = {
        "damping": s.damping / len(sensors) if on_sums else s.damping,
        "window": taper("blackman", len(x)),
        "bins": max(s.bins, s.grid_frame_length),
    }
    limit = Stopping(0, s.grid_iterations)
    sweeps.descend(Fleet(sensors, x), x, b, limit, monitor=monitor, **options)


grid_methods = {
    "damping on averages": ggn_ao,
    "damping on sums": partial(ggn_ao, on_sums=True),
}


def track(scene):
    usual = np.broadcast_to(placement.case.voltages, scene.state.shape)
    widths = np.array([np.ptp(p.offset_range) for p in scene.sensors])
    for name, method in grid_methods.items():
        steps = iterates(method, scene.sensors, usual, 0 * widths)
        for i, (states, offsets) in enumerate([([usual], 0), *steps]):
            errors = {
                "bus": central_error(states[0], scene.state),
                "clock": ((offsets - scene.offsets) / widths) ** 2,
            }
            for of, values in errors.items():
                point = {"method": name, "iteration": i, "of": of}
                for position, error in enumerate(values):
                    yield point | {"position": position, "error": error}


grid = swing(run.rng("fig9"))
fisher = clocks.cramer_rao(grid.sensors, grid.state, grid.offsets)
transient = Transient(pd.DataFrame(track(grid)), grid, placement, fisher)

# %%
grid_plots.transient_figure(transient, s.damping)

# %%
run.judge(grid_claims.transient(transient, s))

# %% [markdown] tags=["hide-cell"]
# **The filter, the price of Algorithm 2, and a whole continent**
#
# *The filter.* A quadratic reading moves faster than the state itself, so the paper puts a low-pass
# filter before the sampler (Fig. 1). Its eq. (38) then says that the filter leaves the values at
# whole periods unchanged. That cannot be exact. Take $x(t) = \cos(3\pi t/4)$, which is slow enough,
# and $h(x) = x^2 = \tfrac12 + \tfrac12\cos(3\pi t/2)$. The filter removes the cosine and leaves
# $\tfrac12$, while $h(x(0)) = 1$. On a grid, though, the voltage is a large constant with a small
# swing, and only the square of the swing is too fast.
#
# *The price.* With a nonlinear reading the bins no longer separate, so GGN-AO sweeps through the
# frame, one instant after another. Its step again needs only sums over the sensors, so it can be
# gossiped too. On a linear problem both algorithms apply, and the table compares them.

# %% tags=["hide-cell"]
both = checks.two_algorithms(run, bench)
check_plots.two_algorithms_table(both)

# %% [markdown] tags=["hide-cell"]
# *A continent.* The paper closes by applying its count to 10,000 buses with 10,000 SCADA units at
# 0.5 Hz and 1,000 PMUs at 10 Hz. Each sensor has three readings, which involve five buses. For a
# state $A$ times as fast as SCADA, eq. (46) asks that
#
# $$1000 \min(60,\ 5A) + 10\,000 \cdot 3 \ \ge\ 2 \cdot 10\,000\, A .$$
#
# Two things pull against each other here. A PMU that samples faster than the state moves learns
# nothing new: its block is a Kronecker product of ranks $A$ and 3, so it adds $3A$ equations and
# not $5A$. On the other side, the factor 2 comes from Corollary 1, which a typical signal does not
# need. The supporting claims below have the numbers.

# %%
filtering = grid_claims.filtered_power(run, placement)
run.judge([filtering])

# %%
run.judge([claims.two_algorithms(both)])

# %%
run.judge(theory.continent_claims())

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown] tags=["hide-cell"]
# **Choices and corrections**
#
# Our copy of the paper is machine-read text without the figures. The curves are compared with the
# text only, the grids of $L$, $n$, $\ell$ and the offsets are ours, and an odd formula may be an
# error of that reading.
#
# - **The start.** At $b = 0$ the matrix of step 1 is singular. We add 1% of its diagonal, and
#   shrink that ridge by 30% in each iteration.
# - **The step.** The paper has one step size $\beta$ for all sensors. For its random signals we set
#   $1/\beta$ to $2\pi^2/3$ times the sensors' mean spectral energy, which is an offset's curvature
#   for a flat spectrum. In `gossip_ao`, on periodic signals and on the grid, each sensor uses its
#   own curvature. The gradient is taken at the new state, as in Algorithm 1.
# - **Stopping.** Under gossip the sum of squares can rise, so we stop on the size of its relative
#   change, whatever the sign. That test looks at the whole network, as an observer would.
# - **The simulator.** Samples are $\sum_t h_p(x[t])\, \mathrm{sinc}(iA_p - b_p - t)$ over the
#   frame, which is what eq. (4) implies. The fit returns the windowed state, so we divide by the
#   window.
# - **Graphs** are drawn again until they are connected and not complete. If a thousand draws
#   bring none, we take the last, and join its parts in a chain.
# - **Other networks.** The paper's placement belongs to the IEEE 30-bus system. Elsewhere the sites
#   are equal runs of the list of buses, and the first holds every island's reference. Fig. 8 has a
#   PMU at every second bus, and more where a bus would be unseen or a clock not tied to the others.
#   Fig. 9 has one at every fifth bus, and in every island. The mains are always at 60 Hz.
# - **Fig. 8.** We did not have the rival's paper. "Taylor" is our least-squares fit of the expanded
#   model, by the same alternation and stopping rule. No method is told the size of the offsets.
# - **Fig. 9.** Eq. (39) adds the damping to sums over the sensors, while gossip yields their
#   averages; the figure shows both. Power is not a holomorphic function of voltage, so the
#   Jacobians are real. The window weighs the residual. We chose PMU offsets within 1 ms and Fig.
#   8's noise, and read the offset error as a square. Lines have their charging, as everywhere in
#   the book. Like the paper, we show one run.

# %% [markdown]
# ## On your own data
#
# Give each clock a `Sensor` with its matrix, its samples (a row for each instant) and its factor
# $A$. Here `sample` stands in for your recordings. `variable_projection` fits linear sensors at a
# centre, and `alternate` is AO or G-AO. `gauss_newton` takes nonlinear readings, and `static_fit`
# takes a snapshot of PMUs.

# %%
rng = np.random.default_rng(0)
meters = [
    clocks.Sensor(rng.normal(size=(3, 2)), factor=A, sigma=0.01)
    for A in (1, 2, 2, 3)
]
state = rng.normal(size=(600, 2))
meters = clocks.sample(meters, state, [0, 0.3, -0.2, 0.1], rng)

found = clocks.variable_projection(meters)
print("offsets in periods:", found.offsets.round(2))

# %% [markdown]
# An offset that the samples cannot determine comes back as NaN, with a warning. Where other offsets
# fit as well, `found.rivals` lists them. For readings that may also be plain wrong,
# see the [comparison](comparison.ipynb).

# %% [markdown] tags=["hide-cell"]
# **Two pitfalls: a large constant level, and a PMU's whole cycles**
#
# For `alternate`, subtract any large constant level first, or it pulls the offsets towards zero.
# `variable_projection` moves the window with each clock, so neither a level nor a grid off its
# nominal frequency disturbs it.
#
# A PMU's angle gives its offset to microseconds, but only modulo a cycle. The state's swing may
# tell the cycle. Where it does not, `found.offset_std` covers the cycles that `offset_range` leaves
# open, and `found.local_std` is the deviation within one. `pmu_sensor` and `scada_sensor` make
# sensors from a pandapower network.

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** Two sensors with offsets 0 and $1/3$ read 7 and 5 from $m + a\cos\pi t$. Find $m$
# and $a$ by hand. How far does $a$ move if the second reading is off by 0.01? How far would the
# same error move $a$ if the two sensors had offsets 0 and 0.1?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The equations are $m + a = 7$ and $m + a/2 = 5$, so $a = 4$ and $m = 3$. In general $a$ is the
# difference of the readings over $1 - \cos\pi b$. An error of 0.01 moves it by 0.02 at $b = 1/3$,
# and by 0.20 at $b = 0.1$. Clocks that nearly agree magnify the noise.

# %% tags=["hide-cell"]
apart, close = ([[1, 1], [1, np.cos(np.pi * each)]] for each in (1 / 3, 0.1))
np.testing.assert_allclose(np.linalg.solve(apart, [7, 5]), [3, 4])
moves = [abs(np.linalg.solve(rows, [0, 0.01])[1]) for rows in (apart, close)]
np.testing.assert_allclose(moves, [0.02, 0.20], atol=0.005)
print("a moves by", np.round(moves, 2))

# %% [markdown]
# **Exercise 2.** Our three sensors hold the numbers 0, 0 and 6. Gossip two rounds with `W` by hand.
# Then run `gossip_ao` with `rounds=1` and with `rounds=2`. Why does the second round matter?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The numbers become $0, 2, 4$ and then $2/3, 2, 10/3$, on their way to the mean of 2. After one
# round, the ends of the chain have not heard of each other. Sensor 3 then has two equations for a
# bin's two unknowns. Once the ridge has faded its residual is zero at any offset, so its clock
# stops where it happens to be. The second round brings the spare equation.

# %% tags=["hide-cell"]
np.testing.assert_allclose(W @ W @ [0, 0, 6], [2 / 3, 2, 10 / 3])
one, two = (abs(fit(zeta, rounds=r)[1] - true_b).max() for r in (1, 2))
assert one > 0.05
assert two < 0.005
print(f"largest offset error: {one:.3f} and {two:.3f} periods")

# %% [markdown]
# **Exercise 3.** Put sensor 2 in step with sensor 1, as on the slider. Now suppose that sensor 3's
# offset is known. Change `gossip_ao` to use that. Is the signal recovered?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Start sensor 3 at its known offset, and skip it in step 2. The signal is then recovered: two
# different clocks are enough to separate two aliases. The third was needed only to find the
# offsets.


# %% tags=["hide-cell"]
def with_known_clock(zeta, H, A, W, rounds, last, iterations=100):
    (P, L, _), n = zeta.shape, H.shape[2]
    Z = np.fft.fft(zeta, axis=1)[..., None]
    cycles = np.arange(A * L).reshape(A, 1, L).T / (A * L)
    Omega = 2 * np.pi * (cycles - (cycles > 0.5))
    mix, b = np.linalg.matrix_power(W, rounds), np.zeros(P)
    b[-1] = last  # new: start at the known offset
    for i in range(iterations):
        phases = np.exp(-1j * np.multiply.outer(b, Omega)) / A
        G = np.array([np.kron(phases[p], H[p]) for p in range(P)])
        GG = np.tensordot(mix, G.conj().mT @ G, 1)
        GZ = np.tensordot(mix, G.conj().mT @ Z, 1)
        ridge = max(0.01 * 0.7**i, 1e-13) * GG * np.eye(A * n)
        X = np.linalg.solve(GG + ridge, GZ)
        r, D = Z - G @ X, (-1j * Omega.repeat(n, axis=2) * G) @ X
        for p in range(1, P - 1):  # new: and leave it alone
            b[p] += np.vdot(D[p], r[p]).real / np.vdot(D[p], D[p]).real
        b = b.clip(-0.5, 0.5)
    spectra = X.reshape(P, L, A, n).swapaxes(1, 2).reshape(P, A * L, n)
    return np.fft.ifft(spectra, axis=1), b


in_step = signal(lesson.sampling_times(np.array([0, 0, -1 / 4])))[..., None]
blind, told = fit(in_step), with_known_clock(in_step, H, 2, W, 10, -1 / 4)
before, after = (lesson.error(x[..., 0], signal) for x, _ in (blind, told))
assert before > 0.1
assert after < 0.001
print(f"RMS error without noise: {before:.2f} before, {after:.2f} after")

# %% [markdown]
# ## Three things to try
#
# Starve the gossip. With one round, a sensor may hear of fewer equations than there are unknowns.
#
# ```bash
# papers run state_and_time -p gossip_rounds "[1,3,20]" -p trials 20 \
#     --only fig2 --only fig4 --out out/little-gossip
# ```
#
# Go to the true limit of Fig. 3, where only two equations in each bin are spare.
#
# ```bash
# papers run state_and_time -p state_sizes "[9,10,15,17]" -p trials 20 \
#     --only fig3 --out out/many-states
# ```
#
# Use better meters on another network. Does the Taylor expansion give up sooner?
#
# ```bash
# papers run state_and_time -p network case14 -p grid_noise 0.001 \
#     -p trials 20 --only fig8 --out out/fine
# ```

# %% tags=["answer"]
run.answer(answer.text(run, by_length), gists=answer.GISTS)
