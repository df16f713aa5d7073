"""Train RLlib's PPO with two environment runners. Needs the extra `rllib`.

python examples/rllib_ppo.py [ITERATIONS]
"""

import sys

from ray.rllib.algorithms.ppo import PPOConfig

from v2i_train import local_ray

config = (
    PPOConfig()
    # By default RLlib would stretch its unit noise over the action's bounds, which starves some vehicle.
    .environment("v2i_gym:V2I/Snapshot-v0", env_config={"reward": "log_latency"}, normalize_actions=False)
    .env_runners(num_env_runners=2, num_envs_per_env_runner=5)
    # An action affects only its own step, so there is nothing to discount.
    .training(gamma=0.0, lr=1e-3, train_batch_size_per_learner=2000, minibatch_size=250, num_epochs=4)
    .rl_module(model_config={"fcnet_hiddens": [64, 64]})
    .reporting(metrics_num_episodes_for_smoothing=10)
    .debugging(seed=0)
)

# In place of ray.init(): loopback only, no dashboard, no usage statistics, no probing of cloud metadata.
with local_ray.session(num_cpus=2):
    algorithm = config.build_algo()
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 20):
        sampled = algorithm.train()["env_runners"]
        print(f"{sampled['num_env_steps_sampled_lifetime']:.0f} steps: return {sampled['episode_return_mean']:.1f}")
    print(f"{algorithm.env_runner_group.num_healthy_remote_workers()} environment runners")
    algorithm.stop()
