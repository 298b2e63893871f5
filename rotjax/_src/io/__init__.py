"""Files of trajectories and pose graphs. All of it is NumPy, on the host."""
