"""Xu, Wang and Tang (2011), "Sparse Recovery from Nonlinear Measurements"."""
