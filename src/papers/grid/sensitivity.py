"""How the readings answer a change of one branch: more power into its ends, at the same state."""

import numpy as np

from papers.arrays import Complex, Indices, Matrix
from papers.grid.meters import Kind, Meters, Place
from papers.grid.network import Network

# In per unit. So small a flow has no direction.
NO_POWER = 1e-12
_BY_POWER = np.array([0, 0, 1, 1j, 0, 0, 0, 0])


def power_slopes(network: Network, meters: Meters, voltage: Complex) -> Complex:
    """Return each meter's derivative by P, plus j times that by Q, at its bus or branch end."""
    slopes = _BY_POWER[meters.kind]
    rows = np.flatnonzero(meters.kind >= Kind.I)
    if not len(rows):
        return slopes
    kind, branch, end = meters.kind[rows], meters.index[rows], meters.place[rows] - Place.FROM
    ends = voltage[network.ends[branch]]
    current = (network.admittance[branch, end] * ends).sum(axis=1)
    power = ends[np.arange(len(rows)), end] * current.conj()
    size = np.where(np.abs(power) > NO_POWER, np.abs(power), np.inf)
    factor = np.select(
        [kind == Kind.I, kind == Kind.IA, kind == Kind.PHI],
        [np.abs(current), -1j, 1j],
        -1j * np.sign(power.real) * power.imag / size,
    )
    slopes[rows] = factor * power / size**2
    return slopes


def terminals(meters: Meters, n_nodes: int) -> Indices:
    """Number the places of the meters: the nodes, and then both ends of each branch."""
    ends = n_nodes + 2 * meters.index + meters.place - Place.FROM
    return np.where(meters.place == Place.BUS, meters.index, ends)


def end_powers(admittance: Complex, voltage: Complex) -> Matrix:
    """Return P and Q into the from end, and then the to end, of two-ports of shape (..., 2, 2)."""
    return (voltage * (admittance @ voltage).conj()).view(float)


def end_power_jacobian(admittance: Complex, voltage: Complex) -> Matrix:
    """Return the (4, 4) derivative of those of one two-port by both angles, then magnitudes."""
    terms = voltage[:, None] * (admittance * voltage).conj()
    own = np.diag(terms.sum(axis=1))
    slopes = np.concatenate([1j * (own - terms), (own + terms) / np.abs(voltage)], axis=1)
    return np.ascontiguousarray(slopes.T).view(float).T
