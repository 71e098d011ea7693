"""``papers.compare``: check what the user asks for, and hand the trials to the workers."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import cloudpickle
import pandas as pd

from papers.arrays import whole_number
from papers.contest.comparison import Comparison
from papers.contest.entrants import entrant
from papers.contest.scenario import Scenario, as_scenario
from papers.contest.shipping import sent_whole
from papers.contest.trial import Trial, benches, naming
from papers.errors import InputError
from papers.files.network import read_network
from papers.lab.monte_carlo import Experiment, side_by_side
from papers.quiet import keeping_filters

# One name gives every call, network and scenario the same random streams.
STREAM = "compare"


@keeping_filters
def compare(
    methods: Any,
    networks: Any = "case14",
    scenarios: Any = "random",
    trials: int = 200,
    seed: int = 0,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Run estimators on the same simulated readings, and score each against an oracle.

    Each of the first three arguments is a dict from labels to entries, a list, or one entry. A draw
    depends on its network, scenario, seed and number alone, so results from several calls compare.

    Parameters
    ----------
    methods : dict, list, str or callable
        A method of :func:`papers.estimate` by name, which runs as it does there; a rival by name;
        or a function ``f(model, y, sigma, x0)`` that returns a state of shape (n,) or a
        :class:`Fit`. An exception, or a result that is no such state, counts as a failure.
    networks : dict, list, str or pandapowerNet
        A pandapower network, which is left as it is, or what :func:`papers.read_network` takes.
    scenarios : dict, list, str, callable or Scenario
        A name from the manual's page on comparing, a :class:`Scenario`, or the function of one.
    trials : int
        The number of draws of each scenario on each network.
    seed : int
        Fixes the draws.
    jobs : int, optional
        How many processes share the trials; by default, one for each core. With 1 they run in this
        process. It changes no result but the times.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then take the place of ``jobs``.

    Returns
    -------
    Comparison
        Its ``table`` has a row for each network, scenario and method, and its ``figure`` draws it.

    Raises
    ------
    InputError
        For an unknown name, a network without a power flow, or a scenario that it has no place for.

    Examples
    --------
    >>> import papers
    >>> def idle(model, y, sigma, x0):
    ...     return x0
    >>> result = papers.compare({"idle": idle, "ours": "robust"}, "case9", trials=9, jobs=1)
    >>> (result.table.set_index("method")["error_ratio"] < 2).to_dict()
    {'idle': False, 'ours': True}
    """
    methods = _labelled("methods", methods)
    entrants = {label: entrant(each) for label, each in methods.items()}
    worlds = {label: as_scenario(each) for label, each in _labelled("scenarios", scenarios).items()}
    count = whole_number("trials", trials)
    if isinstance(seed, bool) or not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}, but it must be an integer from 0 up")
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or scheduler, not both")
    cores = None if jobs is None else whole_number("jobs", jobs)
    experiments = []
    for label, given in _labelled("networks", networks).items():
        with naming(f"network {label!r}"):
            net = read_network(given) if isinstance(given, str | PathLike) else given
            metered = benches(net, worlds)
        trial = Trial(label, cloudpickle.dumps(net), worlds, metered, entrants)
        experiments.append(Experiment(STREAM, trial, count))
    with sent_whole([*methods.values(), *(world.fault for world in worlds.values())]):
        frames = side_by_side(experiments, int(seed), cores, scheduler)
    return Comparison(pd.concat(frames, ignore_index=True))


def _labelled(argument: str, given: Any) -> dict[Any, Any]:
    is_net = isinstance(given, Mapping) and isinstance(given.get("bus"), pd.DataFrame)
    if isinstance(given, Mapping) and not is_net:
        found = dict(given)
    else:
        several = isinstance(given, Iterable) and not (is_net or isinstance(given, str))
        found = {}
        for each in given if several else [given]:
            if (label := _label(each)) in found:
                raise InputError(
                    f"two of the {argument} are called {label!r}; give them labels in a dict"
                )
            found[label] = each
    if not found:
        raise InputError(f"there are no {argument}")
    for label in found:
        if not isinstance(label, str | Integral):
            raise InputError(f"the label {label!r} of the {argument} must be text or an integer")
    return found


def _label(entry: Any) -> str:
    if isinstance(entry, Scenario):
        return _label(entry.fault)
    if isinstance(entry, Mapping):
        return str(entry.get("name") or "network")
    if callable(entry):
        return str(getattr(getattr(entry, "func", entry), "__name__", type(entry).__name__))
    return str(entry)
