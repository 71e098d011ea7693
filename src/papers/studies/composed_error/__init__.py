"""Bretas and Bretas (2018): the innovation index and the largest normalized error test."""
