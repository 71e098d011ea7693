"""The samples as a linear problem, whichever sensors took them."""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Complex, Vector
from papers.clocks.responses import Linear, as_real, stacked
from papers.clocks.sampling import SHORTEST_WINDOW, delayed, taper
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import energy, in_streams

# Phasors have a common drift if one sample foretells this share of the next.
COHERENT = 0.5
# A signal is smooth if a step holds less than this share of its power. It does not repeat with the
# frame if the step from the end back to the start holds so many times the energy of the others.
SMOOTH, JUMP = 0.2, 4.0


@dataclass(frozen=True, eq=False)
class Signals:
    """Weighted ``streams``, (rows, cycles), of the samples.

    Turned back, and less ``constant``, they are what ``matrices`` make of the state less ``level``.
    """

    fleet: Fleet
    window: str | None
    matrices: list[Complex]
    streams: Complex
    constant: Complex
    level: Complex
    #: How fast all phasors turn, in radians per period, because the grid is off its frequency.
    drift: float = 0.0
    static: bool = False
    #: Real and imaginary parts are separate rows and states, and the drift is taken out of them.
    real: bool = False

    @property
    def centre(self) -> float:
        """The frequency about which the streams' spectra gather."""
        return 0.0 if self.real else self.drift

    @property
    def rates(self) -> Vector:
        """The radians by which an offset of one period turns each sensor's phasors."""
        return self.fleet.carriers + self.drift * (self.fleet.carriers != 0)

    def quarter_turned(self, rows: Complex) -> Complex:
        """Return the ``rows`` that j times the readings would give."""
        if not self.real:
            return 1j * rows
        sizes = np.repeat(self.fleet.readings, 2 * self.fleet.cycle // self.fleet.factors)
        parts = np.split(rows, np.cumsum(sizes)[:-1])
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return np.vstack([part for real, imaginary in pairs for part in (-imaginary, real)])


def linear_signals(
    fleet: Fleet, window: str | None, *, static: bool = False, centred: bool = True
) -> Signals:
    """With ``centred``, a constant that no carrier turns comes off first: it tells no time."""
    weights = fleet.split(fleet.weights)
    matrices = [w[:, None] * H for w, H in zip(weights, fleet.matrices(), strict=True)]
    samples = [w * block for w, block in zip(weights, fleet.samples(), strict=True)]
    level = np.zeros(fleet.states, dtype=complex)
    if centred and not fleet.carriers.any():
        means = np.concatenate([block.mean(axis=0) for block in samples])
        level = np.linalg.lstsq(np.vstack(matrices), means)[0].astype(complex)
    streams, constant = in_streams(fleet, samples), _held(fleet, [H @ level for H in matrices])
    drift = 0.0 if static else common_drift(fleet)
    return Signals(fleet, window, matrices, streams, constant, level, drift, static)


def linearised_signals(
    fleet: Fleet, window: str | None, states: Complex, offsets: Vector
) -> Signals:
    """Linearise about the mean of a fit's ``states``, (T, n), and subtract what that leaves out."""
    model, time = stacked(fleet.responses), np.arange(len(states))[:, None]
    drift = common_drift(fleet) if window and _blind_to_turns(fleet, states) else 0.0
    states = states * np.exp(-1j * drift * time)
    level = np.average(states, axis=0, weights=taper(window, len(states)) ** 2)
    held, slopes = level, model.slopes(level[None])[0]
    if window is None and len(states) % 2 == 0:
        # At the Nyquist frequency, real and imaginary parts cannot be delayed apart.
        held = level + (-1.0) ** time * np.mean((-1.0) ** time * states, axis=0)
    constant = model.values(level[None])[0]
    left_out = fleet.split((model.values(states) - constant - as_real(states - held) @ slopes.T).T)
    samples = []
    for p, (block, weights) in enumerate(
        zip(fleet.samples(), fleet.split(fleet.weights), strict=True)
    ):
        step, turning = fleet.factors[p], isinstance(fleet.responses[p], Linear)
        steady = block * np.exp(-1j * drift * turning * time[::step])
        rest = delayed(left_out[p].T, offsets[p], periodic=True)[::step]
        samples.append(weights * (steady - rest * np.exp(-1j * fleet.carriers[p] * offsets[p])))
    return Signals(
        fleet,
        window,
        [as_real(slope.T).T for slope in fleet.split(fleet.weights[:, None] * slopes)],
        in_streams(fleet, [as_real(block) for block in samples]),
        _held(fleet, [as_real(part) for part in fleet.split(fleet.weights * constant)]),
        held,
        drift,
        real=True,
    )


def common_drift(fleet: Fleet) -> float:
    """Return the radians by which the phasors turn in a period, or 0 if they share no turn."""
    if not fleet.carriers.any():
        return 0.0
    factor = fleet.factors[fleet.carriers != 0].min()
    chosen = (fleet.carriers != 0) & (fleet.factors == factor)
    blocks = [block for block, taken in zip(fleet.samples(), chosen, strict=True) if taken]
    phasors = np.hstack(blocks) * fleet.weights[chosen[fleet.owner]]
    phasors = phasors * np.hanning(len(phasors) + 2)[1:-1, None] ** 0.5
    step = np.vdot(phasors[:-1], phasors[1:])
    return float(np.angle(step) / factor) if abs(step) > COHERENT * energy(phasors) else 0.0


def needed_window(fleet: Fleet, window: str | None) -> str | None:
    """Return ``window``, unless that is none and the samples plainly do not repeat.

    The jump at the frame's end would then pass for an event that all clocks saw at one time.
    """
    blocks = [w * z for w, z in zip(fleet.split(fleet.weights), fleet.samples(), strict=True)]
    if window is not None or min(map(len, blocks)) < SHORTEST_WINDOW:
        return window
    power = sum(energy(block) / len(block) for block in blocks)
    step = sum(energy(np.diff(block, axis=0)) / (len(block) - 1) for block in blocks)
    jump = sum(energy(block[0] - block[-1]) for block in blocks)
    return "blackman" if step < SMOOTH * power and jump > JUMP * step else None


def _held(fleet: Fleet, readings: list[Complex]) -> Complex:
    """Return each sensor's constant readings for each of its streams, (rows, 1)."""
    counts = fleet.cycle // fleet.factors
    return np.concatenate([np.tile(r, q) for r, q in zip(readings, counts, strict=True)])[:, None]


def _blind_to_turns(fleet: Fleet, states: Complex) -> bool:
    """Whether the nonlinear sensors, as those of power, ignore an angle common to all states."""
    middle = states[len(states) // 2][None]
    return all(
        np.allclose(response.values(middle), response.values(1j * middle), rtol=1e-6, atol=1e-9)
        for response in fleet.responses
        if not isinstance(response, Linear)
    )
