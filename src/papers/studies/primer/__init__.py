"""Least squares and the residual test, on three buses."""
