"""Read networks and readings as people save them, and write output safely."""
