"""Evaluate the small part of MATLAB in which case files are written. Nothing is executed."""
