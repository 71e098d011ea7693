# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  readings: 30
  states: 5
  lam_step: 2
  network: case9
  grid_noise_levels: [0.01, 0.05]
  grid_search_lams: [2, 7]
  grid_rhos: [0, 0.1]
  max_iterations: 5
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
  flipped_p: [[4]]
  flipped_q: [[2]]
  grid_search_lams: [[2]]
  grid_rhos: [[0.2], [0, 1]]
  grid_sigma: [0.01, 0]
