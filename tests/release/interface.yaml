# What the released manual shows, and nothing else. A line changes only with a step in CHANGELOG.md.
exports:
  papers: [InputError, UnobservableError, InputWarning, estimate, prepare, simulate_readings, Estimate, PreparedNetwork, read_network, read_readings, mixed_norm, mixed_norm_path, nonlinear_mixed_norm, l0_decode,
    Model, FunctionModel, Fit, wls, lnr, lav, lnet, row_sparse, robust, almost_euclidean_constant, bounds, clocks,
    observability, Observability, compare, Comparison, Scenario]
  papers.bounds: [Bound, almost_euclidean_constant, balance_constant, contraction_factor, error_amplification, error_bound, escape_probability, gaussian_width, guaranteed_balance, largest_l1_gain, mean_value_matrix,
    noisy_error_bound, recoverable_fraction, sampled_balance, smallest_euclidean_ratio, smallest_l1_gain, smallest_singular_value]
  papers.clocks: [ClockFit, Gossip, Precision, RankCounts, Sensor, UnidentifiableWarning, alternate, cramer_rao, gauss_newton, interleaved_fit, pair_rank, pmu_sensor, rank_counts, retiming_delays, robust_static_fit,
    sample, scada_sensor, state_buses, static_fit, variable_projection]
signatures:
  papers.UnobservableError: message, buses=()
  papers.estimate: net, measurements=None, method='robust', *, zero_injection='auto', alpha=0.05, unobservable='raise', trust_network=False, independent=False, jobs=None
  papers.prepare: net, zero_injection='auto'
  papers.simulate_readings: net, *, seed=0, bad=0, error_size=(20, 40), snapshots=1, sigma_voltage=0.004, sigma_power=None, noise=True
  papers.Estimate.at: self, time
  papers.Estimate.summary: self
  papers.PreparedNetwork.estimate: self, measurements=None, method='robust', alpha=0.05, *, unobservable='raise', trust_network=False, independent=False, jobs=None
  papers.read_network: source
  papers.read_readings: path, *, encoding=None, date_order=None, timezone=None, meters=None
  papers.mixed_norm: H, y, lam=None, *, eps=None, solver='path'
  papers.mixed_norm_path: H, y, lams, *, solver='path'
  papers.nonlinear_mixed_norm: model, y, sigma, x0, *, lam=None, eps=None, jacobian=None, safeguarded=True, tol=1e-08, max_iterations=50, keep_iterates=False
  papers.l0_decode: model, y, x0=None, *, jacobian=None, max_errors=None, tol=1e-08
  papers.Model.h: self, x
  papers.Model.jacobian: self, x
  papers.FunctionModel: h, jacobian=None
  papers.FunctionModel.h: self, x
  papers.FunctionModel.jacobian: self, x
  papers.wls: model, y, sigma, x0, *, safeguarded=True, tol=1e-08, max_iterations=50, keep_iterates=False
  papers.lnr: model, y, sigma, x0, *, alpha=0.05, threshold=3.0, normalized=True
  papers.lav: model, y, sigma, x0, **options
  papers.lnet: model, y, sigma, x0, *, share=0.01, floor=None, alpha=0.05, threshold=3.0, composed_fit=False, printed_cne=False, max_corrections=None
  papers.row_sparse: model, y, sigma, x0, *, eps=None, keep_observable=True, safeguarded=True, tol=1e-06, max_iterations=50, max_step=inf
  papers.robust: model, y, sigma, x0, *, alpha=0.05, trust_sigma=False
  papers.almost_euclidean_constant: delta
  papers.bounds.Bound: value, kind
  papers.bounds.almost_euclidean_constant: delta
  papers.bounds.balance_constant: H, support
  papers.bounds.contraction_factor: H_local, H_true, support
  papers.bounds.error_amplification: delta, rho
  papers.bounds.error_bound: eps, sigma_min, alpha, balance
  papers.bounds.escape_probability: alpha, m, n
  papers.bounds.gaussian_width: alpha
  papers.bounds.guaranteed_balance: alpha, rho
  papers.bounds.largest_l1_gain: A
  papers.bounds.mean_value_matrix: h, jacobian, start, end
  papers.bounds.noisy_error_bound: H_local, support, eps, beta
  papers.bounds.recoverable_fraction: alpha, balance=1.0
  papers.bounds.sampled_balance: h, x, others, support
  papers.bounds.smallest_euclidean_ratio: H, starts=16, steps=60
  papers.bounds.smallest_l1_gain: A
  papers.bounds.smallest_singular_value: delta
  papers.clocks.Gossip: graph, rounds, scheme='metropolis', seed=0
  papers.clocks.Gossip.average: self, values
  papers.clocks.Gossip.exchanges: self
  papers.clocks.Gossip.require_size: self, sensors
  papers.clocks.Precision: offset_variance, state_variance, known_clock_variance
  papers.clocks.RankCounts: unknowns, by_rank, by_rows, rank
  papers.clocks.Sensor: model, samples=None, factor=1, *, sigma=None, offset_range=(-0.5, 0.5), carrier=0.0
  papers.clocks.alternate: sensors, gossip=None, *, window='blackman', bins=None, start=None, step=None, tolerance=0.001, max_iterations=500, monitor=None
  papers.clocks.cramer_rao: sensors, state, offsets, *, static=False
  papers.clocks.gauss_newton: sensors, state, gossip=None, *, damping=None, window='blackman', bins=None, start=None, step=None, tolerance=0.001, max_iterations=500, monitor=None
  papers.clocks.interleaved_fit: sensors, slots=None
  papers.clocks.pair_rank: sensors, offsets, other, frequency=1.0
  papers.clocks.pmu_sensor: network, buses, samples=None, *, sigma=0.01, hertz=60.0, period=1.0, offset_range=(-0.5, 0.5)
  papers.clocks.rank_counts: sensors
  papers.clocks.retiming_delays: sensors, offsets, slots=None
  papers.clocks.robust_static_fit: sensors
  papers.clocks.sample: sensors, state, offsets, rng=None, *, periodic=False
  papers.clocks.scada_sensor: network, buses, samples=None, factor=1, *, sigma=0.01, offset_range=(-0.5, 0.5)
  papers.clocks.static_fit: sensors, gossip=None, *, taylor=False, start=None, tolerance=1e-09, max_iterations=5000
  papers.clocks.variable_projection: sensors, *, window='blackman', bins=None, start=None, tolerance=1e-06, max_iterations=100
  papers.lab.start: settings, notebook
  papers.lab.Figure: name, drawing, data, caption, alt, digits=4, shows=''
  papers.lab.Prose: text
  papers.lab.Table: name, data, caption, digits=4, markdown=(), shows=''
  papers.lab.intervals.ratio_of_means: top, bottom
  papers.compare: methods, networks='case14', scenarios='random', trials=200, seed=0, *, jobs=None, scheduler=None
  papers.Scenario: fault='random', *, metering='rich', share=0.05, error_size=(20, 40), noise=1.0, snapshots=5, sigma_voltage=0.004, sigma_power=None
  papers.Comparison.against: self, method
  papers.observability: net, measurements=None, *, zero_injection='auto'
  papers.PreparedNetwork.estimates: self, measurements, method='robust', *, snapshots=None, alpha=0.05, unobservable='raise', trust_network=False, independent=False, jobs=None, scheduler=None, **spelling
  papers.PreparedNetwork.observability: self, measurements=None
  papers.clocks.state_buses: network
attributes:
  papers.Comparison: [table, figure, draws]
  papers.Observability: [observable, islands, meters_to_add, warnings]
  papers.UnobservableError: [buses]
  papers.Estimate: [method, buses, branches, measurements, snapshots, ambiguous, warnings, converged, objective, chi_square_passed, message, times, causes, pseudo_measurements, meters_to_add]
  papers.Fit: [x, converged, iterations, objective, residual, bad, iterates, message, groups, extra_variance]
  papers.bounds.Bound: [value, kind, exact]
  papers.clocks.ClockFit: [state, offsets, offset_std, state_std, unidentifiable, undetermined_states, objective, iterations, converged, node_states, messages, bad]
  papers.clocks.Gossip: [rounds, scheme, seed, size, weights, second_eigenvalue, messages]
  papers.clocks.Precision: [offset_variance, state_variance, known_clock_variance, unidentifiable, undetermined_states]
  papers.clocks.RankCounts: [unknowns, by_rank, by_rows, rank, enough_with_known_offsets, meets_corollary]
  papers.clocks.Sensor: [model, samples, factor, sigma, offset_range, carrier, response]
bases:
  papers.InputError: [ValueError]
  papers.UnobservableError: [InputError, ValueError]
  papers.InputWarning: [UserWarning, Warning]
  papers.clocks.UnidentifiableWarning: [UserWarning, Warning]
parameter_choices:
  multiple_snapshots:
    network: [case9, case14, case30, case57, case118]
  composed_error:
    network: [case9, case14, case_ieee30, case39, case57, case118]
    metering: [one_end, full]
  state_and_time:
    network: [case14, case30, case_ieee30, case39, case57]
  your_grid:
    method: [wls, lnr, lav, mixed, lnet, row-sparse, robust]
  comparison:
    networks: [case9, case14, case_ieee30, case39, case57, case118, case300]
    held_out: [case9, case14, case_ieee30, case39, case57, case118, case300]
# The fields of results whose classes have no public name.
returned:
  mixed_norm: [x, objective, noise, errors, dual]
  l0_decode: [x, support, errors, rivals, unique]
  row_sparse: [x, converged, iterations, objective, residual, bad, iterates, message, groups, extra_variance, errors]
make_targets: [help, setup, book, test, check, lint, notebooks, audit, test-site, test-install, benchmarks, clean]
