# %% [markdown]
# # A primer: least squares and bad data
#
# What all five papers build on. It assumes linear algebra and no power engineering.
#
# **The question.** A control room must know the voltages across its grid, and all it has is noisy
# meters. How does it combine their readings? And how does it notice that one of them is wrong?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**
#
# The parameters act on the three claims only. The examples use fixed numbers.

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
error_size = 20.0  # the claims' gross error, in sigmas
alpha = 0.05  # the claims' stated rate of false alarms

# %% tags=["hide-cell"]
import numpy as np
from scipy.special import chdtri

import papers
from papers.grid import GridModel, Network, meters_named
from papers.lab import start
from papers.studies.primer import experiments, lesson
from papers.studies.primer.settings import Settings

run = start(Settings, globals())

# %% [markdown]
# ## The idea, on four numbers
#
# Four meters read the same voltage, as a multiple of its rated value. Each has noise with a
# standard deviation of $\sigma = 0.01$, and the last is broken. *Least squares* picks the value
# whose squared distances from the readings have the least sum. Here that is their mean. A reading
# minus its estimate is its **residual**.

# %%
four = np.array([1.01, 0.99, 1.00, 1.20])
for kept in (four, four[:3]):
    in_sigmas = np.round((kept - kept.mean()) / 0.01).astype(int)
    print(f"mean {kept.mean():.2f}, residuals in σ: {in_sigmas}")

# %% [markdown]
# The broken meter drags the mean to 1.05, so even the good meters look wrong. But noise alone
# leaves residuals of about one $\sigma$, so we know that something is amiss. The largest residual
# points to the culprit. Without it, the rest agree.
#
# That is the whole method: fit, test, remove, fit again. On a grid it takes more care, because the
# meters read different things.
#
# ## A grid of three buses
#
# A grid is a graph. Its nodes are **buses**; its edges, the lines and transformers, are
# **branches**. In steady operation the voltage at bus $a$ is a sinusoid, described by one complex
# number $V_a = |V_a| e^{j\theta_a}$, where $j^2 = -1$. Magnitudes are given **per unit** (pu) of
# the rated voltage, so they lie near 1. Powers are in pu too, of an agreed base power.
#
# Power depends on the magnitudes and on the differences between angles. Turning all angles together
# changes nothing, so one *reference* bus has its angle fixed at zero. The remaining angles and all
# magnitudes form the **state** $x$, which has $n = 2N - 1$ numbers for $N$ buses.
#
# The current in a line is the voltage across it divided by its *impedance* $z$, a complex
# resistance. Most meters, though, report power, which is voltage times conjugate current. The
# **flow** from bus $a$ into the line to bus $b$ is
#
# $$P_{ab} + jQ_{ab} = V_a \, \overline{(V_a - V_b) / z_{ab}}.$$
#
# The *active* power $P$ does work; the *reactive* power $Q$ swings to and fro. A bus **injects**
# the sum of the flows that leave it. The total currents out of the buses are linear in the
# voltages, $I = YV$, where $Y$ is the *admittance matrix*. So the injection is
#
# $$P_a + jQ_a = V_a \, \overline{(YV)_a}.$$
#
# We write P3 for an injection, Q1-2 for a flow from bus 1 towards bus 2, and V1 for a magnitude.
#
# The **measurement function** $h$ says what the meters would read in a state $x$. Here it is for
# three buses in a triangle, with bus 1 as the reference. Each row of `A` is a line, with 1 at its
# start and −1 at its end. So `A @ V` holds the voltages across the lines, and dividing by `z` gives
# their currents. Then `A.T` adds up the currents that leave each bus. These three steps make `Y`.
# We meter every magnitude, the start of each line, and the injections at buses 2 and 3. Those two
# are **loads**: buses where consumers draw power.

# %%
A = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])  # lines 1-2, 1-3, 2-3
z = np.array([0.02 + 0.1j, 0.04 + 0.2j, 0.04 + 0.2j])  # their impedances
Y = A.T @ np.diag(1 / z) @ A
labels = "V1 V2 V3 P1-2 P1-3 P2-3 P2 P3 Q1-2 Q1-3 Q2-3 Q2 Q3"
names = np.array(labels.split())


def h(x):
    """Return the readings in the state x = (θ2, θ3, |V1|, |V2|, |V3|)."""
    V = x[2:] * np.exp(1j * np.array([0, x[0], x[1]]))
    flows = V[[0, 0, 1]] * np.conj(A @ V / z)  # from buses 1, 1 and 2
    injections = V * np.conj(Y @ V)
    power = np.concatenate([flows, injections[1:]])
    return np.concatenate([abs(V), power.real, power.imag])


truth = np.array([-0.06, -0.10, 1.02, 0.99, 0.97])  # angles in radians

# %% [markdown]
# In the drawing, compare the active power sent towards bus 3 with what that bus draws.

# %%
lesson.network_figure(h, names, truth)

# %% [markdown]
# Stack all $m$ readings of one moment, a **snapshot**:
#
# $$y = h(x) + v + e.$$
#
# The **noise** $v$ is small and in every reading. It is Gaussian, independent from meter to meter,
# with known standard deviations $\sigma_i$. The **gross errors** $e$, or *bad data*, are zero in
# most readings and arbitrary in $k$ of them: a failed transducer, swapped wires, a forged message.
# Our snapshot has $m = 13$ readings and $n = 5$ unknowns. Its gross error is $20\sigma$, in the
# flow P1-3.

# %%
sigma = np.array([0.004] * 3 + [0.01] * 10)  # pu; voltmeters are better
clean = h(truth) + sigma * np.random.default_rng(0).normal(size=13)  # h(x) + v
error = 0.2 * (names == "P1-3")  # e
y = clean + error

# %% [markdown]
# ## Weighted least squares
#
# Without gross errors, the most likely state minimises
#
# $$J(x) = \sum_{i=1}^m \frac{(y_i - h_i(x))^2}{\sigma_i^2}.$$
#
# This is **weighted least squares** (WLS): a precise meter counts for more. Since $h$ is not
# linear, we find the minimum in steps, by the *Gauss-Newton* method. Begin at the **flat start**
# (magnitudes 1, angles 0). Replace $h$ by its tangent, whose slopes form the $m \times n$
# *Jacobian* $H$. Solve that linear problem, and repeat. With the weights
# $W = \operatorname{diag}(1/\sigma_i^2)$ and the residual $r = y - h(x)$, a step is
#
# $$\Delta x = (H^T W H)^{-1} H^T W r.$$


# %%
def wls(y, sigma):
    """Return the state that minimises J, and the Jacobian there."""
    x = np.array([0.0, 0.0, 1.0, 1.0, 1.0])  # the flat start
    W = np.diag(1 / sigma**2)  # an infinite sigma leaves a reading out
    nudges = 1e-6 * np.eye(len(x))
    for _ in range(20):
        r = y - h(x)
        # A column of H: how the readings move when one unknown is nudged.
        H = np.column_stack([h(x + d) - h(x - d) for d in nudges]) / 2e-6
        dx = np.linalg.solve(H.T @ W @ H, H.T @ W @ r)
        x = x + dx
        if abs(dx).max() < 1e-9:
            break
    return x, H


print("truth:        ", truth)
print("clean:        ", wls(clean, sigma)[0].round(3))
print("one bad meter:", wls(y, sigma)[0].round(3))

# %% [markdown]
# The picture calls your `wls`, so it changes if you edit that cell in JupyterLab. Look at how far
# the bad meter moves the estimates, compared with their scatter from noise.

# %% tags=["show-input"]
example = lesson.Example(h, names, truth, sigma, clean, error)
lesson.estimates_figure(wls, example)

# %% [markdown]
# The book's library has its own model of a network, with exact derivatives, and its own `wls`. They
# must give the same answer.

# %%
network = Network.from_impedances([0, 0, 1], [1, 2, 2], z)
grid = GridModel(network, meters_named(network, names))
theirs = papers.wls(grid, y, sigma, grid.flat_start())
np.testing.assert_allclose(wls(y, sigma)[0], theirs.x, atol=1e-7)
print("Your wls agrees with the library's.")

# %% [markdown]
# One large error can drag this estimate arbitrarily far. The **oracle** is WLS that is told which
# readings are bad, and leaves them out. No one has it; it is the yardstick for every method in this
# book.
#
# ## The residual test
#
# The readings determine the state, at least locally, if $H$ has full column rank. The system is
# then **observable**. The $m - n$ spare readings are its *redundancy*, and all checking is paid for
# with them.
#
# *Is anything wrong?* On clean data, the minimum of $J$ behaves like the sum of the squares of
# $m - n$ independent standard normal numbers. That is a chi-square distribution with $m - n$
# *degrees of freedom*. The **chi-square test**, or $J(x)$ test, raises an alarm if $J$ exceeds a
# limit. The limit is set so that clean data exceed it with only a small probability $\alpha$, the
# rate of *false alarms*. Our examples take $\alpha = 0.05$: one clean snapshot in twenty.
#
# The book checks such statements on many random snapshots, and gives each a box with a verdict.
# Brackets hold a 95% confidence interval.

# %%
bench = experiments.Bench(grid, truth, sigma)
clean_trials = experiments.clean_snapshots(run, bench)
run.judge([experiments.false_alarm_claim(run, clean_trials)])

# %% [markdown]
# *Which reading?* Near the solution, WLS projects the errors onto the range of $H$. The projection
# is the **hat matrix** $K$:
#
# $$K = H (H^T W H)^{-1} H^T W, \qquad r = (I - K)(v + e),$$
#
# where $I$ is now the identity. The part $K(v + e)$ of the error goes into the estimate, and only
# the rest is seen. The diagonal entry $K_{ii}$, between 0 and 1, is the **leverage** of reading
# $i$: the share of its own error that the estimate absorbs. A meter with high leverage has a small
# residual even when it is wrong.
#
# To compare meters fairly, ask how large each residual is from noise alone. The noise has
# covariance $W^{-1}$, so
#
# $$\operatorname{Cov}(r) = (I - K) W^{-1} (I - K)^T = (I - K) W^{-1}.$$
#
# The second step uses $W^{-1} K^T = K W^{-1}$ and $K^2 = K$. On the diagonal, $r_i$ has variance
# $\sigma_i^2 (1 - K_{ii})$. Divide by its square root. These **normalized residuals**
#
# $$r^N_i = \frac{r_i}{\sigma_i \sqrt{1 - K_{ii}}}$$
#
# are standard normal on clean data. The **largest normalized residual** test (LNRT, or `lnr`)
# removes the reading with the largest $|r^N_i|$, estimates again, and repeats until the chi-square
# test passes. It also stops if no $|r^N_i|$ exceeds 3, since then no reading stands out.


# %%
def lnr(y, sigma, alpha=0.05):
    """Return the state, the meters removed, and each round's test."""
    sigma, removed, rounds = sigma.copy(), [], []
    while True:
        x, H = wls(y, sigma)
        r, W = y - h(x), np.diag(1 / sigma**2)
        J = r @ W @ r
        spare = np.isfinite(sigma).sum() - len(x)  # m - n
        limit = chdtri(spare, alpha)  # a chi-square quantile
        K = H @ np.linalg.solve(H.T @ W @ H, H.T @ W)
        seen = np.maximum(1 - np.diag(K), 1e-6)  # never divide by zero
        rN = r / (sigma * np.sqrt(seen))
        rounds.append((J, limit, rN))
        worst = abs(rN).argmax()
        if limit >= J or abs(rN[worst]) <= 3:
            return x, removed, rounds
        sigma[worst] = np.inf  # leave it out, and fit again
        removed.append(str(names[worst]))


x, removed, rounds = lnr(y, sigma)
for J, limit, _ in rounds:
    print(f"J = {J:.1f}, limit {limit:.1f}")
print("removed:", *removed)

# %% [markdown]
# The slider runs your two functions with ever larger errors in P1-3. Move it to zero, then step up.
# Where does the alarm trip? That depends on $J$, which is printed under the slider, and not on the
# bars. Later, several bars pass the dashed line at 3, because the error spreads. Only the tallest
# is removed, and the next fit clears the others.

# %% tags=["show-input"]
lesson.error_slider(wls, lnr, example)

# %% [markdown]
# The library must agree again, whichever meter is spoilt.

# %%
for spoilt in clean + 20 * np.diag(sigma):
    x, removed, _ = lnr(spoilt, sigma)
    theirs = papers.lnr(grid, spoilt, sigma, grid.flat_start())
    assert set(removed) == set(names[theirs.bad])
    np.testing.assert_allclose(x, theirs.x, atol=1e-7)
print("Your lnr agrees with the library's, for an error in each meter.")

# %% [markdown]
# On one error, this test is hard to beat. Here it meets many snapshots, each with one bad meter
# chosen at random.

# %%
single_trials = experiments.single_errors(run, bench)
run.judge([experiments.naming_claim(run, single_trials)])

# %% [markdown]
# ## Where the test fails
#
# ### A reading that nothing checks
#
# A reading whose removal makes the system unobservable is **critical**. Its leverage is 1: the
# estimate fits it exactly, whatever it says. Keep just six meters, so that only P1-3 and Q1-3 see
# bus 3. Both are then critical, since that bus has two unknowns.

# %%
few = np.isin(names, ["V1", "V2", "P1-2", "Q1-2", "P1-3", "Q1-3"])
sigma_few = np.where(few, sigma, np.inf)
for label, readings in (("clean", clean), ("P1-3 bad", y)):
    x, removed, rounds = lnr(readings, sigma_few)
    J, _, _ = rounds[0]
    print(f"{label}: J = {J:.2f}, angle at bus 3 off by {example.miss(x):.2f}°")
    assert not removed

# %% [markdown]
# The angle moves, and $J$ does not. Only a further meter can help. Below, each of many
# snapshots meets the chi-square test twice: without the error, and with it.

# %%
critical_trials = experiments.critical_errors(run, bench, few, "P1-3")
run.judge([experiments.critical_claim(run, critical_trials)])

# %% [markdown]
# Nearly as bad are two readings that only check each other. They have equal $|r^N|$, so the test
# sees an error but the data cannot say which is wrong.
#
# ### Errors that mask each other
#
# Go back to all the meters, and let both flows towards bus 3 read too high. We picked this pair
# because it tells a consistent story. The two lines are alike, so a lower angle at bus 3 would
# raise both flows about equally. Bus 3 would then draw more, and bus 2 less. The honest injection
# meters at those buses say otherwise, so it is they that look wrong.

# %%
pair = 0.2 * np.isin(names, ["P1-3", "P2-3"])
x, removed, rounds = lnr(clean + pair, sigma)
J, limit, _ = rounds[-1]
print("removed:", *removed)
print(f"then J = {J:.1f}, limit {limit:.1f}")
print(f"angle at bus 3 off by {example.miss(x):.2f}°")
assert not {"P1-3", "P2-3"} & set(removed)
assert limit >= J

# %% [markdown]
# The test throws out good meters, keeps both bad ones, and ends content with a wrong state. This is
# **masking**. In the extreme, an error of the form $e = Hc$ looks just like a small change $c$ of
# the state. It leaves the residuals as they were, so no test of them can see it.
#
# ### What the papers do about it
#
# Three papers replace the squares in $J$ by a cost that a few large errors cannot dominate: for
# [linear readings](linear_bad_data.ipynb), for [nonlinear ones](nonlinear_bad_data.ipynb), and over
# [several snapshots](multiple_snapshots.ipynb). A fourth asks about
# [the hidden part of an error](composed_error.ipynb), which the estimate absorbs.
#
# We also assumed that all readings belong to one moment. The fifth paper
# [lets the meters' clocks disagree](state_and_time.ipynb). That matters most for a *phasor
# measurement unit* (**PMU**), which reads angles against a clock. Ordinary meters like ours, called
# **SCADA** meters, read no angles.
#
# The book's [table of symbols](../notation.md) sets the papers' notations side by side.
#
# ## Claims
#
# These are textbook results, checked on our three buses.

# %%
run.claims_table()

# %% [markdown] tags=["hide-cell"]
# **Choices and limits**
#
# - The network, its state and its meters are made up for this page. The lines have no capacitance,
#   and there are no transformers; the library's model has both.
# - The chi-square distribution and the formula for $r^N$ are exact for a linear $h$. They hold here
#   because $h$ is nearly linear over the reach of the noise.
# - The network and the $\sigma_i$ are taken to be right. If they are not, the test blames good
#   meters.
# - The claims use the library's `wls`, started at the true state to save steps. Each has a
#   *control*: the same rule, applied to a case in which it must give the opposite answer.
# - Our `wls` takes full steps and does not report a failure to converge. The library's shortens a
#   step that would raise $J$, says whether it converged, and uses sparse matrices on large grids.

# %% [markdown]
# ## On your own data
#
# Nothing here is special to grids. Give the library any function $h$, with readings and their
# $\sigma$. A later chapter
# [does this for your own grid](your_grid.ipynb), from a network and a file of readings.

# %%
t = np.linspace(0, 2, 12)
decay = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
samples = decay.h([2.0, 0.7])
samples[3] += 1  # a gross error
fit = papers.lnr(decay, samples, sigma=0.01, x0=[1.0, 1.0])
print("state:", fit.x.round(3), "bad readings:", np.flatnonzero(fit.bad))

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** By hand, for the four meters at the top: what are $H$, the leverages, and the
# broken meter's normalized residual? Compare its square with the fall in $J$ when that meter is
# removed.

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# $H$ is a column of ones, so every entry of $K$ is $1/4$. The broken meter's residual is
# $15\sigma$, and $r^N = 15 / \sqrt{3/4} \approx 17.3$. Its square is 300, and $J$ falls from
# $16 + 36 + 25 + 225 = 302$ to 2. That holds for any linear $h$: the largest normalized residual
# marks the reading whose removal lowers $J$ most.

# %% tags=["hide-cell"]
ones = np.ones((4, 1))
leverage = np.diag(ones @ np.linalg.pinv(ones))
normalized = (four - four.mean()) / (0.01 * np.sqrt(1 - leverage))
before, after = (len(v) * v.var() / 0.01**2 for v in (four, four[:3]))
np.testing.assert_allclose(leverage, 1 / 4)
np.testing.assert_allclose([before, after, normalized[3] ** 2], [302, 2, 300])
print(f"rN = {normalized[3]:.1f}; J falls from {before:.0f} to {after:.0f}")

# %% [markdown]
# **Exercise 2.** You are an attacker. Make the angle at bus 3 appear one degree lower, and leave
# the residuals as they were. Which meters must you forge?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Add $h(x + c) - h(x)$, where $c$ turns bus 3; for a small $c$ this is $Hc$. The readings are then
# honest readings of another state. You need every meter that depends on that angle. There are
# eight: the flows P1-3, Q1-3, P2-3 and Q2-3, and the injections P2, Q2, P3 and Q3. The injection at
# bus 1 changes too, but it has no meter.
#
# Merely to avoid an alarm, fewer may do. Q1-3 changes by less than its $\sigma$, so you could leave
# it alone.

# %% tags=["hide-cell"]
c = np.radians([0, -1, 0, 0, 0])
attack = h(truth + c) - h(truth)
forged = names[abs(attack) > 1e-9]
fooled, removed, _ = lnr(clean + attack, sigma)
assert not removed
assert set(forged) == {"P1-3", "P2-3", "P2", "P3", "Q1-3", "Q2-3", "Q2", "Q3"}
np.testing.assert_allclose(fooled - wls(clean, sigma)[0], c, atol=2e-4)
were, are = (v - h(wls(v, sigma)[0]) for v in (clean, clean + attack))
np.testing.assert_allclose(are / sigma, were / sigma, atol=0.1)
assert not lnr(clean + attack * (names != "Q1-3"), sigma)[1]
print("forged:", *forged)

# %% [markdown]
# **Exercise 3.** Is normalizing worth the trouble? Put an error of $20\sigma$ into each meter in
# turn, and blame the largest $|r_i| / \sigma_i$ instead. When does that go wrong, and why?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# It goes wrong for the injections at bus 2. Their leverage is about 0.6, so less than half of the
# error stays in their own residual. More shows up in the flow on the short line 1-2, which gets the
# blame. The normalized residual names the right meter every time.

# %% tags=["hide-cell"]
mistakes = {}
for name, spoilt in zip(names, clean + 20 * np.diag(sigma), strict=True):
    plain = (spoilt - h(wls(spoilt, sigma)[0])) / sigma
    if (blamed := names[abs(plain).argmax()]) != name:
        mistakes[name] = blamed
        print(f"an error in {name} is blamed on {blamed}")
    assert lnr(spoilt, sigma)[1][0] == name
assert mistakes == {"P2": "P1-2", "Q2": "Q1-2"}

_, H = wls(clean, sigma)
G = H / sigma[:, None]  # G times its pseudoinverse has the diagonal of K
leverage = np.diag(G @ np.linalg.pinv(G))
np.testing.assert_allclose(leverage[np.isin(names, ["P2", "Q2"])], 0.6, 0.05)

# %% [markdown]
# **Exercise 4.** Change the fit instead of removing readings. Give each reading its original
# weight $1/\sigma_i^2$, times $2\sigma_i / |r_i|$ if its latest residual exceeds $2\sigma_i$. Fit
# again, and repeat until nothing moves. How does the estimate respond if the error in P1-3 grows
# tenfold? On average, does it beat the oracle?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# It does not respond. A reading pulls on the estimate with its weight times its residual, and the
# new weight caps that product. This is *Huber's estimator*: its cost is a square for small
# residuals and an absolute value for large ones. The first three papers build on such costs.
#
# It does not beat the oracle on average, since the bad meter keeps its capped pull. In a single
# snapshot that pull may offset the noise by luck, as it does in ours. So we compare means.


# %% tags=["hide-cell"]
def huber(y, sigma):
    x, _ = wls(y, sigma)
    for _ in range(30):
        excess = np.maximum(abs(y - h(x)) / (2 * sigma), 1)
        last, x = x, wls(y, sigma * np.sqrt(excess))[0]  # weight: 1 / sigma²
        if abs(x - last).max() < 1e-6:
            break
    return x


tenfold = clean + 10 * error
np.testing.assert_allclose(huber(tenfold, sigma), huber(y, sigma), atol=1e-5)
far = example.miss(wls(tenfold, sigma)[0])
print(f"tenfold error: huber does not move; wls is off by {far:.1f}°")

told = np.where(error, np.inf, sigma)
misses = []
for v in example.snapshots() + error:  # those of the picture; ours is first
    fits = wls(v, sigma)[0], huber(v, sigma), wls(v, told)[0]
    misses.append([example.miss(x) for x in fits])
dragged, capped, oracle = np.mean(misses, axis=0)
assert oracle < capped < dragged / 5
assert misses[0][1] < misses[0][2]  # our luck
print(f"mean error of the angle at bus 3, over {len(misses)} snapshots")
print(f"wls {dragged:.2f}°, huber {capped:.2f}°, oracle {oracle:.2f}°")

# %% [markdown]
# ## Three things to try
#
# Each command reruns one claim with other parameters. Make the error small. How often is the right
# meter still named?
#
# ```bash
# papers run primer -p error_size 4 --only names-one-error --out out/four_sigma
# ```
#
# Allow more false alarms. Does the measured rate follow?
#
# ```bash
# papers run primer -p alpha 0.2 --only false-alarm-rate --out out/jumpy
# ```
#
# Make the error huge. Does it show in the critical reading now?
#
# ```bash
# papers run primer -p error_size 100 --only critical-unseen --out out/huge
# ```

# %% tags=["answer"]
run.answer(
    """
    **The method.** Least squares finds the voltages that best fit all the
    readings. If the misfit is too large for noise, raise an alarm, drop the
    reading that stands out most, and fit again.

    **When it helps.** It works when one meter is badly wrong and the others
    reveal what it should have read. It fails when they cannot, or when several
    wrong readings agree with each other. The papers start from these limits.
    """,
    gists={
        "false-alarm-rate": "good readings raise an alarm as rarely as we choose",
        "names-one-error": "a single large error is traced to its meter",
        "critical-unseen": "an error that no other meter can reveal passes unseen",
    },
)
