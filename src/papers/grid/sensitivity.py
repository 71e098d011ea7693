"""How the readings answer a change of one branch: more power into its ends, at the same state."""

import numpy as np

from papers.arrays import Complex, Indices, Matrix, Vector
from papers.compiled import compiled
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


@compiled
def end_powers(admittance: Complex, voltage: Complex) -> Vector:
    """Return P and Q into the from end, and then the to end, of a two-port."""
    powers = np.zeros(4)
    for end in range(2):
        current = admittance[end, 0] * voltage[0] + admittance[end, 1] * voltage[1]
        power = voltage[end] * current.conjugate()
        powers[2 * end], powers[2 * end + 1] = power.real, power.imag
    return powers


@compiled
def end_power_jacobian(admittance: Complex, voltage: Complex) -> Matrix:
    """Return the (4, 4) derivative of those by both angles, and then both magnitudes."""
    jacobian = np.zeros((4, 4))
    for end in range(2):
        for other in range(2):
            term = voltage[end] * (admittance[end, other] * voltage[other]).conjugate()
            for bus, turn in ((end, 1.0), (other, -1.0)):
                jacobian[2 * end, bus] -= turn * term.imag
                jacobian[2 * end + 1, bus] += turn * term.real
                jacobian[2 * end, 2 + bus] += term.real / abs(voltage[bus])
                jacobian[2 * end + 1, 2 + bus] += term.imag / abs(voltage[bus])
    return jacobian
