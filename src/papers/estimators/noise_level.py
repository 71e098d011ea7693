"""How much larger the noise is than stated, from residuals of which some are gross errors."""

from typing import NamedTuple

import numpy as np

from papers.arrays import Mask, Vector
from papers.estimators.residuals import ResidualAnalysis

# Fewer degrees of freedom than this cannot tell noise from a few bad meters.
LEAST_FREEDOM = 5.0
# Beyond this many deviations lie gross errors; a cut there keeps this share of the variance.
CUT, KEPT_VARIANCE = 3.5, 0.994
MEDIAN_SIZE = 0.6745
# A flag has one price however large the error, so a wider deviation counts only up to this factor.
WIDEST = 20.0
# Many small errors can mimic a factor in this range. They are tried with these shares and sizes.
MIMICKED, MINORITIES, MINORITY_WIDTHS = (1.3, 3.0), (0.1, 0.2, 0.3), (3.0, 5.0)


class NoiseLevel(NamedTuple):
    factor: float
    dof: float
    gain: float
    """By how much it lowers minus twice the log of the readings' probability."""


def sizes_and_freedom(
    analysis: ResidualAnalysis, sigma: Vector, bad: Mask
) -> tuple[Vector, Vector]:
    """Return each reading's normalized residual and 1 - K; a ``bad`` one's, were it put back."""
    variance = np.where(bad, sigma**2 + analysis.fitted_variance, np.inf)
    sizes = np.abs(analysis.residual / np.sqrt(variance) + analysis.normalized)
    freedom = np.where(bad, sigma, 0) ** 2 / variance + analysis.checked * (1 - analysis.leverage)
    return sizes, freedom


def noise_level(sizes: Vector, freedom: Vector, bad: Mask, flag_price: float) -> NoiseLevel | None:
    """Estimate it from :func:`sizes_and_freedom` of some readings, unless they are too few."""
    if freedom.sum() < LEAST_FREEDOM:
        return None
    scale = max(float(np.median(sizes)) / MEDIAN_SIZE, 1e-9)
    for _ in range(5):
        inside = sizes <= CUT * scale
        dof = freedom[inside].sum()
        scale = np.sqrt((freedom * sizes**2)[inside].sum() / dof / KEPT_VARIANCE) + 1e-9
    if dof < LEAST_FREEDOM:
        return None
    # The average flag costs 2 more than the last.
    before = np.where(bad, flag_price + 2, freedom * sizes**2)
    after = np.where(
        inside, freedom * ((sizes / scale) ** 2 + 2 * np.log(min(scale, WIDEST))), before
    )
    return NoiseLevel(float(scale), float(dof), float((before - after).sum()))


def is_mimicked(sizes: Vector, freedom: Vector, factor: float) -> bool:
    """Say whether small errors among sound readings fit better than ``factor`` times the noise.

    The ``sizes`` are those of the fit with that much noise. One that had dropped the largest
    residuals would show a narrow core even where all readings are noisy.
    """
    if not MIMICKED[0] < factor < MIMICKED[1]:
        return False
    stated, freedom = factor * sizes[sizes <= CUT], freedom[sizes <= CUT]
    shares, widths = (grid.reshape(-1, 1) for grid in np.meshgrid(MINORITIES, MINORITY_WIDTHS))
    sound, wide = -(stated**2) / 2, -((stated / widths) ** 2) / 2 - np.log(widths)
    mixed = -2 * np.logaddexp(np.log1p(-shares) + sound, np.log(shares) + wide) @ freedom
    return bool(mixed.min() < freedom @ ((stated / factor) ** 2 + 2 * np.log(factor)))
