"""Wai and Scaglione: consensus on state and time."""
