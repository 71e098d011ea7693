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
# Turning all angles together moves no power; only their differences do. So one *reference* bus has
# its angle fixed at zero. The remaining angles and all magnitudes form the **state** $x$, which has
# $n = 2N - 1$ numbers for $N$ buses.
#
# The current in a line is the voltage across it divided by its *impedance* $z$, a complex
# resistance. So the currents that the buses send out are linear in the voltages, $I = YV$, with a
# sparse *admittance matrix* $Y$. Most meters, though, report power, which is voltage times
# conjugate current:
#
# $$P_a + jQ_a = V_a \sum_b \overline{Y_{ab} V_b}.$$
#
# These are the *active* power $P$, which does work, and the *reactive* power $Q$, which swings to
# and fro, that bus $a$ **injects**. The **flow** into one end of a branch has the same form. We
# write P3 for an injection, Q1-2 for a flow measured at bus 1 towards bus 2, and V1 for a
# magnitude.
#
# The **measurement function** $h$ says what the meters would read in a state $x$. Here it is for
# three buses in a triangle, with bus 1 as the reference. Each row of `A` is a line, so `A @ V`
# holds the voltages across the lines. We meter every magnitude, one end of each line, and the
# injections at buses 2 and 3, where the loads are.

# %%
A = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])  # lines 1-2, 1-3, 2-3
z = np.array([0.02 + 0.1j, 0.04 + 0.2j, 0.04 + 0.2j])  # their impedances
Y = A.T @ np.diag(1 / z) @ A
labels = "V1 V2 V3 P1-2 P1-3 P2-3 P2 P3 Q1-2 Q1-3 Q2-3 Q2 Q3"
names = np.array(labels.split())


def h(x):
    """Return the readings in the state x = (θ2, θ3, |V1|, |V2|, |V3|)."""
    V = x[2:] * np.exp(1j * np.array([0, x[0], x[1]]))
    flows = V[[0, 0, 1]] * np.conj(A @ V / z)
    injections = V * np.conj(Y @ V)
    power = np.concatenate([flows, injections[1:]])
    return np.concatenate([abs(V), power.real, power.imag])


truth = np.array([-0.06, -0.10, 1.02, 0.99, 0.97])  # angles in radians

# %% [markdown]
# In the drawing, compare the active power sent towards bus 3 with what that bus draws.

# %%
lesson.network_figure(h, names, truth)

# %% [markdown]
# The control system that collects such readings is called **SCADA**. A *phasor measurement unit*
# (**PMU**) uses a satellite clock to measure $V$ and $I$ with their angles. Its readings are linear
# in $V$, and only as good as its clock.
#
# Stack all $m$ readings of one moment, a **snapshot**:
#
# $$y = h(x) + v + e.$$
#
# The **noise** $v$ is small and in every reading, Gaussian with known standard deviations
# $\sigma_i$. The **gross errors** $e$, or *bad data*, are zero in most readings and arbitrary in
# $k$ of them: a failed transducer, swapped wires, a forged message. Our snapshot has $m = 13$
# readings of $n = 5$ states. Its gross error is $20\sigma$, in the flow P1-3.

# %%
sigma = np.array([0.004] * 3 + [0.01] * 10)  # pu; voltmeters are better
y = h(truth) + sigma * np.random.default_rng(0).normal(size=13)  # clean
error = 0.2 * (names == "P1-3")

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
        # A column of H: how the readings move when one state is nudged.
        H = np.column_stack([h(x + d) - h(x - d) for d in nudges]) / 2e-6
        dx = np.linalg.solve(H.T @ W @ H, H.T @ W @ r)
        x = x + dx
        if abs(dx).max() < 1e-9:
            break
    return x, H


print("truth:        ", truth)
print("clean:        ", wls(y, sigma)[0].round(3))
print("one bad meter:", wls(y + error, sigma)[0].round(3))

# %% [markdown]
# The picture calls your `wls`, so it changes if you edit that cell in JupyterLab. Look at how far
# the bad meter moves the estimates, compared with their scatter from noise.

# %% tags=["show-input"]
example = lesson.Example(h, names, truth, sigma, y, error)
lesson.estimates_figure(wls, example)

# %% [markdown]
# The book's library has its own model of a network, with exact derivatives, and its own `wls`. They
# must give the same answer.

# %%
network = Network.from_impedances([0, 0, 1], [1, 2, 2], z)
grid = GridModel(network, meters_named(network, names))
theirs = papers.wls(grid, y + error, sigma, grid.flat_start())
np.testing.assert_allclose(wls(y + error, sigma)[0], theirs.x, atol=1e-7)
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
# *Is anything wrong?* On clean data, the minimum of $J$ behaves like a sum of $m - n$ squared
# standard normal numbers. That is a chi-square distribution with $m - n$ *degrees of freedom*. The
# **chi-square test**, or $J(x)$ test, raises an alarm if $J$ exceeds a limit. The limit is set
# so that clean data exceed it with only a small probability $\alpha$, the rate of *false alarms*.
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
# residual even when it is wrong. So divide each residual by its own standard deviation. These
# **normalized residuals**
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


x, removed, rounds = lnr(y + error, sigma)
for J, limit, _ in rounds:
    print(f"J = {J:.1f}, limit {limit:.1f}")
print("removed:", *removed)

# %% [markdown]
# The slider runs your two functions with ever larger errors in P1-3. Move it to zero, then step up.
# Where does the alarm trip, and how far has the estimate drifted by then?

# %% tags=["show-input"]
lesson.error_slider(wls, lnr, example)

# %% [markdown]
# The library must agree again, whichever meter is spoilt.

# %%
for spoilt in y + 20 * np.diag(sigma):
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
for label, readings in (("clean", y), ("P1-3 bad", y + error)):
    x, removed, rounds = lnr(readings, sigma_few)
    J, _, _ = rounds[0]
    print(f"{label}: J = {J:.2f}, angle at bus 3 off by {example.miss(x):.2f}°")
    assert not removed

# %% [markdown]
# The angle moves, and $J$ does not. Only a further meter can help.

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
# because its errors agree: each backs the other up.

# %%
pair = 0.2 * np.isin(names, ["P1-3", "P2-3"])
x, removed, rounds = lnr(y + pair, sigma)
J, limit, _ = rounds[-1]
print("removed:", *removed)
print(f"then J = {J:.1f}, limit {limit:.1f}")
print(f"angle at bus 3 off by {example.miss(x):.2f}°")
assert not {"P1-3", "P2-3"} & set(removed)
assert limit >= J

# %% [markdown]
# The test throws out good meters, keeps both bad ones, and ends content with a wrong state. This is
# **masking**. In the extreme, an error of the form $e = Hc$ looks just like a change $c$ of the
# state. It leaves no residual at all, so no method can see it.
#
# ### What the papers do about it
#
# Three papers replace the squares in $J$ by a cost that a few large errors cannot dominate: for
# [linear readings](linear_bad_data.ipynb), for [nonlinear ones](nonlinear_bad_data.ipynb), and over
# [several snapshots](multiple_snapshots.ipynb). One asks about
# [the hidden part of an error](composed_error.ipynb), which the estimate absorbs. The last
# [gives up the shared clock](state_and_time.ipynb). [Symbols and methods](../notation.md) sets
# their notations side by side.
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
# $\sigma$. For a real network and a file of readings, see
# [Finding the bad meters in your own grid](your_grid.ipynb).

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
# **Exercise 2.** You are an attacker. Make the angle at bus 3 appear one degree lower, with no
# alarm. Which meters must you forge?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Add $h(x + c) - h(x)$, where $c$ turns bus 3; for a small $c$ this is $Hc$. The readings are then
# honest readings of another state. You need every meter that depends on that angle: the flows on
# both lines to bus 3, and the injections at their ends.

# %% tags=["hide-cell"]
c = np.radians([0, -1, 0, 0, 0])
attack = h(truth + c) - h(truth)
forged = names[abs(attack) > 1e-9]
fooled, removed, _ = lnr(y + attack, sigma)
assert not removed
assert set(forged) == {"P1-3", "P2-3", "P2", "P3", "Q1-3", "Q2-3", "Q2", "Q3"}
np.testing.assert_allclose(fooled - wls(y, sigma)[0], c, atol=2e-4)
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
for name, spoilt in zip(names, y + 20 * np.diag(sigma), strict=True):
    plain = (spoilt - h(wls(spoilt, sigma)[0])) / sigma
    if (blamed := names[abs(plain).argmax()]) != name:
        mistakes[name] = blamed
        print(f"an error in {name} is blamed on {blamed}")
    assert lnr(spoilt, sigma)[1][0] == name
assert mistakes == {"P2": "P1-2", "Q2": "Q1-2"}

_, H = wls(y, sigma)
G = H / sigma[:, None]  # G times its pseudoinverse has the diagonal of K
leverage = np.diag(G @ np.linalg.pinv(G))
np.testing.assert_allclose(leverage[np.isin(names, ["P2", "Q2"])], 0.6, 0.05)

# %% [markdown]
# **Exercise 4.** Change the fit instead of removing readings. Wherever a residual exceeds
# $2\sigma_i$, multiply that reading's weight by $2\sigma_i / |r_i|$, and fit again until nothing
# moves. How does the estimate respond if the error in P1-3 grows tenfold?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# It does not respond. A reading pulls on the estimate with its weight times its residual, and the
# new weight caps that product. This is *Huber's estimator*: its cost is a square for small
# residuals and an absolute value for large ones. The first three papers build on such costs.
#
# That the estimate below lands so very near the truth is luck: the capped pull offsets the noise.


# %% tags=["hide-cell"]
def huber(y, sigma):
    x, _ = wls(y, sigma)
    for _ in range(30):
        excess = np.maximum(abs(y - h(x)) / (2 * sigma), 1)
        x, _ = wls(y, sigma * np.sqrt(excess))  # the weight is 1 / sigma²
    return x


capped = [example.miss(huber(y + k * error, sigma)) for k in (1, 10)]
dragged = [example.miss(wls(y + k * error, sigma)[0]) for k in (1, 10)]
assert abs(capped[1] - capped[0]) < 1e-4
assert capped[0] < dragged[0] / 5 < dragged[1] / 40
print("error of the angle at bus 3, in degrees, at 20σ and 200σ")
print("wls:  ", np.round(dragged, 2))
print("huber:", np.round(capped, 2))

# %% [markdown]
# ## Three things to try
#
# Each command reruns the claims with other parameters. Make the error small. How often is the right
# meter still named?
#
# ```bash
# papers run primer -p error_size 4 --out out/faint
# ```
#
# Allow more false alarms. Does the measured rate follow?
#
# ```bash
# papers run primer -p alpha 0.2 --out out/jumpy
# ```
#
# Make the error huge. Does it show in the critical reading now?
#
# ```bash
# papers run primer -p error_size 100 --out out/huge
# ```

# %% tags=["answer"]
run.answer(
    """
    **The method.** Least squares finds the voltages that best fit all the
    readings. If the misfit is too large for noise, drop the reading that
    stands out most, and fit again.

    **When it helps.** It works when one meter is badly wrong and others
    check it. It fails when nothing checks that meter, or when several wrong
    readings agree with each other. The papers start from these limits.
    """,
    gists={
        "false-alarm-rate": "false alarms are as rare as stated",
        "names-one-error": "a single large error is traced to its meter",
        "critical-unseen": "an error in an unchecked meter passes unseen",
    },
)
