"""From the fits to the tables and the summary that a user reads."""
