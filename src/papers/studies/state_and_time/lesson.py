"""The small example: three sensors read one signal, and the reader's function fits it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd

from papers.arrays import Complex, Vector
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace
from papers.studies.state_and_time.plots import log_axis
from papers.studies.state_and_time.results import INTERPOLATION, ZERO

FACTOR, SAMPLES = 2, 8
PERIODS = FACTOR * SAMPLES
INSTANTS = np.arange(PERIODS, dtype=float)
TIMES = np.arange(-4, 8 * PERIODS - 7) / 8
ITERATIONS = (1, 2, 3, 5, 10, 20, 50, 100)
SENSOR_COLOURS = (style.BLACK, style.VERMILION, style.PINK)
FIT_COLOUR, RIVAL_COLOUR = (style.look(method)["color"] for method in ("g-ao", "interpolation"))
# The slider's noise, and the offsets that it gives the second sensor.
NOISE, NOISE_SEED, SLIDER_OFFSETS = 0.02, 0, np.arange(-10, 11) / 20
TIME_AXIS = "time (periods)"

Signal = Callable[[Vector], Vector]


class Fit(Protocol):
    """From samples (sensor, sample, reading) to states (node, instant, entry) and offsets."""

    def __call__(self, zeta: Vector, /, *, iterations: int = ...) -> tuple[Complex, Vector]: ...


def sampling_times(offsets: Vector) -> Vector:
    """Return when each sensor really samples, with a row for each sensor."""
    return FACTOR * np.arange(SAMPLES) - offsets[:, None]


def between(values: Complex | Vector, times: Vector) -> Vector:
    """Return, at ``times``, the slowest waves through ``values`` spread evenly over the frame."""
    cycles = np.fft.fftfreq(len(values), 1 / len(values))
    waves = np.exp(2j * np.pi * np.outer(times, cycles) / PERIODS)
    return (waves @ np.fft.fft(values)).real / len(values)


def interpolated(samples: Vector, times: Vector) -> Vector:
    """Believe the clocks: average the sensors, and fill in between their samples."""
    return between(samples.mean(axis=0), times)


def error(estimate: Complex | Vector, signal: Signal) -> float:
    """Return the root-mean-square error over the frame, of the worst row if there are several."""
    gap = np.subtract(estimate, signal(INSTANTS))
    return float(np.sqrt(np.mean(np.abs(gap) ** 2, axis=-1)).max())


def figure(fit: Fit, signal: Signal, offsets: Vector) -> Figure:
    """Draw what ``fit`` makes of the samples, and how its offsets get there."""
    times = sampling_times(offsets)
    samples = signal(times)
    states = fit(samples[..., None])[0][..., 0]
    path = np.array([fit(samples[..., None], iterations=count)[1] for count in ITERATIONS])
    drawing, (top, bottom) = style.panels(2, 1, height=5.6, height_ratios=(3, 2))
    top.plot(TIMES, signal(TIMES), color="#CCCCCC", linewidth=6, label="true signal")
    top.plot(TIMES, between(states[0], TIMES), color=FIT_COLOUR, label="G-AO")
    top.plot(TIMES, interpolated(samples, TIMES), "--", color=RIVAL_COLOUR, label=INTERPOLATION)
    for p, colour in enumerate(SENSOR_COLOURS):
        top.plot(times[p], samples[p], "o", color=colour, label=f"sensor {p + 1}")
        bottom.plot(ITERATIONS, path[:, p], "o-", color=colour)
        bottom.axhline(offsets[p], color=colour, linestyle=":")
    top.set(xlabel=TIME_AXIS, ylabel="signal")
    log_axis(bottom, ITERATIONS, "iteration")
    bottom.set_ylabel("offset (periods)")
    style.legend_below(drawing, 3)
    rows = [("G-AO", t, value) for t, value in enumerate(states[0].real)]
    rows += [
        (f"offset {p + 1}", count, found[p])
        for p in range(len(offsets))
        for count, found in zip(ITERATIONS, path, strict=True)
    ]
    data = pd.DataFrame(rows, columns=["curve", "x", "y"]).round(3)
    caption = """Top: the samples at their true times, and the first sensor's copy of the fit.
        Bottom: the offsets after each iteration, and the true ones (dotted)."""
    ours, plain = error(states, signal), error(interpolated(samples, INSTANTS), signal)
    outcome = "recovers" if ours < 0.05 else "misses"
    size = "below 0.001" if ours < 0.001 else f"of {ours:.2g}"
    shows = f"""G-AO {outcome} the signal, with a root-mean-square error {size}. Interpolation,
        which believes the clocks and joins the samples smoothly, has {plain:.2f}."""
    alt = "A signal of two waves with its samples and two fits, and the offsets against iteration."
    return Figure("small_example", drawing, data, caption, alt, shows=shows)


def slider(fit: Fit, signal: Signal, offsets: Vector) -> Slider:
    """Move the second sensor's clock, and fit the same noisy example at each offset."""
    noise = NOISE * np.random.default_rng(NOISE_SEED).normal(size=(len(offsets), SAMPLES))
    times = [sampling_times(np.r_[offsets[0], moved, offsets[2:]]) for moved in SLIDER_OFFSETS]
    samples = [signal(each) + noise for each in times]
    fits = [fit(each[..., None]) for each in samples]
    errors = np.array([error(states[..., 0], signal) for states, _ in fits])
    nothing = np.full(2, error(np.zeros(PERIODS), signal))
    frames = []
    for i, (states, found) in enumerate(fits):
        moved, still = SLIDER_OFFSETS[i], [0, 2]
        traces = [
            Trace("truth", TIMES, signal(TIMES), "dashed", style.BLACK),
            Trace("G-AO", TIMES, between(states[0, :, 0], TIMES), "line", FIT_COLOUR),
            Trace("sensors 1, 3", times[i][still], samples[i][still], "points", style.BLACK),
            Trace("sensor 2", times[i][1], samples[i][1], "points", style.VERMILION),
            Trace("G-AO", SLIDER_OFFSETS, errors, "line", FIT_COLOUR, 1),
            Trace(ZERO, SLIDER_OFFSETS[[0, -1]], nothing, "dashed", style.GREY, 1),
            Trace("this offset", [moved], [errors[i]], "rings", style.VERMILION, 1),
        ]
        second, third = np.round(found[1:], 2) + 0.0
        reading = f"""Offsets found: {second:.2f} for sensor 2 and {third:.2f} for sensor 3 (truly
            {offsets[2]:.2f}). The RMS error is {errors[i]:.2f}."""
        frames.append(Frame(moved, traces, reading))
    return Slider(
        "offset_slider",
        "offset of sensor 2",
        frames,
        [
            Panel(TIME_AXIS, "signal"),
            Panel(
                "offset of sensor 2 (periods)",
                "RMS error",
                y_range=(-0.1, 1.1 * max(*nothing, *errors)),
            ),
        ],
        caption=f"""The same example with noise of standard deviation {NOISE}. Top: the fit. Bottom:
            its root-mean-square (RMS) error at each offset.""",
        alt="The fitted signal and its error, as the second sensor's clock is moved.",
        shows=_peaks(errors, offsets),
        start=int(np.abs(SLIDER_OFFSETS - offsets[1]).argmin()),
        unit="periods",
    )


def _peaks(errors: Vector, offsets: Vector) -> str:
    first, third = (errors[np.abs(SLIDER_OFFSETS - offsets[p]).argmin()] for p in (0, 2))
    moral = "Clocks that differ help the fit. " * bool(min(first, third) > 3 * errors.min())
    return f"""{moral}The RMS error is {errors.min():.2f} at best, but {first:.2f} when sensor 2 is
        in step with sensor 1, and {third:.2f} when it is in step with sensor 3."""
