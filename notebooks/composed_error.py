# %% [markdown]
# # The part of an error that the residual hides
#
# N. G. Bretas and A. S. Bretas, "The Extension of the Gauss Approach for the Solution of an
# Overdetermined Set of Algebraic Non Linear Equations", *IEEE Transactions on Circuits and Systems
# II*, 2018, doi:10.1109/TCSII.2018.2796938.
#
# **The question.** Least squares absorbs part of every error into the state, where no residual
# shows it. Can that part be estimated, and does testing the whole error find more bad meters?

# %% [markdown]
# ## Parameters

# %% tags=["parameters"]
seed = 0  # seed of every random draw
trials = None  # trials of every experiment; None gives each its own count
network = "case14"  # network of the experiments beyond the paper's tables
metering = "one_end"  # its meters: one_end (of each branch) or full
share = 0.01  # percentage weights and noise, as a share of the value
floor = 0.0001  # least standard deviation under that share, pu
sigma = 0.01  # standard deviation of the constant noise, pu
threshold = 3.0  # threshold of LNRT and LNET
alpha = 0.05  # nominal false-alarm rate
error_sizes = [3.0, 8.0]  # least and greatest size of a lone gross error, in sigmas
error_counts = [1, 3, 6]  # numbers of simultaneous gross errors
simultaneous_size = 15.0  # size of each simultaneous error, in sigmas

# %%
import papers
from papers.lab import Prose, start
from papers.studies.composed_error import (
    false_alarms,
    fourteen_bus,
    identification,
    innovation,
    parts,
    printed,
    printed_sizes,
    procedure,
    protocol,
    remarks,
    single_error,
    table_claims,
    theorem,
    three_bus,
    two_bus,
    weights,
)
from papers.studies.composed_error.settings import Settings

run = start(Settings, globals())
settings = run.settings

# %% [markdown]
# ## The model and the method
#
# When one meter reads too high, the fit moves towards it. The residual shows only what the move
# leaves over, and the more the fit relies on that meter, the less is left. The paper measures this
# share for each meter, scales the residual back up, and tests the result.
#
# In the terms of the [primer](../notation.md), linearise $y = h(x) + v + e$ and let $K$ be the hat
# matrix. The fit absorbs $Ke$, the *hidden* part, and leaves $(I - K)e$ in the residual. With each
# reading counted in its own standard deviations, the two parts are at right angles. For an error in
# reading $i$ alone, the ratio of their lengths is the **innovation index**, the paper's eq. (16):
#
# $$II_i = \sqrt{\frac{1 - K_{ii}}{K_{ii}}}, \qquad\text{so that}\qquad
# 1 + \frac{1}{II_i^2} = \frac{1}{1 - K_{ii}}.$$
#
# A critical reading has $II_i = 0$: nothing of its error shows, and no test applies to it. For the
# others the paper defines the **composed measurement error** (17), its normalized form (19), and
# the **composed normalized error** (20):
#
# $$CME_i = \sqrt{1 + 1/II_i^2}\; r_i, \qquad CME_i^N = \frac{CME_i}{\sigma_i}, \qquad
# CNE_i = (1 + 1/II_i^2)\, r_i^N.$$
#
# Its procedure has five steps.
#
# 1. Weigh each reading as if its deviation were a fixed percentage of its value (Section III-C).
# 2. Fit the state. The paper proposes to minimise $\sum_i (1 + 1/II_i^2)\, r_i^2 / \sigma_i^2$,
#    its eq. (18).
# 3. Detect: compare $\sum_i (CME_i^N)^2$ with the chi-square limit for $m$ degrees of freedom.
# 4. Identify by the **largest normalized error test** (LNET): take the largest $|CME_i^N|$ above a
#    threshold. Subtract $CNE_i\,\sigma_i$ from that reading, and go back to step 1.
# 5. Estimate once more, from the corrected readings and with the meters' own weights.
#
# ### Where LNET can differ from the classical test
#
# The identity above gives $CME_i^N = r_i / (\sigma_i \sqrt{1 - K_{ii}}) = r_i^N$. So on one and the
# same fit, LNET *is* the largest normalized residual test (LNRT). The authors note this equality,
# and put the difference down to a different $K$. The text leaves open which. By *LNET* we always
# mean the second row below: Section III-C gives it its $K$, and the paper's theorem is true of it.
# We also run every other form that we could find a basis for, and a claim on identification fails
# only if it fails for all of them.
#
# | Name | Weights | Fit | Statistic |
# | --- | --- | --- | --- |
# | LNRT | the meters' | WLS | $r^N$ |
# | LNET, % weights | percentage | WLS | $CME^N$ |
# | LNET, (18) | the meters' | eq. (18) | $CME^N$, with the $II$ that define (18) |
# | LNET, % weights and (18) | percentage | eq. (18) | the same |
# | LNET, (18) and new K | the meters' | eq. (18) | $CME^N$, with that fit's own $II$ |
# | LNET by CNE | the meters' | WLS | $\sqrt{1 + 1/II^2}\, r^N$, which some printed $CME^N$ equal |
#
# We also try two kinds of meter. Under *proportional* noise, $\sigma_i$ is the same percentage of
# the true value, which suits step 1. Under *constant* noise, all meters have the same $\sigma$.

# %% [markdown]
# ## Two buses: the visible and the hidden part
#
# Two flows are measured and one angle is unknown. The readings that some angle could explain form
# a curve, and the fit is the point of that curve nearest to what the meters say.

# %%
two_bus.network_figure()

# %% [markdown]
# In Fig. 2, follow the error as it splits. The hidden part runs along the curve and only shifts
# the estimate. The residual is what is left across it.

# %%
two_bus.geometry_figure(settings)

# %% [markdown]
# An error of size $b$ in reading $i$ leaves a residual of length $b\sqrt{1 - K_{ii}}$, spread over
# all readings. Its own entry is only $r_i = b\,(1 - K_{ii})$. The last step of (17) puts the entry
# in place of the length, so $CME_i = b\sqrt{1 - K_{ii}}$, and it takes the same factor once more
# to reach $b$. That is the classical estimate of a gross error:
#
# $$\frac{b}{\sigma_i} = \sqrt{1 + 1/II_i^2}\; r_i^N.$$
#
# We call this "(20) with the root", and use it as the CNE unless we say otherwise.

# %%
parts.one_spare_reading(settings)

# %%
run.judge(parts.claims(settings))

# %% [markdown]
# ## The theorem: the faulty reading grows most
#
# The residuals have the covariance $\Omega = (I - K)R$, where $R$ holds the $\sigma_i^2$. An error
# that changes $r_i^N$ by $d$ changes $r_j^N$ by $d\,\Omega_{ij} / \sqrt{\Omega_{ii}\Omega_{jj}}$.
# That factor is a correlation, at most 1 in size, which proves (23). The argument needs the
# statistic to be the normalized residual of the fit that was made. The table shows which forms
# keep the property on the two networks fitted below.

# %%
increments = theorem.increments(settings)
theorem.table(increments)

# %%
run.judge(theorem.claims(increments, theorem.growing(run)))

# %% [markdown]
# ## The printed tables against the paper's formulas
#
# Each printed row holds $II$, $r^N$, $CME^N$ and the CNE, so it can be checked with no network at
# all. `P2` is the active injection at bus 2, and `Q3-1` the reactive flow from bus 3 towards bus 1.

# %%
audit = printed.audit()
printed.audit_table(audit)

# %%
printed.commentary(audit)

# %% [markdown]
# ## Table I: three buses
#
# The network's parameters stood in a figure that our copy lacks. But Table I prints ten readings
# and their ten innovation indices, and those twenty numbers overdetermine three impedances and the
# state. We fit them by least squares. The result is a network that agrees with the table; it need
# not be the authors'.

# %%
three_bus.figure()

# %%
run.judge(three_bus.claims())

# %% [markdown]
# The paper adds random errors, then raises a gross error in one reading until it is detected. In
# every row of Table I both $|r^N|$ and $|CME^N|$ of that reading have passed 3, so we stop when
# both pass the threshold. A table is one draw of the noise. We repeat it over many, and count how
# often each test names the right reading.

# %%
first = protocol.table1(settings)
first_draws = protocol.experiment(run, first)
protocol.table(first, first_draws)

# %%
protocol.commentary(first, first_draws)

# %% [markdown]
# The paper gives neither the size of its random errors, nor the meters' deviations, nor a floor
# under its weights. So we also plant the errors at their printed sizes, and vary all three.

# %%
first_chances = printed_sizes.experiment(run, first)
printed_sizes.figure(first, first_chances)

# %%
run.judge(table_claims.claims(first, first_chances))

# %% [markdown]
# ## Table II: IEEE 14
#
# The paper does not list its meters, but the innovation indices are a fingerprint of them. We try
# all injections with one end of each branch, every possible meter, and a set *fitted* to the
# indices by adding or dropping one meter at a time. Many sets would fit ten numbers, so the fitted
# one shows only that the column is attainable.

# %%
indices = fourteen_bus.indices()
fourteen_bus.indices_table(indices)

# %%
run.judge(fourteen_bus.claims(indices))

# %% [markdown]
# In Table II it is $CME^N$ that has passed 3 in every row, so here the error grows until that
# passes the threshold. This rule favours LNET: LNRT counts as failed even if it is a hair behind.

# %%
second = protocol.table2(settings)
second_draws = protocol.experiment(run, second)
protocol.table(second, second_draws)

# %%
protocol.commentary(second, second_draws)

# %%
second_chances = printed_sizes.experiment(run, second)
printed_sizes.figure(second, second_chances)

# %%
run.judge(table_claims.claims(second, second_chances))

# %% [markdown]
# The same runs show how well the CNE estimates the errors of both tables.

# %%
run.judge([table_claims.cne_claim([first_chances, second_chances])])

# %% [markdown]
# ## Beyond the paper: false alarms
#
# The tables hold no clean snapshot, and a test can always find more errors by raising more alarms.
# So first take readings with noise alone. A test that keeps its promise follows the diagonal.
#
# The classical $J$ is the squared length of standard normal noise projected on $m - n$ dimensions,
# so it is chi-square with $m - n$ degrees of freedom, correlated residuals and all. On the same
# fit, $\sum_i (CME_i^N)^2$ has the mean $m$ that the paper expects. But its variance is twice the
# sum of all squared correlations, which is at least $2m^2/(m - n)$, where a chi-square has $2m$.
# Minimising (18) lowers the sum, and pulls the other way.

# %%
single = single_error.experiment(run)
false_alarms.figure(single)

# %%
run.judge(false_alarms.claims(settings, single))

# %% [markdown]
# ## Identification at equal false alarms
#
# Now add one gross error to each of those snapshots, in a random reading that is not critical.
# Lowering a test's threshold traces a curve of errors identified against false alarms. The better
# test has the higher curve.

# %%
identification.figure(settings, single)

# %%
compared = identification.comparison(settings, single)
identification.table(settings, compared)

# %% [markdown]
# The meter set and the floor under the percentage weights are our choices. Do they decide the
# comparison?

# %%
variants = identification.comparison(settings, single_error.variants(run))
identification.variants_table(settings, variants)

# %% [markdown]
# ### When the deviations are not known
#
# So far LNRT was told each meter's true $\sigma$, which no operator knows. The paper's point in
# Section III-C is that stated qualities cannot be trusted. So now we misjudge them, or give all
# readings the same weight, as Section II does.

# %%
misjudged = weights.experiment(run)
weights.figure(settings, misjudged)

# %%
control = weights.lead_over_equal_weights(settings, misjudged)
run.judge(
    [
        identification.claim(compared, variants, control),
        weights.percentage_claim(settings, misjudged),
    ]
)

# %% [markdown]
# The same trials show whether minimising (18) gives a better state.

# %%
run.judge([weights.composed_claim(single, misjudged)])

# %% [markdown]
# ## What the innovation index tells
#
# An error of $b$ standard deviations shifts its reading's $r^N$ by $b\,II/\sqrt{1 + II^2}$. With
# the threshold $\lambda$ and the normal distribution function $\Phi$, it is detected with
# probability
#
# $$\Phi\Big(\frac{b\,II}{\sqrt{1 + II^2}} - \lambda\Big)
# + \Phi\Big({-\frac{b\,II}{\sqrt{1 + II^2}}} - \lambda\Big).$$
#
# Scaling the residual up scales its noise up too. A test that recovered the hidden part would stay
# high at the left of the figure.

# %%
innovation.detection_figure(settings, single)

# %% [markdown]
# The chance is one half at $b = \lambda\sqrt{1 + 1/II^2}$. That is the smallest error that a meter
# can be expected to reveal, and it depends only on the network, its state and the meters. A dark
# mark is a meter far more precise than those that check it. A reading of zero is dark because its
# σ is our floor.

# %%
smallest = innovation.smallest_errors(settings)
innovation.map_figure(settings, smallest)

# %%
Prose(remarks.on_the_map(smallest))

# %%
run.judge(innovation.claims(settings, single))

# %% [markdown]
# ## Simultaneous errors: correct or remove?
#
# Here the whole procedure runs as one estimator, `papers.lnet`, against the classical loop that
# removes readings. Subtracting the CNE replaces a reading by what the others imply, so for one
# error in a linear model, correcting and removing give the same state. With several they can
# differ: a corrected value keeps its weight, and with it some of the errors not yet found. "LNRT,
# correcting" isolates that step, by running the procedure with the meters' own weights.

# %%
several = procedure.experiment(run)
procedure.figure(settings, several)

# %%
procedure.table(several)

# %%
Prose(remarks.on_correcting(several))

# %%
run.judge(procedure.claims(several))

# %% [markdown]
# ## Claims

# %%
run.claims_table()

# %% [markdown]
# ## Choices and corrections
#
# - **Our copy** is a machine-read proof without figures. Figs. 1 to 3 are drawn from the text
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
# - **Every fit** uses the full AC model. In the experiments it starts from the true state, so that
#   convergence plays no part in the comparison.
# - **Not tested:** deliberate attacks, which the paper names as a motive but does not simulate. An
#   attack $e = Hc$ lies wholly in the hidden part and leaves every residual, and so every composed
#   error, unchanged.

# %% [markdown]
# ## On your own data
#
# `papers.lnet` takes any model $y = h(x)$. Here a decay is sampled twelve times, and the fourth
# sample is 20% too high. For a pandapower network, use `papers.estimate(net, method="lnet")`, as in
# [Your grid](your_grid.ipynb); it reports each reading's innovation index.

# %%
import numpy as np

times = np.linspace(0, 2, 12)
decay = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * times))
y = decay.h(np.array([5.0, 0.8])) + np.random.default_rng(1).normal(0, 0.02, 12)
y[3] *= 1.2

fit = papers.lnet(decay, y, sigma=0.02, x0=[4.0, 1.0])
print("corrected:", np.flatnonzero(fit.bad), "by", fit.residual[fit.bad].round(2))
print("estimate:", fit.x.round(2))

# %% [markdown]
# ## Three things to try
#
# Raise the floor to the meters' deviation. How much of the gap under constant noise is left?
#
# ```bash
# papers run composed_error -p floor 0.01 -p trials 100 --out out/high_floor
# ```
#
# Meter both ends of every branch. Which marks on the map stay dark?
#
# ```bash
# papers run composed_error -p metering full -p trials 100 --out out/full_metering
# ```
#
# Take a larger network with more errors at once. Does correcting keep up with removing?
#
# ```bash
# papers run composed_error -p network case39 -p error_counts 10 -p trials 20 --out out/case39
# ```

# %% tags=["answer"]
run.answer(remarks.answer(run, compared, misjudged))
