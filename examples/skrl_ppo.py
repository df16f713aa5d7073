"""Train skrl's PPO on Highway, and score it. Needs the extra `skrl`."""

import gymnasium as gym
import torch
from skrl.agents.torch.ppo import PPO, PPO_CFG
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import deterministic_model, gaussian_model

import v2i_train

TASK = "V2I/Highway-v0"
SEED, NUM_ENVS = 0, 256
torch.set_num_threads(1)
set_seed(SEED * NUM_ENVS)  # Environment i gets this seed plus i, so each SEED has its own traffic.

# In the default autoreset mode, skrl would learn from the step that only resets.
env = wrap_env(gym.make_vec(TASK, NUM_ENVS, autoreset_mode="SameStep", reward="log_latency"), wrapper="gymnasium")
shared = {"observation_space": env.observation_space, "action_space": env.action_space, "device": env.device}
network = [{"name": "net", "input": "OBSERVATIONS", "layers": [64, 64], "activations": "tanh"}]
policy = gaussian_model(**shared, network=network, output="ACTIONS", initial_log_std=-1.0)
value = deterministic_model(**shared, network=network, output="ONE")

# An action affects only its own step, so there is nothing to discount.
config = PPO_CFG(discount_factor=0.0, rollouts=8, learning_epochs=4, mini_batches=4, learning_rate=1e-3)
config.experiment.write_interval = config.experiment.checkpoint_interval = 0  # Write no logs or checkpoints.
memory = RandomMemory(memory_size=config.rollouts, num_envs=env.num_envs, device=env.device)
agent = PPO(models={"policy": policy, "value": value}, memory=memory, cfg=config, **shared)
SequentialTrainer(env=env, agents=agent, cfg={"timesteps": 800, "headless": True}).train()


@torch.no_grad()
def act(observation):
    mean, _ = policy.compute({"observations": torch.tensor(observation[None], device=env.device)})
    return mean[0].cpu().numpy()


for row in v2i_train.benchmark(TASK, {"skrl": act, "equal": "equal"}, episodes=20)["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.2f}, outage {row['outage_rate']:.1%}")
