# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  readings: 30
  states: 5
  lam_step: 2
  network: case9
  grid_noise_levels: [0.01, 0.05]
  max_iterations: 5
  map_points: 4
others:
  seed: [1]
  trials: [6, 1, 3]
  delta: [0.3, 0.01, 0.99]
  readings: [31, 13]
  states: [6, 1]
  wrong: [3, 0]
  noise_levels: [[0.3], [0, 50]]
  lam_step: [3, 5]
  lam_max: [5]
  rhos: [[0.25], [0], [1]]
  sigma: [0.1, 0, 100]
  error_sigma: [2, 0]
  lams: [[0.05, 3, 4, 15], [2, 4, 5], [3]]
  network: [case14, case33bw, case4gs]
  flow_share: [1, 0]
  flow_branches: [[1, 2, 4]]
  grid_noise_levels: [[0.02], [0, 1]]
  grid_error_sigma: [0.1, 0]
  grid_lams: [[0.5, 2, 4, 12], [3]]
  max_iterations: [1]
  grid_rho: [0.2, 0, 1]
  first_guess: [[0.2, 0.1], [0, 0], [20, -7], [0.2, 0.45]]
  near_state: [[0.3, 0.4], [1.5, 0.1], [0, 0]]
  far_state: [[0.5, 1], [30, 30]]
  wrong_reading: [7, 1, 12]
  gross_error: [-1, 0]
  map_points: [3, 2]
