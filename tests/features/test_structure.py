import numpy as np

from massflow.core.units import Width
from massflow.tables.compound import Compound
from massflow.tables.structure import most_structured
from massflow.tables.table import FeatureTable


def test_a_gradient_comes_before_noise_and_flat_images_come_last():
    places = np.array([(x, y, 1) for y in range(6) for x in range(6)])
    noise = np.random.default_rng(0).random(36)
    flat = np.outer(np.ones(36), np.linspace(1000, 9000, 20))
    areas = np.column_stack([flat, noise, places[:, 0]]).astype(np.float32)
    compounds = tuple(Compound(str(i), 100 + i, Width(0.1)) for i in range(22))
    table = FeatureTable(areas, places, compounds, ("ok",) * 22, {})
    assert most_structured(table, 2).tolist() == [21, 20]
