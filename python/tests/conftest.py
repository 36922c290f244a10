import numpy as np
import pandas as pd
import pytest
from support import TRIAL


@pytest.fixture
def trial():
    return pd.read_csv(TRIAL, float_precision="round_trip")


@pytest.fixture
def line():
    """A matrix, responses and weights."""
    random = np.random.default_rng(1)
    x = random.normal(size=(300, 4)) * (random.random((300, 4)) < 0.6)
    return x, 1 + x @ [0.5, -1, 0, 2] + random.normal(size=300), random.uniform(0.5, 2, 300)
