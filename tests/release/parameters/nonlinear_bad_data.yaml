seed: 0
trials: null
delta: 0.5
readings: 150
states: 60
wrong: 12
noise_levels:
- 0.01
- 0.25
- 0.5
- 1.0
- 1.5
- 2.0
- 3.0
- 4.0
- 5.0
lam_step: 0.2
lam_max: 12.05
rhos:
- 0.0
- 0.05
- 0.1
- 0.2
- 0.3
- 0.4
- 0.5
- 0.6
- 0.8
- 1.0
sigma: 0.5
error_sigma: 5.0
lams:
- 0.05
- 8.0
- 18.0
network: case_ieee30
flow_share: 0.5
grid_noise_levels:
- 0.005
- 0.02
- 0.05
- 0.1
- 0.2
grid_error_sigma: 0.7
grid_lams:
- 0.5
- 5.0
- 12.0
max_iterations: 25
grid_rho: 0.06
first_guess:
- 0.1
- 0.2
near_state:
- 0.2
- 0.45
far_state:
- 0.4
- 1.2
wrong_reading: 6
gross_error: 1.7783
map_points: 36
