"""Cells end to end along one road, which share a band and hand vehicles over."""

from v2i_gym.tasks.corridor.task import Corridor

TASK = Corridor
