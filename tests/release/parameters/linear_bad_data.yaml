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
lam_max: 13.0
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
- 15.0
network: case_ieee30
flow_share: 0.5
grid_noise_levels:
- 0.0
- 0.01
- 0.05
- 0.1
- 0.2
grid_error_sigma: 0.7
grid_lams:
- 0.5
- 7.0
- 12.0
max_iterations: 25
flipped_p:
- 2
- 3
- 5
- 26
- 30
flipped_q:
- 30
grid_search_lams:
- 0.5
- 2.0
- 3.5
- 5.0
- 7.0
- 9.0
- 12.0
grid_rhos:
- 0.0
- 0.03
- 0.06
- 0.1
- 0.2
- 0.3
grid_sigma: 0.05
