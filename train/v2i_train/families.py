"""For each family of tasks, the policies that can be trained on it and their default hyperparameters."""

from v2i_gym.errors import InputError
from v2i_gym.settings.config import TaskConfig
from v2i_gym.solvers.scheduling import MOST_VEHICLES
from v2i_gym.tasks.cell.config import CellConfig
from v2i_gym.tasks.scheduling.config import SchedulingConfig
from v2i_train.learners import Defaults, FamilyLearners

_BANDIT = {"gamma": 0.0, "rollout_steps": 1, "epochs": 1}
# Where a vehicle's best weight follows from its own link, and where it depends on the other vehicles too.
_OWN_LINK = _BANDIT | {"steps": 102_400, "copies": 128, "learning_rate": 5e-3, "noise": 0.15, "final_noise": 0.001}
_COUPLED = _BANDIT | {"steps": 768_000, "copies": 256, "learning_rate": 1e-2, "noise": 0.3, "final_noise": 0.005}
_QUEUES = {
    "steps": 2_048_000,
    "copies": 256,
    "shared_traffic": 2,
    "rollout_steps": 16,
    "batch_size": 1024,
    "epochs": 1,
    "gamma": 0.98,
    "learning_rate": 3e-3,
    "noise": 1.2,
    "final_noise": 0.08,
}
_JOINT_SCHEDULING = {
    "steps": 1_310_720,
    "copies": 512,
    "shared_traffic": 8,
    "rollout_steps": 8,
    "batch_size": 256,
    "epochs": 2,
    "gamma": 0.95,
    "learning_rate": 4e-3,
    "noise": 0.03,
    "final_noise": 0.012,
}
_SCHEDULING = {
    "steps": 1_228_800,
    "copies": 512,
    "shared_traffic": 4,
    "rollout_steps": 8,
    "batch_size": 512,
    "epochs": 1,
    "gamma": 0.97,
    "learning_rate": 6e-3,
    "noise": 0.05,
    "final_noise": 0.012,
}


def _cell_policies(task: CellConfig) -> tuple[str, ...]:
    return () if task.has_discrete_actions else ("link", "set")


def _cell_defaults(task: CellConfig) -> Defaults:
    return _COUPLED if task.couples_vehicles or task.block_fading else _OWN_LINK


def _check_scheduling(task: SchedulingConfig, varied: set[str]) -> None:
    """The model-informed learner explores by a softmax over all the sets of the error table."""
    if task.vehicles > MOST_VEHICLES:
        raise InputError(
            f"policy='link' trains on the whole error table, which vehicles={task.vehicles} is too many for; train on "
            f"up to {MOST_VEHICLES}, since the weights then act on any number, or use policy='stock'"
        )
    if "vehicles" in varied:
        raise InputError(
            "[ranges] and [choices] cannot vary vehicles; set one number in [settings], since the weights then act on "
            "any number"
        )


FAMILIES = {
    "cell": FamilyLearners(policies=_cell_policies, model_informed=_cell_defaults),
    "corridor": FamilyLearners(policies=lambda task: ("link", "local"), model_informed=lambda task: _COUPLED),
    "queues": FamilyLearners(policies=lambda task: ("link",), model_informed=lambda task: _QUEUES),
    "handover": FamilyLearners(
        stock_ppo={"learning_rate": 2e-3, "n_steps": 128, "batch_size": 1024, "ent_coef": 0.02},
        validation_episodes=500,  # Few steps cost anything, so a score takes more episodes.
    ),
    "scheduling": FamilyLearners(
        policies=lambda task: ("link",),
        model_informed=lambda task: _SCHEDULING,
        check_model_informed=_check_scheduling,
        validation_episodes=100,  # A few roads hold most of the losses.
    ),
    "joint_scheduling": FamilyLearners(
        policies=lambda task: ("link",), model_informed=lambda task: _JOINT_SCHEDULING, validation_episodes=96
    ),
}


def learners_of(task: TaskConfig) -> FamilyLearners:
    return FAMILIES[task.KIND]
