"""One base station, whose agent splits the power at each step: the six tasks of the paper's own model."""

from v2i_gym.tasks.cell.task import Cell

TASK = Cell
