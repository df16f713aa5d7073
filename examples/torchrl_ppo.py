"""Train TorchRL's PPO on Highway, and score it. Needs the extra `torchrl`."""

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import v2i_train

TASK = "V2I/Highway-v0"
SEED, NUM_ENVS = 0, 256
torch.set_num_threads(1)
torch.manual_seed(SEED)

# TorchRL refuses Gymnasium's default autoreset mode.
env = GymWrapper(gym.make_vec(TASK, NUM_ENVS, autoreset_mode="SameStep", reward="log_latency"))
env.set_seed(SEED * NUM_ENVS)  # Environment i gets this seed plus i, so each SEED has its own traffic.
features, slots = env.observation_spec["observation"].shape[-1], env.action_spec.shape[-1]

mean = MLP(features, slots, num_cells=[64, 64])
gaussian = torch.nn.Sequential(mean, AddStateIndependentNormalScale(slots, init_value=-1.0))
actor = ProbabilisticActor(
    TensorDictModule(gaussian, in_keys=["observation"], out_keys=["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,  # TanhNormal would stretch the noise over the action's bounds.
    return_log_prob=True,
)
critic = ValueOperator(MLP(features, 1, num_cells=[64, 64]))

# An action affects only its own step, so there is nothing to discount.
advantage = GAE(gamma=0.0, lmbda=0.0, value_network=critic, average_gae=True)
ppo = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(ppo.parameters(), lr=1e-3)

collector = Collector(env, actor, frames_per_batch=2048, total_frames=153_600, auto_register_policy_transforms=True)
for rollout in collector:
    with torch.no_grad():
        steps = advantage(rollout).reshape(-1)
    for _ in range(4):
        for indices in torch.randperm(len(steps)).split(512):
            losses = ppo(steps[indices])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            torch.nn.utils.clip_grad_norm_(ppo.parameters(), 0.5)
            optimizer.step()


@torch.no_grad()
def act(observation):
    return mean(torch.tensor(observation)).numpy()


for row in v2i_train.benchmark(TASK, {"torchrl": act, "equal": "equal"}, episodes=20)["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.2f}, outage {row['outage_rate']:.1%}")
