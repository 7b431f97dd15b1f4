"""The Hermite sweep, against refitting each size with OpenTURNS. Simulated data. Needs the `bench` extra."""

import numpy as np
import openturns as ot
from common import best_time, print_markdown

from hydroml.learners.base import Box
from hydroml.learners.regression.hermite import Hermite
from hydroml.simulate.francis import model_test

test = model_test(openings=21, speeds=16)
rows = np.random.default_rng(0).permutation(21 * 16)[:329]
points, efficiency = np.column_stack([test["n11"], test["q11"]])[rows], test["efficiency"][rows]


def ours() -> np.ndarray:
    return Hermite(p_max=135).fit(points, efficiency).sweep_.training


def theirs() -> np.ndarray:
    x, y = ot.Sample(Box.around(points).to_unit(points)), ot.Sample(efficiency[:, None])
    basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * 2)
    errors = []
    for p_max in range(3, 136):
        fit = ot.FunctionalChaosAlgorithm(
            x, y, ot.Normal(2), ot.FixedStrategy(basis, p_max + 1), ot.LeastSquaresStrategy()
        )
        fit.run()
        residuals = np.array(fit.getResult().getMetaModel()(x))[:, 0] - efficiency
        errors.append(np.sqrt(np.mean(residuals**2)))
    return np.array(errors)


if __name__ == "__main__":
    ot.Log.Show(ot.Log.NONE)
    # Beyond degree 7 the Hermite design is too ill conditioned for the peer to agree.
    np.testing.assert_allclose(ours()[:33], theirs()[:33], rtol=1e-6)
    own, peer = best_time(ours, 20), best_time(theirs, 2)
    print_markdown(["hydroml, ms", "OpenTURNS, ms", "Ratio"], [[1000 * own, 1000 * peer, peer / own]])
