"""One base station, whose agent allocates the power at each step: the tasks of the paper's own model."""
