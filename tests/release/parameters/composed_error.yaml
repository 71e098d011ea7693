seed: 0
trials: null
network: case14
metering: one_end
share: 0.01
floor: 0.0001
sigma: 0.01
threshold: 3.0
alpha: 0.05
error_sizes:
- 3.0
- 8.0
error_counts:
- 1
- 3
- 6
simultaneous_size: 15.0
