import numpy as np
import pandas as pd
import pytest
import torch

from hydroml.learners.reduction.factors import Factors, long_enough, scree_count
from hydroml.learners.regression.trees import RandomisedTrees
from support import public_data


def printed(text, title):
    """A table of numbers as PSPP printed it."""
    lines = text.split(f"Table: {title}\n")[1].split("\n\n")[0].strip().split("\n")
    return np.array([line.split(",")[1:] for line in lines if not line.startswith(",")], dtype=float)


def two_factors(rows=200, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, 2)).repeat(3, axis=1) + 0.3 * random.normal(size=(rows, 6))


def test_eigenvalues_and_loadings_are_those_that_pspp_prints():
    folder = public_data("factor-tables")
    text = (folder / "hsb2_expected.txt").read_text()
    factors = Factors.of(pd.read_csv(folder / "hsb2.csv").to_numpy(), 2)
    np.testing.assert_allclose(factors.eigenvalues, [3.381, 0.557, 0.407, 0.356, 0.299], atol=1e-3)
    np.testing.assert_allclose(factors.loadings, printed(text, "Rotated Component Matrix"), atol=1e-3)
    np.testing.assert_allclose(
        np.abs(factors.principal), np.abs(printed(text, "Component Matrix")), atol=1e-3
    )
    np.testing.assert_allclose((factors.loadings**2).sum(1), printed(text, "Communalities")[:, 1], atol=1e-3)


def test_kmo_and_bartlett_are_those_that_pspp_prints():
    correlation = pd.read_csv(public_data("factor-tables") / "kmo_correlation_n476.csv", index_col=0)
    noise = np.random.default_rng(0).normal(size=(476, 6))
    rows = np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.cholesky(correlation).T
    found = Factors.of(rows).adequacy()
    assert (found.kmo, found.chi_square, found.degrees) == pytest.approx((0.730, 602.673, 15), abs=1e-3)
    assert found.p_value < 5e-4


def test_the_pelton_papers_scree_plot_gives_three_factors():
    values = [8.201, 3.334, 2.603, 0.506, 0.267, 0.242, 0.183, 0.131, 0.093, 0.047, 0.026, 0.007]
    assert scree_count(np.array(values)) == 3


def test_the_pelton_papers_table_3_drops_rotor_mode_2_and_bucket_passing():
    table = {
        "ff": [-0.4337, 0.1769, 0.3147],
        "2ff": [0.0387, -0.0440, -0.8386],
        "3ff": [-0.3144, 0.8485, 0.3779],
        "RoM1": [-0.2751, 0.9032, 0.3218],
        "RoM2": [0.0368, 0.4883, 0.0200],
        "RoM3": [-0.4351, 0.2472, 0.3843],
        "fb": [-0.0392, 0.1362, 0.2187],
        "2fb": [-0.4199, 0.5066, 0.7337],
        "3fb": [0.9085, 0.0224, -0.0414],
        "RuM1": [-0.4024, 0.6606, 0.5677],
        "RuM2": [0.8938, -0.1856, -0.2492],
        "RuM3": [0.8416, -0.1578, -0.0389],
    }
    assert np.array(list(table))[~long_enough(np.array(list(table.values())))].tolist() == ["RoM2", "fb"]


def test_a_constant_or_repeated_input_changes_no_other_loading():
    x = two_factors()
    plain, padded = Factors.of(x), Factors.of(np.column_stack([x, np.full(200, 0.1), -3 * x[:, 0]]))
    assert plain.count == 2
    np.testing.assert_allclose(padded.loadings, [*plain.loadings, [0, 0], -plain.loadings[0]], atol=1e-9)
    assert padded.kept().tolist() == [True] * 6 + [False, True]
    assert padded.adequacy().kmo == pytest.approx(plain.adequacy().kmo)


def test_more_inputs_than_rows_give_loadings_but_no_kmo():
    factors = Factors.of(np.hstack([two_factors(12)] * 8) + np.random.default_rng(1).normal(0, 0.1, (12, 48)))
    assert (len(factors.eigenvalues), factors.adequacy(), factors.kept().all()) == (11, None, True)
    assert (np.linalg.norm(factors.loadings, axis=1) <= 1 + 1e-9).all()


def test_the_order_of_the_columns_changes_no_factor():
    x, order = two_factors(), [4, 0, 5, 2, 1, 3]
    np.testing.assert_allclose(Factors.of(x[:, order]).loadings, Factors.of(x).loadings[order], atol=1e-5)


def test_the_walk_through_the_trees_is_scikit_learns_even_on_a_threshold():
    x = two_factors()
    trees = RandomisedTrees(20).fit(x, np.sin(x[:, 0]) + x[:, 4])
    roots = np.array([tree.tree_.threshold[0] for tree in trees.forest_.estimators_])
    rows = np.vstack([x, 9 * x, trees.x_box_.from_unit(roots[:, None].repeat(6, axis=1))])
    np.testing.assert_allclose(trees.to_torch()(torch.from_numpy(rows)), trees.predict(rows), atol=1e-12)
