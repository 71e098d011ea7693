# Format version 1, as commit 9d6e31c writes it. Columns and fields may be added; none may go.
result:
  buses: [name, vm_pu, va_degree, p_mw, q_mvar, vm_std_pu, va_std_degree]
  branches: [element_type, element, side, name, from_bus, to_bus, p_from_mw, q_from_mvar, i_from_ka, p_to_mw, q_to_mvar, i_to_ka]
  measurements: [name, measurement_type, element_type, element, side, bus, value, std_dev, estimate, residual,
    normalized_residual, innovation_index, estimated_error, bad, critical, used, group]
  snapshots: [converged, iterations, objective, chi_square, degrees_of_freedom, chi_square_limit, p_value, chi_square_passed, bad, message]
# What each CSV file of `papers estimate` holds beside its table's columns. A series adds `time`.
index_columns:
  buses: [bus]
  branches: []
  measurements: [row]
causes_file: [kind, element_type, element, stored, estimated, std, explains, rivals, quantity, reading, buses, description]
causes_file_of_a_series: [first_time, last_time, snapshots]
readings: [name, measurement_type, element_type, element, side, value, std_dev, time]
simulated_readings: [name, measurement_type, element_type, element, side, value, std_dev, time, true_value, gross_error]
claim:
  id: [str]
  where: [str]
  statement: [str]
  published: [str]
  measured: [float, NoneType]
  interval: [list]
  measured_text: [str]
  rule: [str]
  verdict: [str]
  changed_parameters: [list]
  correction: [dict, NoneType]
  note: [str]
  headline: [bool]
correction: [reading, holds, measured, interval, measured_text]
verdicts: [reproduced, corrected, not_reproduced, inconclusive]
run:
  chapter: [str]
  seed: [int]
  fingerprint: [str]
  seconds: [float]
  workers: [str]
  parameters: [dict]
  version: [str]
  python: [str]
  packages: [dict]
  files: [list]
# The tables of the papers' own figures and tables, under the stored parameters.
chapter_tables:
  comparison: {}
  composed_error:
    fig1: [p_pu, q_pu, reactance_pu, angle_rad]
    fig2: [vector, p_sigmas, q_sigmas]
    fig3: [part, label]
    table1: ["Reading", "Source", "$II$", "Added (σ)", "$r^N$", "$CME^N$", "CNE", "LNRT right (%)", "LNET right (%)"]
    table2: ["Reading", "Source", "$II$", "Added (σ)", "$r^N$", "$CME^N$", "CNE", "LNRT right (%)", "LNET right (%)"]
  linear_bad_data:
    fig1: [delta, alpha]
    fig2: [rho, varpi]
    fig3: [sigma, mean_of_best, mean_of_best_low, mean_of_best_high, best_on_average, best_on_average_low, best_on_average_high]
    fig4: [rho, lam, error, error_low, error_high, excess, excess_low, excess_high]
    fig5: [from_bus, to_bus, flow_meters]
    fig6: [meters, sigma, best_lam, best_lam_low, best_lam_high, least_error, least_error_low, least_error_high, unconverged, lost]
    fig7: [rho, lam, median, median_low, median_high, mean, mean_low, mean_high, lost, unconverged, meters]
  multiple_snapshots:
    fig1: [errors, "L", nmse, nmse_low, nmse_high, ratio_of_medians, ratio_of_medians_low, ratio_of_medians_high]
    table1: ["Benchmark", "Errors", "Published", "Measured", "Measured_low", "Measured_high", "Ratio of medians", "Ratio of medians_low", "Ratio of medians_high", "Failures"]
  nonlinear_bad_data:
    fig1: [delta, alpha]
    fig2: [rho, varpi]
    fig3: [rho, lam, error, error_low, error_high, excess, excess_low, excess_high]
    fig4: [sigma, lam, error, error_low, error_high, excess, excess_low, excess_high]
    fig5: [sigma, mean_of_best, mean_of_best_low, mean_of_best_high, best_on_average, best_on_average_low, best_on_average_high]
    fig6: [from_bus, to_bus, flow_meters]
    fig7: [sigma, lam, median, median_low, median_high, mean, mean_low, mean_high, lost, unconverged, meters]
  state_and_time:
    fig1: [from, "to"]
    fig2: ["L", method, state_error, state_error_low, state_error_high, state_error_median, state_error_median_low, state_error_median_high, offset_error, offset_error_low, offset_error_high, failed, failed_low, failed_high]
    fig3: ["n", method, state_error, state_error_low, state_error_high, state_error_median, state_error_median_low, state_error_median_high, offset_error, offset_error_low, offset_error_high, failed, failed_low, failed_high]
    fig4: [method, iteration, state_error]
    fig5: [from, "to"]
    fig6: ["L", method, state_error, state_error_low, state_error_high]
    fig7: [bus, site, "pmu_fig8", "pmu_fig9"]
    fig8: [spread, method, state_error, state_error_low, state_error_high, state_error_median, state_error_median_low, state_error_median_high]
    fig9: [curve, iteration, error]
  your_grid: {}
