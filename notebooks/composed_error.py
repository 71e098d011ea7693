# %% [markdown]
# # The part of an error that the residual hides
#
# N. G. Bretas and A. S. Bretas, "The Extension of the Gauss Approach for the Solution of an
# Overdetermined Set of Algebraic Non Linear Equations", *IEEE Transactions on Circuits and Systems
# II*, 2018.
#
# **The question.** When one meter is wrong, least squares moves towards it, and the misfit shows
# only part of the error. Can the hidden part be recovered? And does testing the whole error find
# more bad meters?

# %% [markdown] tags=["hide-cell"]
# **Parameters and imports**

# %% tags=["parameters", "hide-cell"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
network = "case14"  # case name or file, beyond the paper's tables
metering = "one_end"  # its meters: one_end (of each branch) or full
meters = None  # or all of them by name, such as [V1, P3, Q1-2, ...]
share = 0.01  # percentage weights and noise, as a share of the value
floor = 0.0001  # least standard deviation under that share, pu
sigma = 0.01  # standard deviation of the constant noise, pu
threshold = 3.0  # threshold of LNRT and LNET
alpha = 0.05  # nominal false-alarm rate
error_sizes = [3.0, 8.0]  # least and greatest lone gross error, in sigmas
error_counts = [1, 3, 6]  # numbers of simultaneous gross errors
simultaneous_size = 15.0  # size of each simultaneous error, in sigmas

# %% tags=["hide-cell"]
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import chdtri

import papers
from papers.estimators.model import LinearModel
from papers.lab import Prose, start
from papers.studies.composed_error import (
    claims,
    experiments,
    lesson,
    measures,
    paper_claims,
    paper_plots,
    plots,
    printed,
    remarks,
)
from papers.studies.composed_error.forms import (
    Snapshot,
    names,
    raise_until_detected,
)
from papers.studies.composed_error.metered_system import chosen_system
from papers.studies.composed_error.settings import Settings

run = start(Settings, globals())
s = run.settings

# %% [markdown]
# ## The idea: five meters, one voltage
#
# Five equally good meters read a voltage of 1 per unit (pu). Four are exact, and the fifth is
# 0.05 pu too high: a *gross error*, far beyond ordinary noise. Least squares takes their mean. A
# *residual* is a reading minus the fit.

# %%
y = np.array([1.00, 1.00, 1.00, 1.00, 1.05])
print(f"fit: {y.mean():.2f} pu, residuals:", (y - y.mean()).round(2))

# %% [markdown]
# The error is 0.05 pu, but its residual is only 0.04 pu. One fifth has gone into the fit. That
# **hidden share** is known in advance, since each meter makes up a fifth of the mean. So divide the
# residual by the four fifths that show, and the whole error is back.
#
# In general, $m$ readings $y = Hx$ depend on a state $x$, apart from their errors. As in the
# [primer](primer.ipynb), weighted least squares (WLS) fits them by $Ky$, where $K$ is the hat
# matrix, and leaves the residuals $r = y - Ky$. The hidden share of reading $i$ is $K_{ii}$. The
# paper restates it as the **innovation index**,
#
# $$II_i = \sqrt{\frac{1 - K_{ii}}{K_{ii}}}, \qquad\text{so that}\qquad
# 1 + \frac{1}{II_i^2} = \frac{1}{1 - K_{ii}}.$$
#
# A share of 1/5 gives the index 2. A low index marks a meter that the others hardly check. At
# zero it is *critical*: nothing of its error shows.
#
# Let $s_i$ be the standard deviation that the fit assumes for reading $i$. The paper scales the
# residual up twice:
#
# $$CME_i^N = \sqrt{1 + 1/II_i^2}\;\frac{r_i}{s_i}, \qquad
# CNE_i = \sqrt{1 + 1/II_i^2}\; CME_i^N.$$
#
# This adds the hidden part back, which the paper calls *composing* the error. The normalized
# **composed measurement error** $CME^N$ decides which reading is bad. The **composed normalized
# error** CNE estimates its error, in units of $s_i$. (Our copy of the paper's eq. (20) lacks the
# CNE's square root; see Exercise 4.)

# %% [markdown]
# ## The algorithm
#
# The paper's procedure is built on the **largest normalized error test** (LNET).
#
# 1. Distrust the meters' stated deviations $\sigma_i$. Take $s_i$ as a fixed percentage of each
#    reading, with a floor (ours) for readings near zero. These are the *percentage weights*.
# 2. Fit, and compute each $CME_i^N$ and $CNE_i$.
# 3. Detect: stop unless $\sum_i (CME_i^N)^2$ exceeds the chi-square limit for $m$ degrees of
#    freedom.
# 4. Identify the largest $|CME_i^N|$. If it exceeds a threshold, subtract $CNE_i\,s_i$ from that
#    reading and start again.
# 5. Estimate the state from the corrected readings, now with the stated $\sigma_i$.
#
# Here it is for a linear model with no critical reading.


# %%
def lnet(H, y, sigma, percent=1.0, floor=1e-4, alpha=0.05, threshold=3.0):
    y, rounds = y.astype(float), []
    limit = chdtri(len(y), alpha)  # chi-square limit; alpha is its tail
    for _ in range(len(y)):
        s = np.maximum(percent / 100 * np.abs(y), floor)  # 1. weights
        K = H @ np.linalg.pinv(H / s[:, None]) / s  # 2. the fit is K @ y
        r = y - K @ y
        II = np.sqrt((1 - np.diag(K)) / np.diag(K))
        cme_n = np.sqrt(1 + 1 / II**2) * r / s
        cne = np.sqrt(1 + 1 / II**2) * cme_n
        rounds.append({"s": s, "r": r, "II": II, "cme_n": cme_n, "cne": cne})
        if np.sum(cme_n**2) <= limit:  # 3. detect
            break
        i = np.argmax(np.abs(cme_n))  # 4. identify and correct
        if abs(cme_n[i]) <= threshold:
            break
        y[i] -= cne[i] * s[i]
    x = np.linalg.pinv(H / sigma[:, None]) @ (y / sigma)  # 5. estimate
    return x, y, rounds


H, stated = np.ones((5, 1)), np.full(5, 0.01)
x, corrected, rounds = lnet(H, y, stated)
print("estimate (pu):", x.round(3), "corrected readings:", corrected.round(3))

# %% tags=["show-input"]
lesson.figure(H, y, lnet(H, y, stated))

# %% [markdown]
# The library's `papers.lnet` does the same on nonlinear models, with the Jacobian as $H$. We
# compare the two here, and on a noisy straight line with two errors.

# %%
line = np.vander(np.arange(12.0), 2)
noisy = line @ [0.1, 1.0] + np.random.default_rng(0).normal(0, 0.01, 12)
noisy[[2, 11]] += [0.2, -0.3]
for A, z in [(H, y), (line, noisy)]:
    sigmas, x0 = np.linspace(0.01, 0.02, len(z)), np.zeros(A.shape[1])
    library = papers.lnet(LinearModel(A), z, sigmas, x0, floor=1e-4)
    np.testing.assert_allclose(lnet(A, z, sigmas)[0], library.x, rtol=1e-8)
print("The function agrees with papers.lnet.")

# %% [markdown]
# ## How much can hide?
#
# Now spread the five meters along a power line, and fit the voltage with a level and a slope. The
# farther out the bad meter stands, the less the others check it. Raise its hidden share, and watch
# the fit tilt and $CME^N$ approach the threshold.

# %%
lesson.slider(lnet)

# %% [markdown]
# Why not test the CNE, which keeps the error's full size? Because scaling a residual up scales its
# noise up too. The CNE of a poorly checked meter is large even when nothing is wrong.
#
# In fact $CME_i^N = r_i / (s_i \sqrt{1 - K_{ii}})$ is the primer's normalized residual $r_i^N$. So
# on the same fit, LNET blames the same reading as the classical **largest normalized residual
# test** (LNRT). Their alarms still differ: step 3 sums the squares of $CME_i^N$, and the classical
# chi-square test those of $r_i / s_i$.
#
# The authors grant that $CME^N$ and $r^N$ share a formula, but say that the values differ because
# $K$ does. Below, LNRT uses the stated $\sigma_i$, and LNET the percentage weights.
#
# The paper also proposes a new fit, its eq. (18), which minimises $\sum_i (CME_i^N)^2$. Its text
# leaves open how the pieces combine, so the legends name five forms of LNET:
#
# - **% weights** is the function above, and what we mean by LNET.
# - **(18)** tests the new fit, with the stated $\sigma_i$.
# - **% weights and (18)** tests it with percentage weights.
# - **(18) and new K** recomputes $K$ for the new fit.
# - **by CNE** keeps WLS and the stated $\sigma_i$, but identifies by the CNE.

# %% [markdown] tags=["hide-cell"]
# **The forms of LNET**
#
# The second row is our main form: Section III-C gives it its $K$, and the paper's theorem is true
# of it. A claim on identification fails only if it fails for all five forms.
#
# | Name | Weights | Fit | Statistic |
# | --- | --- | --- | --- |
# | LNRT | the meters' | WLS | $r^N$ |
# | LNET, % weights | percentage | WLS | $CME^N$ |
# | LNET, (18) | the meters' | eq. (18) | $CME^N$, with the $II$ that define (18) |
# | LNET, % weights and (18) | percentage | eq. (18) | the same |
# | LNET, (18) and new K | the meters' | eq. (18) | $CME^N$, with that fit's own $II$ |
# | LNET by CNE | the meters' | WLS | $\sqrt{1 + 1/II^2}\, r^N$, which some printed $CME^N$ equal |

# %% [markdown]
# ## The paper's two buses
#
# The paper's first example has one unknown angle and two readings: the active power P1-2 and the
# reactive power Q1-2 that flow from bus 1 towards bus 2. From here on,
# an error's size is given in its meter's standard deviations, σ. The cells are the experiments
# themselves, and `s` holds the parameters. A `Snapshot` holds readings with given errors, and fits
# them with the meters' `own` weights or with `percentage` weights.

# %%
P, Q = 1.0526, 0.120
# Between two voltages of 1 pu, P is sin(θ) / x and Q is (1 - cos(θ)) / x.
angle = 2 * np.arctan(Q / P)
reactance = np.sin(angle) / P
pair = printed.two_buses(reactance, angle).with_percentage(s.share, s.floor)


def try_error(i, size):
    snapshot = Snapshot(pair, pair.spike(i, size))  # an error in reading i
    errors = snapshot.percentage.errors
    detected, blamed = not errors.passes(s.alpha), errors.suspect(0) == i
    return {"size": size, "detected": detected, "blamed": blamed}


tried = pd.DataFrame(try_error(i, size) for i in (0, 1) for size in (-10, 10))

# %%
paper_plots.fig1(pair, reactance, tried)

# %% [markdown]
# In Fig. 2, the grey curve holds the readings that some angle could explain. On the left, the
# hidden part and the residual add up to the error. On the right, the hidden part runs along the
# curve, and the residual at right angles to it.


# %%
def split(size):
    error = pair.spike(0, size)  # in P1-2
    fit = Snapshot(pair, error).own
    residual = fit.residual / pair.sigma
    hidden = error - residual
    return {"error": error, "hidden part": hidden, "residual": residual}, fit.x


parts, fitted_angle = split(6.0)

# %%
paper_plots.fig2(pair, parts, fitted_angle[0])

# %% [markdown] tags=["hide-cell"]
# **Why the residual is scaled up twice**
#
# Count each reading in its own standard deviations. An error $e$ splits into the hidden part $Ke$
# and the residual $(I - K)e$, at right angles. For an error in reading $i$ alone, the residual's
# length over the hidden part's is the innovation index, the paper's eq. (16).
#
# An error of size $b$ in reading $i$ leaves a residual of length $b\sqrt{1 - K_{ii}}$, spread over
# all readings. Its own entry is only $r_i = b\,(1 - K_{ii})$. The last step of eq. (17) puts the
# entry in place of the length, so $CME_i^N = b\sqrt{1 - K_{ii}}$, and it takes the same factor once
# more to reach $b$. That is the classical estimate of a gross error:
#
# $$b = \sqrt{1 + 1/II_i^2}\; r_i^N.$$
#
# Our copy of eq. (20) has $CNE_i = (1 + 1/II_i^2)\, r_i^N$. We use the form with the root unless we
# say otherwise.

# %%
# The identities are those of the linearised model, so the error is tiny.
slight, _ = split(min(0.01, 0.001 / pair.sigma[0]))
geometry = paper_claims.geometry(slight, pair.design.innovation[0])
run.judge([*geometry, paper_claims.average(s.share, s.floor)])

# %% [markdown]
# ## The paper's tables
#
# The paper adds noise, then raises a gross error in one reading until it is detected. It does not
# describe the noise, so we use two kinds. *Proportional* noise has a $\sigma_i$ that is a fixed
# percentage of the true value, as step 1 assumes. *Constant* noise has one $\sigma$ for all meters.
# Brackets after a measured value hold its 95% interval.

# %%
Prose(
    f"""In our experiments the percentage is {100 * s.share:g}%, with a floor of
    {s.floor:g} pu, for both weights and noise. The constant σ is {s.sigma:g}
    pu."""
)

# %% [markdown]
# Our copy lacks the three-bus network's parameters. We fit them to Table I, so Fig. 3 need not be
# the authors' network. Look for its eleven meters; P2 is the active power injected at bus 2.

# %%
rows = printed.rows("I")


def misses(parameters, constant=None):  # a constant σ gives equal weights
    system = printed.three_buses(parameters).with_constant(constant)
    ours = {"value": system.truth, "ii": system.design.innovation}
    return {name: ours[name][:10] - rows[name].to_numpy() for name in ours}


def fit_table1(constant=None, guess=printed.START):
    def misfit(parameters):  # six for the impedances, four for the voltages
        miss = misses(parameters, constant)
        return np.r_[miss["value"], 0.2 * miss["ii"]]  # indices are less sure

    tight = {"ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-12}
    best = least_squares(misfit, guess, "3-point", printed.BOUNDS, **tight)
    return best.x.round(3)  # so that every machine gets the same network


triangle = fit_table1()

# %%
paper_plots.fig3(triangle, misses(triangle))

# %%
if_equal = misses(fit_table1(constant=0.01), constant=0.01)
run.judge([paper_claims.table1_indices(misses(triangle), if_equal)])

# %% [markdown]
# Each printed row is one draw of the noise. We repeat it, and raise the error until both $|r^N|$
# and $|CME^N|$ pass the threshold, as they do in print. Our $II$ include that error's effect on the
# weights. Compare the last columns: how often each test names the faulty reading. For Laplace
# noise, let `draw` return `rng.laplace(0, 0.5**0.5, system.model.m)`. For another column, add to
# `tests` any function from a snapshot to a statistic for each reading.


# %%
def draw(rng, system):
    return rng.normal(size=system.model.m)  # each meter's noise, in its σ


tests = {
    "LNRT": lambda snapshot: snapshot.own.analysis.normalized,
    "LNET, % weights": lambda snapshot: snapshot.percentage.errors.cme_n,
}


def table_trial(rng, table, until):
    system, stop = table.system, [tests[name] for name in until]
    noise = draw(rng, system)
    for i, size in table.errors.items():
        added, snapshot = raise_until_detected(
            system, noise, i, np.sign(size), stop, s.threshold
        )
        row = {
            "reading": system.labels[i],
            "added": added,
            "ii": snapshot.percentage.analysis.innovation[i],
            "cne": snapshot.in_sigmas(snapshot.percentage.errors.cne)[i],
        }
        for name, test in tests.items():
            values = test(snapshot)
            right = names(values, i, s.threshold)  # largest, and above it
            yield row | {"method": name, "statistic": values[i], "right": right}


three_bus = printed.three_buses(triangle).with_percentage(s.share, s.floor)
first = printed.PublishedTable("I", three_bus)
trial1 = partial(table_trial, table=first, until=["LNRT", "LNET, % weights"])
first_draws = run.simulate("table1", trial1, trials=100)

# %%
paper_plots.table(first, first_draws, s.threshold)

# %% [markdown]
# Table II uses the IEEE 14-bus network, with meters that we chose to match its indices. Its numbers
# suggest that the error grew only until $CME^N$ passed, so ours does. That favours LNET: LNRT fails
# even if it is a hair behind. Look at the errors needed where the index is low.

# %%
ieee14 = printed.fourteen_buses().with_percentage(s.share, s.floor)
second = printed.PublishedTable("II", ieee14)
trial2 = partial(table_trial, table=second, until=["LNET, % weights"])
second_draws = run.simulate("table2", trial2, trials=100)

# %%
paper_plots.table(second, second_draws, s.threshold)

# %%
run.judge([paper_claims.residual_column(each) for each in (first, second)])

# %%
# Table I is the closer call, so it gets more draws.
first_chances = experiments.printed_sizes(run, first, draw, tests, trials=60)
second_chances = experiments.printed_sizes(run, second, draw, tests, trials=15)
Prose(remarks.on_printed_sizes(first_chances, second_chances))

# %% [markdown] tags=["hide-cell"]
# **The tables in detail: printed sizes, formulas and meters**
#
# The paper gives neither the size of its random errors, nor the meters' deviations, nor a floor
# under its weights. So we vary all three. Here σ is a meter's *stated* deviation, which gives LNRT
# its weights and the gross error its unit. The random errors, or actual noise, run from a fraction
# of σ to all of it. The panels take σ proportional to the true value, σ constant, and σ constant
# with a tenfold floor under the percentage weights. Look for a gap between the two thick curves as
# wide as the paper's.

# %% tags=["hide-cell"]
paper_plots.chances_figure(first, first_chances)

# %% tags=["hide-cell"]
paper_plots.chances_figure(second, second_chances)

# %% tags=["hide-cell"]
kind, level, _ = measures.best_case(second_chances)
alarms = experiments.noise_alone(run, second, draw, kind, level)
Prose(remarks.on_best_case(second_chances, alarms))

# %% [markdown] tags=["hide-cell"]
# Each printed row holds $II$, $r^N$, $CME^N$ and the CNE, so it can be checked with no network at
# all. Compare the printed CNE with the last two columns.

# %% tags=["hide-cell"]
paper_plots.audit_table(printed.audit())

# %% tags=["hide-cell"]
Prose(remarks.on_doubtful_failures())

# %% [markdown] tags=["hide-cell"]
# The paper does not list its meters on IEEE 14, but the innovation indices are a fingerprint of
# them. We try all injections with one end of each branch, every possible meter, and a set *fitted*
# to the indices by adding or dropping one meter at a time. Many sets would fit ten numbers, so the
# fitted one shows only that the column is attainable. Compare each column with the published one.

# %% tags=["hide-cell"]
indices = printed.indices()
paper_plots.indices_table(indices)

# %% tags=["hide-cell"]
run.judge([paper_claims.table2_indices(indices)])

# %% tags=["hide-cell"]
run.judge([paper_claims.table_lead(first, first_chances)])

# %% tags=["hide-cell"]
run.judge([paper_claims.table_lead(second, second_chances)])

# %%
run.judge([paper_claims.cne_is_close(first_chances, second_chances)])

# %% [markdown] tags=["hide-cell"]
# **The paper's theorem**
#
# The theorem says that an error raises its own reading's statistic most. The residuals have the
# covariance $\Omega = (I - K)R$, where the diagonal matrix $R$ holds the $\sigma_i^2$. An error
# that changes $r_i^N$ by $d$ changes $r_j^N$ by $d\,\Omega_{ij} / \sqrt{\Omega_{ii}\Omega_{jj}}$.
# That factor is a correlation, at most 1 in size, which proves the paper's eq. (23). The argument
# needs the statistic to be the normalized residual of the fit that was made. Look for the forms
# that keep the property on the two networks of the paper's tables.

# %% tags=["hide-cell"]
examples = {"three buses": three_bus, "IEEE 14": ieee14}
increments = experiments.increments(examples)
paper_plots.theorem_table(increments)

# %% tags=["hide-cell"]
run.judge([paper_claims.theorem(increments), paper_claims.formally_equal()])

# %% tags=["hide-cell"]
grown = experiments.growing(run, ieee14)
run.judge([paper_claims.large_enough(grown)])

# %% [markdown]
# ## Which errors stay hidden?
#
# The remaining experiments are ours. Each draws many *snapshots*, or full
# sets of readings. First we put one gross error into a random reading. A test that recovered the
# hidden part would stay high at the left. Eq. (18) gives poorly checked readings more weight, so
# its fit hides more of their errors.

# %%
grid = chosen_system(s)
Prose(remarks.on_network(s, grid))

# %%
single = experiments.single_error(run, grid)
plots.detection_figure(single, s.error_sizes, s.threshold)

# %%
run.judge([claims.low_index_hides(single, grid, s.threshold)])

# %% [markdown] tags=["hide-cell"]
# **The formula, and a map of the weak meters**
#
# An error of $b$ standard deviations shifts its reading's $r^N$ by $b\,II/\sqrt{1 + II^2}$. With
# the threshold $\lambda$ and the normal distribution function $\Phi$, it is detected with
# probability
#
# $$\Phi\Big(\frac{b\,II}{\sqrt{1 + II^2}} - \lambda\Big)
# + \Phi\Big({-\frac{b\,II}{\sqrt{1 + II^2}}} - \lambda\Big).$$
#
# The chance is one half at $b = \lambda\sqrt{1 + 1/II^2}$. That is the smallest error that a meter
# can be expected to reveal, and it depends only on the network, its state and the meters. Look for
# the dark marks: meters far more precise than those that check them. A reading of zero can be dark
# because its σ is our floor.

# %% tags=["hide-cell"]
plots.map_figure(grid, s.threshold)

# %% [markdown]
# ## Is LNET the better test?
#
# Any test finds more errors if it raises more false alarms. So first give the chi-square test of
# step 3 clean snapshots, with noise alone. A test that keeps its promised, or *nominal*, rate
# follows the diagonal.

# %%
plots.false_alarm_figure(single, s.alpha)

# %% [markdown] tags=["hide-cell"]
# **Why the sum is not a chi-square**
#
# With $n$ states, the classical sum of squared residuals is the squared length of standard normal
# noise projected on $m - n$ dimensions. So it is chi-square with $m - n$ degrees of freedom,
# correlated residuals and all. On the same fit, $\sum_i (CME_i^N)^2$ has the mean $m$ that the
# paper expects. But its $m$ terms span only $m - n$ dimensions. Its variance is twice the sum of
# all squared correlations, which is at least $2m^2/(m - n)$, where a chi-square has $2m$.
# Minimising (18) lowers the sum, and pulls the other way.

# %% tags=["hide-cell"]
Prose(remarks.on_eq_18(single, s.alpha))

# %%
run.judge(claims.false_alarms(single, grid, s.threshold, s.alpha))

# %% [markdown]
# A fair comparison gives both tests equally many false alarms. We skip the chi-square test, and let
# the threshold alone raise the alarm. Lowering it traces a curve of errors identified against false
# alarms. The better test has the higher curve, and LNET's *lead* is its share minus LNRT's. Under
# constant noise, a floor far below σ makes percentage weights trust small readings far too much
# (Exercise 3).

# %%
plots.identification_figure(single, s.error_sizes, s.alpha)

# %% [markdown] tags=["hide-cell"]
# **The rates in full, and other meters and floors**
#
# Compare each test's share at the fixed threshold with its share at equal false alarms.

# %% tags=["hide-cell"]
compared = measures.comparison(single, s.threshold, s.alpha)
plots.rates_table(compared, s.threshold, s.alpha)

# %% [markdown] tags=["hide-cell"]
# The meter set and the floor under the percentage weights are our choices. If they decided the
# comparison, some lead in the last column would be clearly positive.

# %% tags=["hide-cell"]
varied = experiments.variants(run, grid)
variants = measures.comparison(varied, s.threshold, s.alpha)
plots.variants_table(variants, s.alpha)

# %%
misjudged = experiments.misjudged(run, grid)
run.judge([claims.lnet_is_better(compared, variants, misjudged, s.alpha)])

# %% [markdown]
# ## When the stated deviations are wrong
#
# In that comparison LNRT knew each meter's true $\sigma$, which no operator does. Now each stated
# $\sigma$ is off by a random factor. LNET ignores it while searching, so look for where its lead
# rises above zero. In *mixed classes*, the noise is a percentage that differs between meters,
# typically twofold.

# %%
plots.weights_figure(single, misjudged, s.alpha)

# %%
run.judge([claims.percentage_weights(misjudged, s.alpha)])

# %% [markdown]
# ## Does the new fit give a better state?
#
# Go back to the clean and one-error snapshots in which the stated $\sigma_i$ are true. We compare
# eq. (18) with WLS, both built on those deviations. We also build both on percentage weights and
# on equal ones. Of all these cases, the box gives the one that is best for eq. (18).

# %%
run.judge([claims.composed_estimate(single, misjudged)])

# %% [markdown]
# ## Correct or remove?
#
# The classical procedure removes a bad reading, and the paper corrects it. With the same
# weights and one error in a linear model, both give the same state. With several they can differ.

# %%
several = experiments.simultaneous(run, grid)
Prose(remarks.on_correcting(several))

# %% [markdown] tags=["hide-cell"]
# **Simultaneous errors in detail**
#
# Here the whole procedure runs as one estimator, `papers.lnet`, against the classical loop.
# Subtracting the CNE replaces a reading by what the others imply. The corrected value keeps its
# weight, and with it some of the errors not yet found. "LNRT, correcting" isolates that step, by
# running the procedure with the meters' own weights. The lowest curve is the best.

# %% tags=["hide-cell"]
plots.simultaneous_figure(several, s.simultaneous_size, s.error_counts)

# %% [markdown] tags=["hide-cell"]
# A method can also do harm by accusing good readings. Look at the clean snapshots.

# %% tags=["hide-cell"]
plots.simultaneous_table(several)

# %%
run.judge([claims.procedure_repairs(several)])

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown] tags=["hide-cell"]
# **Choices and corrections**
#
# - **Our copy** is a machine-read proof without figures (the paper's DOI is
#   10.1109/TCSII.2018.2796938). Figs. 1 to 3 are drawn from the text
#   alone. We read its "$H^2$" in (17), (18) and (20) as $II^2$, and take $\Omega = (I - K)R$ from
#   (13) and (14), although the matrix written out there shows no minus signs off the diagonal.
#   The published version may differ.
# - **Not stated in the paper:** the percentage, the meters' deviations, the size of the random
#   errors, the threshold, the level of the chi-square test, the three-bus parameters and the meters
#   of IEEE 14. A table counts as reproduced if some choice of these rebuilds it. The comparison at
#   equal false alarms does not rest on that reconstruction.
# - **Percentage weights** take a share of the *measured* value as the standard deviation. They need
#   a floor, since some readings are zero. By default `papers.lnet` takes each meter's own $\sigma$
#   as the floor. That safeguard is ours; `floor=` gives the paper's rule. A floor far below
#   the meters' constant $\sigma$ is hard on that rule, so the table of variants also raises it.
# - **Eq. (18)** is printed for unit weights. We divide each residual by its $\sigma_i$, and hold
#   the indices at their values for the WLS estimate.
# - **Critical readings** are left out of the paper's chi-square sum and of its degrees of freedom.
#   Of readings whose statistics tie, the first is named.
# - **The loop is ours.** The paper tests one error at a time, and does not say how to treat
#   several. We correct one reading, weigh and fit again, and repeat.
# - **The errors grow** in steps of 0.1σ, with the printed sign. We give the CNE in the meter's own
#   deviations, like the added error.
# - **Other meters** are named as in the map's data: V1, P3, or Q1-2 for the flow that leaves bus 1
#   towards bus 2. They and `network` act on our experiments, not on the paper's tables.
# - **Undecided results.** No threshold gives a false-alarm rate below one trial's share. And
#   weights far apart, as those of eq. (18) on some feeders, can make a fit fail. A result is
#   undecided if over a tenth of its fits fail, or enough to distort its rate of false alarms.
# - **Every fit** uses the full AC model. In the experiments it starts from the true state, so that
#   convergence plays no part in the comparison.
# - **Not tested:** deliberate attacks, which the paper names as a motive but does not simulate. An
#   attack $e = Hc$ lies wholly in the hidden part and leaves every residual, and so every composed
#   error, unchanged.

# %% [markdown]
# ## On your own data
#
# `papers.lnet` takes any model $y = h(x)$, and by default uses each meter's $\sigma$ as the floor.
# Here a decay is sampled twelve times, and the fourth sample is 20% too high. For a pandapower
# network, `papers.estimate(net, method="lnet")` also reports each innovation index; see
# [Your grid](your_grid.ipynb).

# %%
times = np.linspace(0, 2, 12)
decay = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * times))
noise = np.random.default_rng(1).normal(0, 0.02, 12)
samples = decay.h(np.array([5.0, 0.8])) + noise
samples[3] *= 1.2

fit = papers.lnet(decay, samples, sigma=0.02, x0=[4.0, 1.0])
print("corrected:", np.flatnonzero(fit.bad), "estimate:", fit.x.round(2))

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** Three meters read 1.00, 1.00 and 1.06 pu, each with $s = 0.01$ pu. By hand, find
# the third one's hidden share, innovation index, $CME^N$ and CNE.

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The fit is the mean, 1.02 pu, so the residual is 0.04 pu, or $4s$. The hidden share is 1/3, and
# the index is $\sqrt{2}$. Each scaling multiplies by $\sqrt{3/2}$. So $CME^N = 4.90$, and the CNE
# is 6: the whole error of 0.06 pu. With `percent=0`, the function takes the floor as every $s$.

# %% tags=["hide-cell"]
three = np.array([1.00, 1.00, 1.06])
found = lnet(H[:3], three, stated[:3], percent=0, floor=0.01)[2][0]
answers = np.array([found[name][2] for name in ("II", "cme_n", "cne")])
np.testing.assert_allclose(answers, [np.sqrt(2), 4 * np.sqrt(1.5), 6])
print("index, CME^N and CNE:", answers.round(2))

# %% [markdown]
# **Exercise 2.** In the slider the error is 0.05 pu, and $s$ is 1% of 1.05 pu. At exactly which
# hidden share does $CME^N$ fall to the threshold of 3?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# An error $b$ leaves the residual $b\,(1 - K_{ii})$, so $CME^N = (b/s)\sqrt{1 - K_{ii}}$. That is
# 3 at $K_{ii} = 1 - (3s/b)^2 = 0.603$. Beyond that, the error is still there but the test is
# silent. `lesson.feeder` gives the slider's $H$ for a share.

# %% tags=["hide-cell"]
edge = 1 - (3 * 0.0105 / 0.05) ** 2
below = lnet(lesson.feeder(edge - 0.001), y, stated)[1]
above = lnet(lesson.feeder(edge + 0.001), y, stated)[1]
np.testing.assert_allclose([below[4], above[4]], [1.00, 1.05])
print(f"The error is corrected up to a hidden share of {edge:.3f}.")

# %% [markdown]
# **Exercise 3.** Let the fifth meter measure a tenth of the voltage, and read 0.11 pu. All five
# have $\sigma = 0.01$ pu, so that is ordinary noise. Why does `lnet` correct it? Mend step 1.

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# Step 1 trusts this small reading to 1% of its value, 0.0011 pu. So noise of one $\sigma$ looks
# like an error of nine deviations. This is what harms LNET under constant noise. Never let $s$ fall
# below the meter's own deviation: `np.maximum(percent / 100 * np.abs(y), sigma)`, which is the
# same as passing `sigma` as the floor.

# %% tags=["hide-cell"]
tenth = np.array([[1], [1], [1], [1], [0.1]])
small = np.array([1, 1, 1, 1, 0.11])
accused = lnet(tenth, small, stated)[1] != small
mended = lnet(tenth, small, stated, floor=stated)[1] != small
assert accused.tolist() == [False, False, False, False, True]
assert not mended.any()
print(f"Readings corrected: {accused.sum()} before, {mended.sum()} after.")

# %% [markdown]
# **Exercise 4.** Remove the square root from the line for `cne`, as in our copy of eq. (20). Where
# does the fifth reading end? Above which hidden share does a correction make a reading worse?

# %% [markdown] tags=["hide-cell"]
# **Solution**
#
# The line becomes `cne = (1 + 1 / II**2) * cme_n`. The correction is then too large by the factor
# $1/\sqrt{1 - K_{ii}}$, and the reading ends at 0.995 pu, below the truth. At a hidden share of 3/4
# the factor is 2, and the error only changes its sign. Above that, each correction enlarges it.


# %% tags=["hide-cell"]
def without_root(H):
    """Return the fifth reading after one correction with the changed line."""
    found = lnet(H, y, stated)[2][0]
    cne = (1 + 1 / found["II"] ** 2) * found["cme_n"]
    return y[4] - cne[4] * found["s"][4]


library = papers.lnet(LinearModel(H), y, stated, [1], printed_cne=True)
np.testing.assert_allclose(library.x, np.mean([*y[:4], without_root(H)]))
np.testing.assert_allclose(without_root(lesson.feeder(0.75)), 0.95)
assert without_root(lesson.feeder(0.8)) < 0.95
print(f"The fifth reading ends at {without_root(H):.3f} pu.")

# %% [markdown]
# ## Three things to try
#
# Raise the floor to the meters' deviation. How much of the gap under constant noise is left?
#
# ```bash
# papers run composed_error -p floor 0.01 -p trials 100 \
#     --only identification --out out/high_floor
# ```
#
# Meter both ends of every branch. Which meters on the map stay weak?
#
# ```bash
# papers run composed_error -p metering full \
#     --only smallest_error --out out/full_metering
# ```
#
# Take a larger network with more errors at once. Does correcting keep up with removing?
#
# ```bash
# papers run composed_error -p network case39 -p error_counts 10 \
#     -p trials 200 --only simultaneous_errors --out out/case39
# ```

# %% tags=["answer"]
typical = measures.typical_leads(misjudged, s.alpha)
run.answer(remarks.answer(compared, typical), gists=remarks.gists(typical))
