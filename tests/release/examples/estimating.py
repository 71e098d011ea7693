import papers

net = papers.read_network("case118")  # or any pandapower network
readings = papers.simulate_readings(net, bad=5)  # or papers.read_readings(path)
result = papers.estimate(net, readings)

assert result.converged
print(result.buses[["vm_pu", "vm_std_pu"]].head())
print(result.measurements.query("bad")[["name", "value", "estimate"]])

grid = papers.prepare(net)
series = papers.simulate_readings(net, bad=5, snapshots=4)
result = grid.estimate(series, method="row-sparse")
print(result.at(result.times[-1]).summary())
