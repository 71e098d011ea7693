"""Fig. 9: a few PMUs and slow SCADA at every bus follow a moving state together."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Vector
from papers.clocks import Precision, cramer_rao, pmu_sensor, sample, scada_sensor, sweeps
from papers.clocks.descent import Stopping
from papers.clocks.responses import stacked
from papers.clocks.sampling import delayed, frequencies, taper
from papers.clocks.sensors import Fleet
from papers.lab import doing_nothing, style
from papers.lab.claims import Claim, Control, Evidence, with_appeal
from papers.lab.exhibits import Figure
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.pmu_sites import HERTZ, Placement
from papers.studies.state_and_time.curves import slope
from papers.studies.state_and_time.scenes import central_error
from papers.studies.state_and_time.settings import Settings

# The paper gives no range for the PMUs. A millisecond is where Fig. 8's rival breaks.
PMU_LIMIT = 1e-3
PRINTED_BUSES = [8, 13, 16, 17, 21, 26]
MOST_BUSES_SHOWN, POINTS = 6, 25
PMU, SCADA, UNIDENTIFIABLE = "PMUs", "SCADA, identifiable", "SCADA, not identifiable"
ON_SUMS = "median bus, damping on sums"
DEPENDS_ON = (
    *("network", "grid_noise", "fluctuation", "grid_frame_length", "damping", "grid_iterations"),
    *("factor", "offset_limit", "bins"),
)


@dataclass(frozen=True)
class Example:
    """One run of Algorithm 2. Both arrays of errors have a row for each iteration."""

    settings: Settings
    pmus: int
    #: The positions of the buses that no PMU sees.
    unseen: Indices
    bound: Precision
    bus_errors: Vector
    #: Squared, in units of each offset's range; the first sensor defines the time.
    offset_errors: Vector
    #: The median error at the unseen buses if the damping is added to sums, as (39) is printed.
    on_sums: Vector
    #: The errors of the start: the power flow's voltages, and offsets of zero.
    first_bus_errors: Vector
    first_offset_errors: Vector

    def groups(self) -> dict[str, list[int]]:
        sensors, lost = range(1, self.offset_errors.shape[1]), self.bound.unidentifiable
        groups = {
            PMU: [p for p in sensors if p < self.pmus],
            SCADA: [p for p in sensors if p >= self.pmus and p not in lost],
            UNIDENTIFIABLE: [p for p in lost if p >= self.pmus],
        }
        return {name: members for name, members in groups.items() if members}


def example(run: Run[Settings], placement: Placement) -> Example:
    settings, rng, network = run.settings, run.rng("fig9"), placement.case.network
    sigma, limit = settings.grid_noise, settings.offset_limit
    pmus = [
        pmu_sensor(network, bus, sigma=sigma, hertz=HERTZ, offset_range=(-PMU_LIMIT, PMU_LIMIT))
        for bus in np.flatnonzero(placement.few)
    ]
    scadas = [
        scada_sensor(
            network, bus, factor=settings.factor, sigma=sigma, offset_range=(-limit, limit)
        )
        for bus in range(network.n_buses)
    ]
    state = placement.voltages(
        rng, settings.factor * settings.grid_frame_length, settings.fluctuation
    )
    widths = np.r_[[2 * PMU_LIMIT] * len(pmus), [2 * limit] * len(scadas)]
    offsets = np.r_[0, widths[1:] * rng.uniform(-0.5, 0.5, len(widths) - 1)]
    sensors = sample(pmus + scadas, state, offsets, rng)

    def history(damping: float) -> tuple[Vector, Vector]:
        iterates: list[tuple[Complex, Vector]] = []
        sweeps.descend(
            Fleet(sensors, state),
            np.broadcast_to(placement.case.voltages, state.shape),
            np.zeros(len(sensors)),
            Stopping(0, settings.grid_iterations),
            window=taper("blackman", len(state)),
            bins=settings.bins,
            damping=damping,
            monitor=lambda states, found: iterates.append((states[0], found)),
        )
        states, found = (np.array(part) for part in zip(*iterates, strict=True))
        return central_error(states, state), ((found - offsets) / widths) ** 2

    unseen = np.flatnonzero(~np.vstack(Fleet(pmus).matrices()).any(axis=0))
    on_sums = np.median(history(settings.damping / len(sensors))[0][:, unseen], axis=1)
    bound = cramer_rao(sensors, state, offsets)
    start = np.broadcast_to(placement.case.voltages, state.shape)
    at_start = central_error(start, state), (offsets / widths) ** 2
    on_averages = history(settings.damping)
    return Example(settings, len(pmus), unseen, bound, *on_averages, on_sums, *at_start)


def errors(fit: Example) -> pd.DataFrame:
    """Return the curves of Fig. 9, at iterations spread evenly on a log scale."""
    shown = np.unique(np.geomspace(1, len(fit.bus_errors), POINTS).round().astype(int))
    series = {f"bus {bus + 1}": fit.bus_errors[:, bus] for bus in fit.unseen[:MOST_BUSES_SHOWN]}
    series[ON_SUMS] = fit.on_sums[np.minimum(np.arange(len(fit.bus_errors)), len(fit.on_sums) - 1)]
    series |= {name: np.median(fit.offset_errors[:, p], axis=1) for name, p in fit.groups().items()}
    rows = [(name, i, values[i - 1]) for name, values in series.items() for i in shown]
    data = pd.DataFrame(rows, columns=["curve", "iteration", "error"])
    offsets, buses = np.median(fit.first_offset_errors[1:]), fit.first_bus_errors[fit.unseen].mean()
    return data.assign(doing_nothing=np.where(data["curve"].isin(fit.groups()), offsets, buses))


def figure(fit: Example) -> Figure:
    data, open_buses = errors(fit), [f"bus {bus + 1}" for bus in fit.bound.undetermined_states]
    drawing, (left, right) = style.panels(1, 2, height=4.9)
    clocks = {PMU: (style.BLACK, "-"), SCADA: (style.WINE, "-"), UNIDENTIFIABLE: (style.WINE, "--")}
    looks = clocks | {ON_SUMS: (style.GREY, "-")}
    for number, (name, curve) in enumerate(data.groupby("curve", sort=False)):
        colour, line = looks.get(name) or (
            style.SERIES[number],
            "--" if name in open_buses else "-",
        )
        axes = right if name in clocks else left
        axes.loglog(curve["iteration"], curve["error"], line, color=colour, label=name)
    for axes, row in ((left, 0), (right, -1)):
        axes.axhline(data["doing_nothing"].iloc[row], **doing_nothing.line("keeping the start"))
    left.set(xlabel="iteration", ylabel="squared voltage error (pu²)")
    right.set(xlabel="iteration", ylabel="median of (offset error / range)²")
    style.legend_below(drawing, 3)
    sensors = fit.offset_errors.shape[1]
    caption = f"""One run of GGN-AO at a centre, with $\\mu = {fit.settings.damping:g}$ and
        $P = {sensors}$ sensors: {fit.pmus} PMUs and {sensors - fit.pmus} SCADA units. Left: the
        buses that no PMU sees. Only the grey curve has the damping on the sum. Right: the clocks;
        dotted is the median of all at the start.
        "Range" is the width of the interval known to hold an offset: {2e3 * PMU_LIMIT:g} ms for a
        PMU and {2 * fit.settings.offset_limit:g} s for SCADA."""
    alt = "Voltage errors at buses without a PMU, and offset errors, against iteration on log axes."
    return Figure("fig9", drawing, data, caption, alt, digits=2, shows=_finding(fit))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _finding(fit: Example) -> str:
    start = fit.first_bus_errors[fit.unseen]
    worse = int(np.sum(fit.bus_errors[-1, fit.unseen] > start))
    printed = "worse" if fit.on_sums[-1] > start.mean() else "better"
    lost, units = len(fit.groups().get(UNIDENTIFIABLE, [])), fit.offset_errors.shape[1] - fit.pmus
    return f"""With the damping on the average, {worse or "none"} of the {len(start)} unseen buses
        end worse than doing nothing; with it on the sum, their median ends {printed}. The readings
        determine {f"all but {lost}" if lost else "all"} of the {units} SCADA clocks."""


def claims(run: Run[Settings], fit: Example) -> list[Claim]:
    claim, swing = (
        partial(Claim, where="Fig. 9", depends_on=DEPENDS_ON),
        run.settings.fluctuation**2,
    )
    open_buses, groups = fit.bound.undetermined_states, fit.groups()
    names = " and ".join(str(bus + 1) for bus in open_buses) or "none"

    def low(median_error: float) -> Evidence:
        return Evidence(exact(_two_digits(median_error / swing)), median_error < swing / 2)

    printed, averaged = low(fit.on_sums[-1]), low(np.median(fit.bus_errors[-1, fit.unseen]))
    worst = _two_digits(fit.bus_errors[-1, fit.unseen].max() / swing)
    offset = _two_digits(np.median(fit.offset_errors[-1, fit.pmus :]))
    lost = len(groups.get(UNIDENTIFIABLE, []))
    return [
        claim(
            id="unseen-buses",
            statement="The PMUs alone cannot see buses 8, 13, 16, 17, 21 and 26",
            published="6 buses",
            measured=exact(len(fit.unseen)),
            quantity="number of buses that no PMU sees",
            rule="the buses that no PMU reading involves are exactly these",
            holds=(fit.unseen + 1).tolist() == PRINTED_BUSES,
            depends_on=("network",),
            note="We use all nine listed PMUs; the text counts eight, and the one at bus 11 is "
            "spare",
        ),
        claim(
            id="transient-recovered",
            role="main",
            where="Abstract, Section VII, Fig. 9",
            statement="Slow SCADA with unknown clocks reveals the swing at buses that no PMU sees",
            published="fairly low errors",
            measured=printed.measured,
            quantity="median squared error there over the swing's variance",
            rule="""with (39) as printed, their median error is under half the variance of the swing
            (the share is shown). It fails only if it also fails with the damping on averages""",
            holds=with_appeal(printed.holds, averaged.holds),
            control=Control.of(
                "the SCADA readings are ignored, and the start is kept",
                low(np.median(fit.first_bus_errors[fit.unseen])),
            ),
            note=f"""That is with the damping on the sum. With it on the average, the ratio is
            {averaged.measured} ({worst:g} at the worst bus). The damping needed depends on the
            noise and the PMUs' offsets, which the paper does not give here""",
        ),
        claim(
            id="offset-accuracy",
            statement="The offsets are found to a small share of their range",
            published="errors of $10^{-4}$ to $10^{-3}$, relative to the range",
            measured=exact(offset),
            quantity="median of (offset error / range)² over all SCADA units, identifiable or not",
            rule="the median SCADA unit's squared error, in units of its range, is at most of that "
            "order: below 0.003",
            holds=offset < 3e-3,
            note=f"""The damping is added to the sensors' average here. The mean over the units is
            {_two_digits(fit.offset_errors[-1, fit.pmus :].mean()):g}""",
        ),
        claim(
            id="every-clock",
            statement="The SCADA offsets are then known, so that the units can be interleaved",
            published="said of the SCADA units as a whole",
            measured=exact(lost),
            quantity="number of SCADA offsets that the readings cannot determine",
            rule="the Fisher test finds every SCADA offset; the number that it cannot is shown",
            holds=lost == 0,
            note=f"""It finds the other {len(groups.get(SCADA, []))}. The buses left open are
                {names}. A bus with one branch and no PMU in sight is read by just two slow units,
                which leaves nothing spare. Any offset of its own unit then fits equally well with
                another voltage, and only the damping keeps that voltage near the start""",
        ),
    ]


def filter_mismatch(run: Run[Settings], placement: Placement) -> pd.DataFrame:
    """Return the RMS gap between the two sides of eq. (38), for three sizes of the swing."""
    network, periods = placement.case.network, 2 * run.settings.grid_frame_length + 1
    power = stacked([scada_sensor(network, range(network.n_buses)).response])
    swing = placement.voltages(run.rng("filter"), periods, 1.0) - placement.case.voltages
    rows = []
    for size in run.settings.fluctuation * np.array([0.1, 1, 10]):
        state = placement.case.voltages + size * swing
        # Power is quadratic, so twice the rate samples it without aliasing.
        twice = np.stack([state, delayed(state, -0.5, periodic=True)], axis=1)
        readings = power.values(twice.reshape(2 * periods, -1))
        passed = np.abs(frequencies(2 * periods))[:, None] < np.pi / 2
        filtered = np.fft.ifft(np.fft.fft(readings, axis=0) * passed, axis=0)
        gap = np.sqrt(np.mean(np.abs(filtered - readings)[::2] ** 2))
        rows.append({"swing": size, "gap": gap, "signal": readings.std(axis=0).mean()})
    return pd.DataFrame(rows)


def filter_claims(run: Run[Settings], mismatch: pd.DataFrame) -> list[Claim]:
    order = round(slope(mismatch["swing"].to_numpy(), mismatch[["gap"]].to_numpy().T).value, 2)
    gap, signal = mismatch.loc[1, ["gap", "signal"]]
    return [
        Claim(
            id="filtered-power",
            where="Eq. (38)",
            statement="Low-pass filtering a nonlinear reading leaves its Nyquist samples unchanged",
            published="no change at all",
            measured=exact(_two_digits(gap)),
            quantity="root-mean-square change that the filter makes to a power reading",
            unit="pu",
            rule="the RMS gap over all SCADA readings, in per unit, is below $10^{-9}$",
            holds=bool(gap < 1e-9),
            depends_on=(),
            note=f"""At a swing of {run.settings.fluctuation:g} pu the gap is {gap / signal:.1%}
                of the readings' own movement, and it grows with the swing to the power {order:g}.
                So the equation serves as an approximation""",
        )
    ]
