"""The paper's identities and counts, checked by direct computation."""

import numpy as np

from papers.clocks import Sensor, sample
from papers.clocks.identifiability import equations
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame, energy
from papers.lab.claims import Claim
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.settings import Settings

CYCLES = 16
# Section VI-C: sensors of each kind, readings and buses of each, and the PMUs' streams.
PMUS, SCADAS, BUSES, READINGS, TOUCHED, PMU_STREAMS = 1000, 10_000, 10_000, 3, 5, 20


def mismatch(
    sensors: list[Sensor], state: np.ndarray, offsets: np.ndarray, periodic: bool
) -> float:
    """Return the share of the spectra's energy that eq. (21) misses, without noise or window."""
    frame = Frame(Fleet(sample(sensors, state, offsets, periodic=periodic)))
    predicted = frame.design(offsets) @ frame.spectrum(state)
    return energy(frame.aligned(offsets) - predicted) / frame.energy


def expected_mismatch(settings: Settings, length: int) -> float:
    """Return the mean mismatch of a white signal: it is the sum over unit pulses."""
    pulses = np.eye(settings.factor * length)
    shifts = settings.offset_limit * (np.arange(4) + 0.5) / 4
    return float(np.mean([_pulse_mismatch(pulses, settings.factor, shift) for shift in shifts]))


def _pulse_mismatch(pulses: np.ndarray, factor: int, shift: float) -> float:
    finite, endless = (delayed(pulses, shift, periodic)[::factor] for periodic in (False, True))
    return energy(finite - endless) / energy(finite)


def model_claims(run: Run[Settings]) -> list[Claim]:
    settings = run.settings
    scene = scenes.draw(run.rng("aliasing"), settings, CYCLES, factors=settings.mixed_factors)
    missed = np.sqrt(mismatch(scene.sensors, scene.state, scene.offsets, periodic=True))
    lengths = np.array(settings.frame_lengths)
    errors = np.array([[expected_mismatch(settings, length) for length in lengths]])
    plain = exact(round(curves.slope(lengths, errors).value, 2))
    several = len(lengths) > 1
    return [
        Claim(
            id="aliasing-model",
            where="Eqs. (5) to (12)",
            statement="A sensor's spectrum is a known mix of the state's aliases",
            published="exact for periodic signals",
            measured=exact(missed),
            quantity="relative gap between the simulated spectra and the formula",
            rule="with mixed rates, the relative mismatch is below $10^{-9}$",
            holds=bool(missed < 1e-9),
            depends_on=(),
        ),
        Claim(
            id="dft-error",
            where="Eq. (21)",
            statement="For other signals, the error of that model decays as $1/L$",
            published="slope −1",
            measured=plain,
            quantity="log-log slope of the formula's squared mismatch against $L$",
            rule="the log-log slope of a white signal's expected squared mismatch is within 15% "
            "of −1",
            holds=plain.within(-1.15, -0.85) if several else None,
            depends_on=("frame_lengths", "factor", "offset_limit"),
        ),
    ]


def largest_factor(pmu_rank_limit: int, per_unknown: int) -> int:
    """Return the largest A that meets (46), if a PMU adds at most ``pmu_rank_limit`` A rows."""
    return max(
        A
        for A in range(1, PMU_STREAMS + 1)
        if PMUS * equations(PMU_STREAMS, READINGS, pmu_rank_limit, A) + SCADAS * READINGS
        >= per_unknown * BUSES * A
    )


def continent_claims() -> list[Claim]:
    printed, ranked, single = (
        largest_factor(*case) for case in ((TOUCHED, 2), (READINGS, 2), (READINGS, 1))
    )
    return [
        Claim(
            id="continent-limit",
            where="Eq. (46)",
            statement="Twice the SCADA rate is the fundamental limit for North America's sensors",
            published="$A$ is at most 2",
            measured=exact(single),
            quantity="largest $A$ with as many equations as unknowns",
            rule="""asking only for as many equations as unknowns allows no larger $A$. Such a count
            can prove a limit, but cannot refute one""",
            holds=single <= 2 or None,
            depends_on=(),
            note=f"""The inequality as printed gives $A = {printed}$. With a PMU's true rank, $3A$,
            it gives $A = {ranked}$, and without its factor of 2 the value shown""",
        ),
    ]
