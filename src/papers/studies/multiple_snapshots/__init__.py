"""Kibria, Kim and Raich: gross errors that stay on the same meters."""
