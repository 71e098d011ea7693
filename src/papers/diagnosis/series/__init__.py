"""Take a series of any length through the estimation, a chunk of snapshots at a time."""
