"""Whether the environment given to `wrapped` can play the benchmark's settings, and how a randomised one does."""

from dataclasses import replace

from v2i_agents.learnt import fit
from v2i_gym.doubts import doubt
from v2i_gym.envs.randomised import RandomisedEnv
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError
from v2i_gym.tasks.lookup import build
from v2i_gym.tasks.randomisation.padding import PaddedTask
from v2i_gym.tasks.task import Task


def padded_for(innermost: V2IEnv, task: Task) -> PaddedTask | None:
    """The benchmark's task as a randomised environment plays it. Any other environment must have its settings."""
    if isinstance(innermost, RandomisedEnv):
        _check_randomised(innermost, task)
        return innermost.randomisation.padded(_with_own_reward(innermost, task))
    if names := fit.differing_settings(innermost.config, task.config):
        raise InputError(
            f"the environment given to wrapped has other values of {', '.join(names)} than the benchmark. Make it "
            "with the benchmark's settings or, to follow those, wrap the environment that v2i_agents.factory gives"
        )
    return None


def _check_randomised(env: RandomisedEnv, task: Task) -> None:
    """Refuse a task that the spaces have no room for, and doubt one that no draw could give."""
    randomisation = env.randomisation
    own = randomisation.sample.config
    if own.KIND != task.config.KIND:
        raise InputError(
            f"the randomised environment given to wrapped has a {own.KIND} task, and the benchmark a "
            f"{task.config.KIND} task"
        )
    fixed = [name for name in fit.differing_settings(own, task.config) if name not in randomisation.code.names]
    varied = [name for name in randomisation.code.never_drawn(task.config) if name not in fit.NOT_PLAYED]
    values = ", ".join(f"{name}={getattr(task.config, name)!r:.40}" for name in [*varied, *fixed])
    cause = f"with {values}, " if values else ""
    if task.slots_per_cell > randomisation.slots:
        raise InputError(
            f"{cause}the benchmark needs {task.slots_per_cell} vehicle slots, and the randomised environment given to "
            f"wrapped has {randomisation.slots}; train with wider ranges, or with max_vehicles={task.slots_per_cell}"
        )
    if not randomisation.has_room_for(task):
        raise InputError(
            f"{cause}the benchmark has observations or actions of another form than the randomised environment given "
            "to wrapped; make that with the benchmark's values"
        )
    if values:
        doubt(
            f"no draw of the randomised environment given to wrapped has {values}, so an agent that was trained on it "
            "may act poorly here"
        )


def _with_own_reward(env: RandomisedEnv, task: Task) -> Task:
    """The task with the environment's reward, `info` and rendering, which the user's wrappers may rely on."""
    own = {name: getattr(env.config, name) for name in fit.NOT_PLAYED if name in task.config.names()}
    return build(replace(task.config, **own))
