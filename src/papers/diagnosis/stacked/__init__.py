"""Estimate the ordinary snapshots of a series together. Each gets the answer that it gets alone."""
