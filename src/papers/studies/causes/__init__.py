"""Name the cause: faults are planted with pandapower's power flow, and the estimator is asked."""
