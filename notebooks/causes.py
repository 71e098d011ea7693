# %% [markdown]
# # Naming the cause: a meter, a switch, a tap, a clock
#
# This chapter rebuilds no paper. It joins the ideas of all five into the method behind
# `papers.estimate`.
#
# **The question.** A line is open, but the network model has it closed. The meters around it are
# right, and they all disagree with the model. How can an estimator tell that from bad meters, and
# how often does it name the right cause?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
network = "case39"  # the network on which faults are planted
rho = 0.01  # share of bad meters beside each fault

# %% tags=["hide-cell"]
import numpy as np

import papers
from papers.errors import warnings_kept
from papers.lab import start
from papers.studies.causes import confusion, lesson
from papers.studies.causes.settings import Settings

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## Four buses and an open line
#
# Four buses form a ring, and a fifth line joins buses 1 and 3. Each line carries ten times the
# difference of its buses' angles. Nine meters read the five flows and the four injections, with
# $\sigma = 0.02$ pu. Bus 2 takes 2 pu, buses 3 and 4 take 1 pu each, and bus 1 supplies them.
#
# In truth line 2–3 is open, so line 1–2 carries exactly what bus 2 takes. We leave the noise out,
# and fit the stored network, in which that line is closed.

# %% tags=["show-input"]
leaves = np.array(  # +1 where a line leaves a bus, -1 where it arrives
    [[1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1], [-1, 0, 0, 1], [1, 0, -1, 0]]
)
M = np.vstack([np.eye(5), leaves.T])  # from the flows to the readings
H = M @ (10 * leaves[:, 1:])  # from the angles of buses 2 to 4
y, sigma = M @ [2.0, 0.0, 0.0, -1.0, 1.0], 0.02

fitted = H @ np.linalg.lstsq(H, y)[0]
lesson.readings_table(y, fitted, sigma)

# %% [markdown]
# A search among meters can mend this by dropping three good ones: the flow on 2–3 and the
# injections at its ends. The rest agree perfectly, so the chi-square test passes, and a technician
# is sent to three meters that work.
#
# ## Every cause has a pattern
#
# A bad meter adds something to one reading. A wrong line adds some flow to that line, which shows
# in its own meter and, with opposite signs, at both its ends. A late clock adds the same angle to
# all that it stamps. Each cause thus adds an unknown multiple of a known *pattern* $d$:
#
# $$
# y = Hx + \beta d + \text{noise}.
# $$
#
# We need not fit each $\beta$ anew. With $W$ the weights and $r$ the residual of the fit at hand,
# freeing $\beta$ would lower $J$ by the *gain*
#
# $$
# g = \frac{(d^T W r)^2}{d^T W (I - K)\, d}, \qquad K = H (H^T W H)^{-1} H^T W .
# $$
#
# Here $d^T W r$ is the Lagrange multiplier of the constraint $\beta = 0$, and the denominator is
# its variance, so $\sqrt g$ is called the *normalized Lagrange multiplier*. The part $Kd$ of a
# pattern looks like another state, and is [hidden](composed_error.ipynb). For one meter, $g$ is
# the square of the normalized residual of the [primer](primer.ipynb). So meters and lines compete
# on one scale.


# %%
def gains(H, y, sigma, patterns):
    """Return how far J would fall with each column of `patterns`."""
    weights = np.ones(len(y)) / sigma**2
    G = H.T @ (weights[:, None] * H)

    def shown(v):  # the part of v that no state can explain
        return v - H @ np.linalg.solve(G, H.T @ (weights * v))

    residual, found = shown(y), []
    for d in patterns.T:
        multiplier = d @ (weights * residual)
        variance = d @ (weights * shown(d))
        found.append(multiplier**2 / variance)
    return np.array(found)


# %% tags=["show-input"]
patterns = np.hstack([np.eye(9), M])  # nine meters, then five lines
J = np.sum(((y - fitted) / sigma) ** 2)
lesson.gains_figure(gains(H, y, sigma, patterns), J)

# %% [markdown]
# The library agrees, when it really fits each candidate as one more state.


# %%
def objective(A):
    model = papers.FunctionModel(lambda x: A @ x, lambda x: A)
    return papers.wls(model, y, sigma, np.zeros(A.shape[1])).objective


falls = [objective(H) - objective(np.column_stack([H, d])) for d in patterns.T]
np.testing.assert_allclose(gains(H, y, sigma, patterns), falls, atol=1e-6)

# %% [markdown]
# The two lines of bus 2 tie, because extra flow on either goes round the same loop. So a wrong
# impedance of one cannot be told from that of the other. But a status has nothing to tune: an open
# line carries nothing at all. Of the two, only line 2–3 reads zero, so only its opening fits.
#
# ## The simplest explanation
#
# A gain alone decides nothing, since any further unknown lowers $J$. So each cause has a *price*:
# minus twice the log of how probable it is beforehand. An explanation is a set of causes, and costs
#
# $$
# J + \text{the prices of its bad meters} + \text{the prices of its other causes}.
# $$
#
# That is minus twice the log of its probability, up to a constant. A bad meter costs about 12 to
# 25, the less the more there are. One status among a hundred branches costs 14. A cause with a
# number to tune, such as an impedance, pays more, because it could have fitted many other patterns
# too. The default method looks for the cheapest explanation in four steps.
#
# 1. **Fit** with [bad meters](your_grid.ipynb) as the only cause. If that fit is wrecked, try the
#    usual mistakes of unit and sign, and then more noise.
# 2. **Screen** every branch and clock by its multipliers, from the factorisation at hand.
# 3. **Confirm** the few best. Correct the AC model, and fit again, bad meters and all.
# 4. **Keep** the cheapest if it pays its price, and go back to step 2. Whatever else is at least
#    a fiftieth as probable is listed as a *rival*, and widens the error bars.
#
# Here is the IEEE 14-bus system with good meters and one line open. First we trust the network:

# %%
net, readings = lesson.with_open_line()
print(papers.estimate(net, readings, trust_network=True).summary())

# %% [markdown]
# And then we do not. The state is that of the corrected model, and `net` is left as it was.

# %%
with warnings_kept([]):  # The correction also comes as a warning.
    result = papers.estimate(net, readings)
print(result.summary())

# %% [markdown]
# ## How large must a fault be?
#
# Now the line stays closed, but its reactance is not the stored one. Move the slider, and watch for
# the moment at which one wrong number becomes a cheaper story than noise or bad meters.

# %%
lesson.slider()

# %% [markdown]
# ## Evidence adds up
#
# Noise changes from one snapshot to the next, and a wrong tap [does not](multiple_snapshots.ipynb).
# The mean of $n$ snapshots is one snapshot with $1/n$ of the variance, so a lasting cause has $n$
# times the gain there. The same search runs on that mean, and then finds the stretch of time that
# has the pattern. Below, a tap moves by one step of 0.2% at time 24 of 60. We ask about the last
# snapshot alone, and then about all. The first time is itself an estimate, good to a few snapshots.

# %%
tapped, series = lesson.with_moved_tap(snapshots=60, moves_at=24)
last = papers.estimate(tapped, series.query("time == 59"))
with warnings_kept([]):
    causes = papers.estimate(tapped, series).causes

print("causes in the last snapshot:", len(last.causes))
columns = ["element", "stored", "estimated", "first_time", "last_time"]
print(causes.query("kind == 'tap'")[columns].to_string(index=False))

# %% [markdown]
# ## Planted against named
#
# To see how often this works, we plant faults at random places with pandapower's power flow, which
# shares no solver with the estimator.
#
# | Planted | What is wrong |
# | --- | --- |
# | really open, really closed | the status of a line or transformer, or a radial network's tie |
# | coupler | a bus is split into two busbars, and their coupler is wrong either way |
# | tap | one to three steps; a transformer without a changer gets steps of 1.25% |
# | impedance | a line's reactance, by a factor of 1.3 to 2 either way |
# | clock | one of the PMUs at every third bus is off by 20 µs to 5 ms |
# | unit, sign | a class of powers is in kW, W or per unit, or is reversed |
# | noise | all noise is 2 to 5 times the stated |
#
# Every snapshot also has a share `rho` of meters that are off by 20σ to 40σ. *Rich* metering reads
# V, P and Q at every bus, and P and Q at both ends of every branch. *Thin* metering reads P and Q
# at every bus and at one end of every other branch, and every third voltage. Powers are good to 1%.
#
# Some faults leave almost no trace, such as an open line that would carry nothing. A fault counts
# as *detectable* if, without noise, it raises the $J$ of least squares by 64, as a residual of 8σ
# does. That test does not involve the method. In the matrix, look for red.

# %%
faulty = confusion.network_faults(run)
sound = confusion.meters_alone(run)
outcomes = confusion.together(faulty, sound, confusion.the_rest(run))
confusion.matrix(outcomes, s.network)

# %% [markdown]
# ### The failures
#
# Some causes have the same pattern, and then no method can choose. A PMU with a single angle cannot
# tell its clock from its meter. Behind a transformer that feeds one bus, a wrong tap looks like a
# bad voltmeter. Two branches in a row, with no voltmeter between them, can stand in for each other.
# The honest answer is then to name both. The state is still that of the one named first, and can be
# far off if the other is true, which is why rivals widen its error bars. Look for the outcomes
# "wrong" and "missed", where the true cause is not even a rival.

# %%
confusion.failures(outcomes)

# %% [markdown]
# ### What trust costs
#
# A robust estimator that trusts the network drops the readings that contradict it. Look at how
# many good meters that takes, and at whether it rescues the state.

# %%
confusion.damage(faulty)

# %%
run.judge([confusion.named_claim(faulty), confusion.state_claim(faulty)])

# %%
run.judge([confusion.false_alarm_claim(sound, faulty)])

# %% [markdown]
# ## Claims
#
# These are the book's own. The [benchmarks](../manual/benchmarks.md#causes) repeat them with more
# draws, on networks that played no part in the method's design.

# %%
run.claims_table()

# %% [markdown]
# ## Choices and limits
#
# - The prices are our judgement of what is common, and were not learnt from field data. They decide
#   only between explanations that fit about equally.
# - The search adds one cause at a time, or the two statuses of a load transfer. Other pairs of
#   faults on the same few buses can defeat it.
# - The error bars take a parameter as stored unless it is named, so a fault that is not detectable
#   is not in them.
# - A fault that is not on the list, such as a wrong shunt, is blamed on the nearest thing that is.
# - One snapshot gives a clock's offset only up to whole cycles. A recording of a swinging grid
#   [can say more](state_and_time.ipynb).
#
# The [manual](../manual/causes.md) lists the columns of `result.causes`, and one more kind: a load
# at a bus that the network has empty.
#
# ## On your own data
#
# Spoil your own network on purpose, to learn what its meters can reveal. Simulate the readings of
# the real one, and estimate with the stored one.

# %%
stored, real = papers.read_network("case118"), papers.read_network("case118")
real.trafo.loc[3, "tap_pos"] += 1
with warnings_kept([]):
    found = papers.estimate(stored, papers.simulate_readings(real, bad=3))
print(found.causes[["kind", "element_type", "element", "explains"]])

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** In the four-bus example, let bus 2 take 1 pu like the others. Line 2–3 is still
# open. What are the gains now, and why?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Buses 2 and 3 now have the same angle, so the line would carry nothing if it were closed. Both
# networks give the same readings, and all gains are zero. The fault cannot be seen, but the state
# is right all the same.

# %% tags=["hide-cell"]
balanced = M @ [1.0, 0.0, 0.0, -1.0, 1.0]
assert gains(H, balanced, sigma, patterns).max() < 1e-9

# %% [markdown]
# **Exercise 2.** Go back to the first loads, and take away the meters on line 1–2, on line 2–3 and
# at bus 1. Which meters then tie with the two lines of bus 2?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Bus 2 is then seen only through its own injection and that of bus 3. An extra flow on either of
# its lines leaves the same residual, and so does an error of either meter. All four have the same
# gain, and each is the others' rival.

# %% tags=["hide-cell"]
kept = [2, 3, 4, 6, 7, 8]
rivals = patterns[kept][:, [6, 7, 9, 10]]
equal = gains(H[kept], y[kept], sigma, rivals)
np.testing.assert_allclose(equal, equal[0])
assert equal[0] > 100

# %% [markdown]
# **Exercise 3.** A fault is so small that its gain, without noise, is 2. About how many snapshots
# does it take to pay a price of 20?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The mean of $n$ snapshots has the deviation $\sigma/\sqrt n$, so the gain is $2n$, and ten
# snapshots do. Noise moves $\sqrt g$ by about 1 either way, so it takes some twenty to be fairly
# sure.

# %% tags=["hide-cell"]
line = patterns[:, [10]]
small = y * np.sqrt(2 / gains(H, y, sigma, line))
np.testing.assert_allclose(gains(H, small, sigma / np.sqrt(10), line), 20)

# %% [markdown]
# ## Three things to try
#
# Plant the faults on a network with more loops. How many are named first?
#
# ```bash
# papers run causes -p network case118 -p trials 10 --only confusion \
#     --out out/causes118
# ```
#
# Try a small one, on which a single fault spoils a large share of the readings. What does trust
# cost there?
#
# ```bash
# papers run causes -p network case14 --only damage --out out/causes14
# ```
#
# Hide them among more bad meters:
#
# ```bash
# papers run causes -p rho 0.05 -p trials 10 --out out/crowded
# ```

# %% tags=["answer"]
run.answer(
    confusion.answer(outcomes),
    gists={
        "cause-named": "under rich metering, the right cause is named first or as a rival",
        "meters-alone": "bad meters are seldom taken for a fault of the network",
        "state-restored": "the state is mostly about as good as if the cause were known",
    },
)
