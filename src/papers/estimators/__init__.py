"""One method a file, on one outer iteration and one result type."""
