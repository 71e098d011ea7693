"""From a user's network and tables to checked readings on a model."""
