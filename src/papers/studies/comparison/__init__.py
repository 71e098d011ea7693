"""All methods on the same data, and the book's own estimator for bad data with bad clocks."""
