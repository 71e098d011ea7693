import papers

net = papers.read_network("case118")  # or any pandapower network
result = papers.estimate(net, papers.simulate_readings(net, bad=5))
print(result.measurements.query("bad"))
