"""Model-informed policies: networks whose inputs are physical quantities, such as each vehicle's SNR.

The inputs are worked out from the observation and the task's settings. None of them is a solver's output. In a training
configuration these policies are `policy="link"` and, for the corridor's decentralised form, `policy="local"`.
"""

from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_agents.learnt.model_informed.cell import CellActor
from v2i_agents.learnt.model_informed.corridor import CorridorActor
from v2i_agents.learnt.model_informed.queues import QueueActor

ACTORS: dict[str, type[ModelInformedActor]] = {"cell": CellActor, "corridor": CorridorActor, "queues": QueueActor}
