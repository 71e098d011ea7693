"""The answer of the readings to a change of one branch, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from papers.grid import GridModel, Kind, angles, flows, full_metering, load_case
from papers.grid.sensitivity import end_power_jacobian, end_powers, power_slopes, terminals

STEP = 1e-6


def random_complex(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("branch", [0, 5, 13, 16])
def test_slopes_predict_every_kind_of_reading(branch):
    case = load_case("case14")
    network, voltage = case.network, case.voltages
    every = range(network.n_branches)
    ends = flows(every, kinds="p") + flows(every, "to", kinds="p")
    meters = full_metering(network) + angles(range(network.n_buses))
    for kind in (Kind.I, Kind.IA, Kind.PHI, Kind.PF):
        meters += ends.reading(kind)
    change = np.zeros_like(network.admittance)
    change[branch] = random_complex(np.random.default_rng(branch), 2, 2)

    def read(step):
        model = GridModel(replace(network, admittance=network.admittance + step * change), meters)
        return model.h(model.state(voltage))

    # More power into an end is also more power injected at its bus.
    added = end_powers(change[branch], voltage[network.ends[branch]]).view(complex)
    power = np.zeros(network.n_buses + 2 * network.n_branches, complex)
    power[network.ends[branch]] = added
    power[network.n_buses + 2 * branch + np.arange(2)] = added
    slopes = power_slopes(network, meters, voltage)
    predicted = (slopes.conj() * power[terminals(meters, network.n_buses)]).real
    assert np.count_nonzero(predicted) == 16
    differences = (read(STEP) - read(-STEP)) / (2 * STEP)
    np.testing.assert_allclose(predicted, differences, rtol=1e-5, atol=1e-6)


def test_a_current_of_zero_has_no_slope():
    network = load_case("case14").network
    idle = replace(network, admittance=np.zeros_like(network.admittance))
    for kind in (Kind.I, Kind.IA, Kind.PHI, Kind.PF):
        meters = flows([0], kinds="p").reading(kind)
        assert power_slopes(idle, meters, np.ones(network.n_buses, complex)) == 0


def test_the_powers_of_two_ports_and_their_jacobian():
    rng = np.random.default_rng(0)
    admittances, state = random_complex(rng, 3, 2, 2), np.array([0.2, -0.1, 1.05, 0.93])

    def voltage(x):
        return x[2:] * np.exp(1j * x[:2])

    for y in admittances:
        (u, v), powers = voltage(state), end_powers(y, voltage(state))
        start, end = u * np.conj(y[0, 0] * u + y[0, 1] * v), v * np.conj(y[1, 0] * u + y[1, 1] * v)
        np.testing.assert_allclose(powers, [start.real, start.imag, end.real, end.imag])
        differences = [
            end_powers(y, voltage(state + step)) - end_powers(y, voltage(state - step))
            for step in STEP * np.eye(4)
        ]
        expected = np.transpose(differences) / (2 * STEP)
        np.testing.assert_allclose(end_power_jacobian(y, voltage(state)), expected, atol=1e-8)
