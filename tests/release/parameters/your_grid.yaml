seed: 0
trials: null
network: case_ieee30
readings: null
method: robust
error_size: 10.0
