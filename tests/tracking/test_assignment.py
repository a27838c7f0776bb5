import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from edgemon.tracking.assignment import cheapest_assignment


@settings(max_examples=200)
@given(rows=st.integers(1, 30), columns=st.integers(1, 30), seed=st.integers(0, 999), ties=st.booleans())
def test_it_costs_what_scipys_does(rows, columns, seed, ties):
    cost = np.random.default_rng(seed).uniform(0, 4, (rows, columns))
    cost = np.minimum(cost.round(1), 2) if ties else cost
    chosen_rows, chosen_columns = zip(*cheapest_assignment(cost), strict=True)
    assert len(set(chosen_rows)) == len(set(chosen_columns)) == len(chosen_rows) == min(rows, columns)
    assert cost[chosen_rows, chosen_columns].sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum())
