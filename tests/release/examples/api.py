import numpy as np
import papers

t = np.linspace(0, 4, 40)
model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
y = model.h(np.array([2.0, 0.7])) + np.random.default_rng(0).normal(0, 0.01, 40)
y[5] += 1

fit = papers.robust(model, y, sigma=0.01, x0=[1.0, 1.0])
assert np.flatnonzero(fit.bad).tolist() == [5]
