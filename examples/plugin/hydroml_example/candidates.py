"""A candidate that any study file can name as `cubic-ridge`, once this package is installed."""

from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

CUBIC_RIDGE = make_pipeline(PolynomialFeatures(3), RidgeCV(alphas=(1e-6, 1e-4, 1e-2, 1.0)))
