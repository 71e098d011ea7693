seed: 0
trials: null
sensors: 12
readings: 4
states: 8
factor: 2
noise_variance: 0.01
offset_limit: 0.5
bins: 192
tolerance: 0.001
link_probability: 0.5
gossip_rounds:
- 2
- 10
frame_lengths:
- 24
- 48
- 96
- 192
frame_length: 120
threshold_readings: 3
state_sizes:
- 6
- 8
- 9
- 10
- 12
- 14
mixed_factors:
- 1
- 2
- 2
- 2
- 3
- 3
- 3
- 3
network: case30
grid_noise: 0.01
fluctuation: 0.01
offset_spreads:
- 1.0e-05
- 0.0001
- 0.0003
- 0.001
- 0.003
- 0.01
grid_frame_length: 40
damping: 100.0
grid_iterations: 80
