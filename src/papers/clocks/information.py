"""Fisher information on the offsets: what can be found, and how well."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from papers.arrays import Complex, Mask, Matrix, Vector
from papers.clocks.spectra import Aliasing, inner

# Eigenvalues of a matrix scaled to a unit diagonal, and squared shares of a unit vector, that are
# smaller than these are round-off.
NULL_EIGENVALUE, NULL_SHARE = 1e-11, 1e-8
# An estimated signal holds noise, which looks like timing information. An offset counts as found
# when its variance is this many times below what that noise alone would suggest.
ABOVE_NOISE = 3.0


@dataclass(frozen=True, eq=False)
class Precision:
    """Cramér-Rao bounds: the least variances that an unbiased estimator can have.

    Infinite entries mark what the data do not determine.

    Attributes
    ----------
    offset_variance : ndarray, shape (P,)
        In Nyquist periods squared; zero for a trusted clock.
    state_variance : ndarray, shape (n,)
        In the state's unit squared, averaged over the frame.
    known_clock_variance : ndarray, shape (n,)
        The same if all offsets were known.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import clocks
    >>> state = np.random.default_rng(0).normal(size=(32, 1))
    >>> sensors = [clocks.Sensor([[1.0]], factor=2) for _ in range(2)]
    >>> clocks.cramer_rao(sensors, state, [0.0, 0.4]).unidentifiable  # no sample is redundant
    (1,)
    """

    offset_variance: Vector
    state_variance: Vector
    known_clock_variance: Vector

    @property
    def unidentifiable(self) -> tuple[int, ...]:
        """The sensors whose offsets cannot be found."""
        return tuple(np.flatnonzero(np.isinf(self.offset_variance)).tolist())

    @property
    def undetermined_states(self) -> tuple[int, ...]:
        """The states that can change without any effect on the samples."""
        return tuple(np.flatnonzero(np.isinf(self.state_variance)).tolist())


def curvature(model: Aliasing, hat: Complex, products: Complex) -> Matrix:
    r"""Return :math:`\mathrm{Re} \sum_k D_k^H (I - \mathrm{hat}) D_k`, of shape (P, P).

    Column p of :math:`D_k` is the drift on sensor p's rows. ``products`` is drift times its
    adjoint. Times :math:`2/\sigma^2`, this is the offsets' information when the state is unknown.
    """
    membership = np.equal.outer(np.arange(model.fleet.size), model.owner).astype(float)
    return membership @ ((np.eye(len(hat)) - hat) * products.conj()).real @ membership.T


def precision(
    model: Aliasing,
    design: Complex,
    drift: Complex,
    variance: float,
    *,
    estimated: float = 0.0,
    overcount: float = 1.0,
) -> Precision:
    """Return the bounds for noise of ``variance`` in each row and bin.

    ``estimated`` is the share of that noise in the signal behind ``drift``: one if it was
    fitted, zero if it is the truth. ``overcount`` is the number of bins to
    one independent bin, which a window and zero padding raise above one.
    """
    fleet, normal = model.fleet, design.conj().T @ design
    state = _Inverse(normal, np.diagonal(normal).real)
    gain = state.inverse @ design.conj().T
    hat, products = design @ gain, drift @ drift.conj().T
    clocks = _offset_inverse(model, hat, products)
    share = np.zeros(fleet.size)
    if estimated and variance > 0:
        carriers = fleet.carriers[model.owner]
        noise = fitted_noise(design, state.inverse, model.frequencies)
        noise += model.bins * hat * np.outer(carriers, carriers)
        apparent = _offset_inverse(model, hat, estimated * variance * noise)
        told = ~apparent.undetermined & (np.diag(apparent.inverse) > 0)
        share[told] = np.diag(clocks.inverse)[told] / np.diag(apparent.inverse)[told]
    unknown = clocks.undetermined | (ABOVE_NOISE * share > 1)
    # That noise scatters an offset without holding it.
    loosened = 1 / (1 - np.minimum(share, 1 / ABOVE_NOISE))
    spread = clocks.inverse * np.outer(loosened, loosened) * overcount * variance / 2
    moved = partial(state_shift, model, gain, products)

    def per_state(values: np.ndarray) -> Vector:
        return values.reshape(fleet.cycle, -1).sum(axis=0)

    periods = fleet.cycle * model.bins
    known = per_state(np.diagonal(state.inverse).real) * variance * model.bins / periods**2
    known[per_state(state.undetermined) > 0] = np.inf
    states = known + per_state(moved(spread)) / periods**2
    dragged = per_state(moved(clocks.null @ clocks.null.T) * np.diagonal(normal).real)
    states[dragged > NULL_SHARE] = np.inf
    return Precision(np.where(unknown, np.inf, np.diag(spread)), states, known)


def fitted_noise(design: Complex, inverse: Complex, frequencies: Matrix) -> Complex:
    """Return the drift's products that unit noise in a fitted spectrum causes in these bins."""
    return design @ (inverse * (frequencies @ frequencies.T)) @ design.conj().T


def state_shift(model: Aliasing, gain: Complex, products: Complex, covariance: Matrix) -> Vector:
    """Return the energy by which offsets with this covariance move each row of the spectrum."""
    return inner(gain, gain @ (products * covariance[np.ix_(model.owner, model.owner)]))


def blind_states(model: Aliasing, offsets: Vector) -> Mask:
    """Mark the states that stay undetermined even if these offsets are known."""
    design = model.design(offsets)
    normal = design.conj().T @ design
    undetermined = _Inverse(normal, np.diagonal(normal).real).undetermined
    return undetermined.reshape(model.fleet.cycle, -1).sum(axis=0) > 0


class _Inverse:
    """A generalised inverse of a Hermitian matrix whose diagonal is on the scale of ``size``."""

    def __init__(self, matrix: np.ndarray, size: Vector, among: Mask | None = None) -> None:
        among = np.ones(len(size), dtype=bool) if among is None else among
        root = np.sqrt(np.where(size > 0, size, 1))
        values, vectors = np.linalg.eigh((matrix / np.outer(root, root))[np.ix_(among, among)])
        vectors, kept = np.eye(len(size))[:, among] @ vectors, values > NULL_EIGENVALUE
        #: The unknowns that some null vector moves.
        self.undetermined: Mask = (np.abs(vectors[:, ~kept]) ** 2).sum(axis=1) > NULL_SHARE
        vectors = vectors / root[:, None]
        self.inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].conj().T
        self.null = vectors[:, ~kept]


def _offset_inverse(model: Aliasing, hat: Complex, products: Complex) -> _Inverse:
    size = model.per_sensor(np.diagonal(products).real)
    # A drift that is round-off beside the others' is none at all.
    size = np.maximum(size, NULL_EIGENVALUE * (size / (1 + model.fleet.carriers**2)).max())
    return _Inverse(curvature(model, hat, products), size, model.fleet.free)
