"""Print numbers with no more digits than they deserve, so that they hold on another machine."""

import math

# Smaller magnitudes are round-off, whose digits differ from one BLAS to the next.
ROUND_OFF = 1e-11
MOST_DIGITS = 5


def rounded(value: float, digits: int = MOST_DIGITS) -> str:
    """Return ``value`` to ``digits`` significant digits."""
    if abs(value) < ROUND_OFF:
        return "0"
    return f"{value:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def supported(value: float, low: float, high: float) -> tuple[str, str, str]:
    """Round a value and its interval at the leading digits of the interval's half-width."""
    half = (high - low) / 2
    if not math.isfinite(half) or half <= 0:
        digits = MOST_DIGITS if half == 0 else 2
        return rounded(value, digits), rounded(low, digits), rounded(high, digits)
    # One digit of the half-width, or two where it starts with a 1 or a 2.
    place = math.floor(math.log10(half / 3))
    # A very narrow interval shows only round-off, which may fall on either side of a power of ten.
    if half < abs(value) * 10.0**-MOST_DIGITS:
        return (rounded(value),) * 3
    return _at_place(value, place), _at_place(low, place), _at_place(high, place)


def _at_place(value: float, place: int) -> str:
    if abs(value) < ROUND_OFF or not math.isfinite(value):
        return rounded(value)
    leading = math.floor(math.log10(abs(value)))
    # The near end of a lopsided interval keeps a digit of its own.
    digits = min(max(leading - place + 1, 1), MOST_DIGITS)
    decimals = digits - 1 - leading
    if -4 <= leading < 5:
        return f"{round(value, decimals):.{max(decimals, 0)}f}"
    return rounded(value, digits)
