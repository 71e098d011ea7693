"""Xu, Wang and Tang (2011), "On State Estimation with Bad Data Detection"."""
