"""A masked entry never counts as its fill value."""

import numpy as np
import pytest

import papers
from papers import bounds, clocks

H = np.array([[1.0, 0], [0, 1], [1, 1], [1, 2], [2, 1]])
MODEL = papers.FunctionModel(lambda x: H @ x)
PROBLEM = {"y": H @ [1, 2], "sigma": np.full(5, 0.1), "x0": np.zeros(2)}
SENSORS = [clocks.Sensor([[1.0]]), clocks.Sensor([[2.0]])]
METHODS = "wls", "lnr", "lav", "lnet", "robust", "row_sparse", "nonlinear_mixed_norm"
CALLS = {
    **{name: (getattr(papers, name), {"model": MODEL}, PROBLEM) for name in METHODS},
    "mixed_norm": (papers.mixed_norm, {"lam": 2}, {"H": H, "y": PROBLEM["y"]}),
    "path": (papers.mixed_norm_path, {"H": H, "y": PROBLEM["y"]}, {"lams": np.ones(2)}),
    "l0": (papers.l0_decode, {}, {"model": H, "y": PROBLEM["y"]}),
    "balance": (bounds.balance_constant, {}, {"H": H, "support": np.array([0])}),
    "sensor": (clocks.Sensor, {}, {"model": H, "samples": H.T, "sigma": np.ones(5)}),
    "sample": (clocks.sample, {"sensors": SENSORS}, {"state": H[:, :1], "offsets": np.zeros(2)}),
}


def first_masked(array):
    return np.ma.array(array, mask=np.arange(array.size).reshape(array.shape) == 0)


@pytest.mark.parametrize(
    ("call", "name"), [(call, name) for call in CALLS for name in CALLS[call][2]]
)
def test_a_masked_entry_is_refused_and_an_empty_mask_is_not(call, name):
    function, others, arrays = CALLS[call]
    function(**others, **arrays | {name: np.ma.array(arrays[name])})
    masked = first_masked(arrays[name])
    for given in (masked, list(masked)):
        with pytest.raises(papers.InputError, match="masked"):
            function(**others, **arrays | {name: given})


@pytest.mark.parametrize(
    "functions", [(lambda x: first_masked(H @ x),), (lambda x: H @ x, lambda x: first_masked(H))]
)
def test_a_model_may_not_return_one(functions):
    with pytest.raises(papers.InputError, match="masked"):
        papers.wls(papers.FunctionModel(*functions), **PROBLEM)
