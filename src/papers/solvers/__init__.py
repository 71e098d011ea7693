"""Convex subproblems and factorisations; nothing here knows a grid."""
