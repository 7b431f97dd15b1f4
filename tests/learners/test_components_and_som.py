import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.decomposition import PCA

from hydroml.learners.reduction.components import PrincipalComponents
from hydroml.learners.reduction.som import SelfOrganisingMap
from support import public_data


def correlated(inputs, rows=300):
    random = np.random.default_rng(1)
    return random.normal(size=(rows, inputs)) @ random.normal(size=(inputs, inputs))


def test_eigenvalues_and_loadings_are_those_that_pspp_prints():
    marks = pd.read_csv(public_data("factor-tables") / "hsb2.csv").to_numpy()
    two = PrincipalComponents(2).fit(marks)
    np.testing.assert_allclose(two.eigenvalues_, [3.381, 0.557, 0.407, 0.356, 0.299], atol=6e-4)
    np.testing.assert_allclose(two.loadings_[:, 0], [0.858, 0.824, 0.844, 0.801, 0.783], atol=6e-4)
    np.testing.assert_allclose(-two.loadings_[:, 1], [0.020, -0.155, 0.195, 0.456, -0.536], atol=6e-4)
    assert PrincipalComponents().fit(marks).count_ == 1
    assert PrincipalComponents(0.8).fit(marks).count_ == 3


def test_scores_are_those_of_scikit_learn_in_numpy_and_in_torch():
    x = correlated(5)
    ours = PrincipalComponents(3, standardise=False).fit(x)
    np.testing.assert_allclose(np.abs(ours.transform(x)), np.abs(PCA(3).fit_transform(x)), atol=1e-9)
    np.testing.assert_allclose(ours.to_torch()(torch.tensor(x)), ours.transform(x), atol=1e-12)


@pytest.mark.parametrize("inputs", [2, 6])
def test_the_order_of_rows_and_columns_changes_no_sign(inputs):
    x = correlated(inputs)
    first, second = PrincipalComponents(inputs).fit(x), PrincipalComponents(inputs).fit(x[::-1, ::-1])
    np.testing.assert_allclose(first.loadings_, second.loadings_[::-1], atol=1e-9)


def test_a_constant_input_loads_on_nothing():
    fitted = PrincipalComponents(9).fit(np.column_stack([correlated(3), np.full(300, 0.1)]))
    assert fitted.count_ == 3
    np.testing.assert_allclose(fitted.loadings_[3], 0, atol=1e-12)


@pytest.mark.parametrize(("columns", "rows"), [(4, 3), (3, 4), (7, 5)])
def test_a_map_that_is_not_square_has_hexagonal_neighbours(columns, rows):
    som = SelfOrganisingMap(columns, rows).fit(correlated(3))
    assert len(som.neighbours_) == rows * (columns - 1) + (rows - 1) * (2 * columns - 1)
    node = columns + 1  # second in the second row, which is shifted to the right
    around = set(som.neighbours_[(som.neighbours_ == node).any(axis=1)].ravel()) - {node}
    assert around == {1, 2, node - 1, node + 1, node + columns, node + columns + 1}


def test_a_map_of_a_flat_sheet_keeps_its_order_whatever_the_seed_or_column_order():
    x = np.random.default_rng(0).uniform(-1, 1, (1000, 2)) * [1.5, 1]
    som = SelfOrganisingMap(8, 5).fit(x)
    assert som.errors(x)["topographic_error"] < 0.1
    assert som.errors(x)["quantisation_error"] < 0.18  # a perfect lattice of 40 cells on this area has 0.146
    np.testing.assert_allclose(SelfOrganisingMap(8, 5).fit(x[:, ::-1]).codebook_[:, ::-1], som.codebook_)
    assert np.abs(SelfOrganisingMap(8, 5, seed=5).fit(x).codebook_ - som.codebook_).mean() < 0.15
    np.testing.assert_array_equal(som.to_torch()(torch.tensor(x)), som.predict(x))


def test_a_ridge_in_the_u_matrix_parts_two_clusters():
    x = np.random.default_rng(0).normal(size=(400, 4)) + np.repeat([[0], [10]], 200, axis=0)
    som = SelfOrganisingMap().fit(x)
    side = som.codebook_.mean(axis=1)[som.neighbours_] > 5
    across = side[:, 0] != side[:, 1]
    assert som.distances_[across].mean() > 3 * np.median(som.distances_[~across])
