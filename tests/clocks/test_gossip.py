import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers import InputError, clocks
from papers.clocks.alternation import FIRST_RIDGE, RIDGE_DECAY


@given(st.integers(1, 9), st.integers(0, 99), st.sampled_from(["metropolis", "pairwise"]))
def test_gossip_keeps_the_sum_and_reaches_the_mean(size, seed, scheme):
    tree = nx.random_labeled_tree(size, seed=seed)
    values = np.random.default_rng(seed).normal(size=(size, 2)) * (1 + 1j)
    few, many = (clocks.Gossip(tree, rounds, scheme).average(values) for rounds in (2, 2500))
    np.testing.assert_allclose(few.sum(axis=0), values.sum(axis=0), atol=1e-12)
    np.testing.assert_allclose(many - values.mean(axis=0), 0, atol=1e-6)


def test_a_ring_has_the_known_eigenvalues_and_message_counts():
    ring, gap = nx.cycle_graph(9), 2 - 2 * np.cos(2 * np.pi / 9)
    everyone, pairs = clocks.Gossip(ring, 4), clocks.Gossip(ring, 4, "pairwise")
    assert everyone.second_eigenvalue == pytest.approx(1 - gap / 3)
    assert pairs.second_eigenvalue == pytest.approx(1 - gap / 18)
    assert (everyone.messages, pairs.messages) == (72, 8)


def test_random_links_average_to_the_expected_matrix():
    gossip = clocks.Gossip(nx.star_graph(3), 1, "pairwise")
    exchanges = gossip.exchanges()
    drawn = np.mean([next(exchanges) for _ in range(3000)], axis=0)
    np.testing.assert_allclose(drawn, gossip.weights, atol=0.02)


def test_numbered_nodes_are_sensors_whatever_their_order():
    weights = clocks.Gossip(nx.Graph([(2, 0), (0, 1)]), 1).weights
    assert weights[1, 2] == 0 < weights[0, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((nx.Graph([(0, 1), (2, 3)]), 1), r"disconnected.*\[2, 3\]"),
        ((nx.DiGraph([(0, 1)]), 1), "undirected"),
        ((np.ones((2, 2)), 1), "networkx"),
        ((nx.path_graph(2), 0), "rounds"),
        ((nx.path_graph(2), 1, "shouting"), "scheme"),
    ],
)
def test_bad_gossip_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        clocks.Gossip(*arguments)


def test_the_graph_must_match_the_sensors(planted):
    with pytest.raises(InputError, match="3 nodes for 6 sensors"):
        clocks.alternate(planted().sensors, clocks.Gossip(nx.path_graph(3), 1))
    with pytest.raises(InputError, match="must be Gossip"):
        clocks.alternate(planted().sensors, nx.path_graph(6))


def iterates(sensors, gossip, count, **options):
    seen = []
    # A few iterations fit too badly to certify the offsets.
    with warnings.catch_warnings(action="ignore", category=clocks.UnidentifiableWarning):
        fit = clocks.alternate(
            sensors, gossip, window=None, tolerance=0, max_iterations=count,
            monitor=lambda *iterate: seen.append(iterate), **options,
        )  # fmt: skip
    return *seen[-1], fit.messages


@pytest.mark.parametrize("factors", [(2,) * 5, (1, 2, 3, 2, 3)])
def test_g_ao_equals_agents_that_only_pass_messages(planted, textbook, factors):
    sensors = planted(factors=factors, readings=[3, 2, 4, 3, 3], cycles=4).sensors
    sensors[2] = replace(sensors[2], carrier=0.7)
    graph, start = nx.lollipop_graph(3, 2), np.linspace(0, 0.3, 5)
    ridges = FIRST_RIDGE * RIDGE_DECAY ** np.arange(3)
    expected = textbook.gossip_alternation(sensors, graph, 2, start, 1e-4, ridges, 4)
    actual = iterates(sensors, clocks.Gossip(graph, 2), 3, start=start, step=1e-4)
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_news_travels_one_link_per_round(planted):
    sensors, gossip = planted(factors=(2,) * 7).sensors, clocks.Gossip(nx.path_graph(7), 2)
    altered = [*sensors[:6], replace(sensors[6], samples=3 * sensors[6].samples[::-1])]
    for count, untouched in [(1, 4), (2, 2)]:
        (states, offsets, _), (others, moved, _) = (
            iterates(given, gossip, count) for given in (sensors, altered)
        )
        np.testing.assert_array_equal(states[:untouched], others[:untouched])
        np.testing.assert_array_equal(offsets[:untouched], moved[:untouched])
        assert np.abs(states[untouched] - others[untouched]).max() > 1e-8


@pytest.mark.filterwarnings("ignore:.*ended early")
@pytest.mark.parametrize(("rounds", "scheme"), [(60, "metropolis"), (400, "pairwise")])
def test_much_gossip_gives_the_centralised_fit(planted, rounds, scheme):
    sensors = planted().sensors
    options = {"window": None, "tolerance": 0, "max_iterations": 25}
    gossip = clocks.Gossip(nx.cycle_graph(6), rounds, scheme)
    central, spread = (clocks.alternate(sensors, g, **options) for g in (None, gossip))
    np.testing.assert_allclose(spread.offsets, central.offsets, atol=1e-7)
    np.testing.assert_allclose(spread.node_states[3], central.state, atol=1e-6)
