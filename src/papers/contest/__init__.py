"""``papers.compare``: any methods on the same draws, each scored against an oracle."""
