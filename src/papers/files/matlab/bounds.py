"""How much a script may ask for."""

import math

from papers.errors import InputError

# A row of plain numbers is one token.
MOST_TOKENS = 2_000_000
MOST_BRACKETS = 32
MOST_DEPTH = 100
MOST_STEPS = 2_000_000
# Of all loops together.
MOST_PASSES = 100_000
# All that are ever made, which bounds both time and memory.
MOST_NUMBERS = 100_000_000


class ScriptError(ValueError):
    """A statement cannot be evaluated. Whoever catches this adds the line."""


def refusal(line: int, cause: object) -> InputError:
    return InputError(f"line {line}: {cause}")


def check_depth(depth: int) -> None:
    if depth > MOST_DEPTH:
        raise ScriptError(f"it is nested more than the limit of {MOST_DEPTH} deep")


class Budget:
    def __init__(self) -> None:
        self._steps, self._passes, self._numbers = 0, 0, 0.0

    def step(self) -> None:
        self._steps += 1
        if self._steps > MOST_STEPS:
            raise ScriptError(f"the file takes more than the limit of {MOST_STEPS:,} steps")

    def repeat(self, passes: int) -> None:
        self._passes += passes
        if self._passes > MOST_PASSES:
            raise ScriptError(f"the loops make more than the limit of {MOST_PASSES:,} passes")

    def allow(self, *shape: float) -> None:
        """Count an array, before it is made. An empty one counts by its other sides."""
        self._numbers += math.prod(max(float(side), 1) for side in shape)
        if not self._numbers <= MOST_NUMBERS:
            raise ScriptError(f"the file makes more than the limit of {MOST_NUMBERS:,} numbers")
