"""From a network and a file of readings to the meters to distrust."""
