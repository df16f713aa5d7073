# PPO with the Deep Sets policy, for RL Baselines3 Zoo:
#   python -m rl_zoo3.train --algo ppo --env V2I/Highway-v0 --gym-packages v2i_gym --conf-file configs/zoo_ppo.yml

V2I/Highway-v0: &highway
  policy: v2i_agents.sb3.SetPolicy
  n_timesteps: 200000
  n_envs: 64
  n_steps: 10
  batch_size: 160
  n_epochs: 2
  learning_rate: lin_5e-3
  gamma: 0.0 # An action affects only its own step.
  gae_lambda: 0.8
  normalize: false # The environment scales its observations.
  env_kwargs:
    reward: log_latency

V2I/Snapshot-v0: *highway
V2I/MixedQoS-v0: *highway
V2I/Packets-v0: *highway
V2I/Fading-v0: *highway
V2I/StaleReports-v0: *highway

V2I/TwinTimescale-v0:
  <<: *highway
  gamma: 0.9 # The bandwidth holds for a report period.

# The Deep Sets policy has continuous actions, so power levels take SB3's own MLP.
V2I/PowerLevels-v0:
  <<: *highway
  policy: MlpPolicy
  n_timesteps: 1000000
  learning_rate: lin_1e-3

# Handover has a discrete action and a long horizon, and takes SB3's own MLP.
V2I/Handover-v0:
  policy: MlpPolicy
  n_timesteps: 2000000
  n_envs: 64
  n_steps: 128
  batch_size: 1024
  n_epochs: 4
  learning_rate: lin_2e-3
  gamma: 0.98
  ent_coef: 0.02
  normalize: false
