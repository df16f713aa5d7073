"""One cell whose vehicles' packets wait in queues, so that an action changes the future."""

from v2i_gym.tasks.queues.task import Queues

TASK = Queues
