"""Record an episode as videos/oracle-episode-0.mp4. Needs the extra `render`."""

import gymnasium as gym

import v2i_agents

env = gym.make("V2I/MixedQoS-v0", render_mode="rgb_array", episode_steps=30)
env = gym.wrappers.RecordVideo(env, "videos", episode_trigger=lambda episode: True, name_prefix="oracle")
agent = v2i_agents.make("oracle", env)

observation, _ = env.reset(seed=0)
state, truncated = None, False
while not truncated:
    action, state = agent.predict(observation, state)
    observation, _, _, truncated, _ = env.step(action)
env.close()
