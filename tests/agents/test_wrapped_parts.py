"""An agent for each vehicle stays one under `wrapped`, and its row says so."""

import gymnasium as gym

from v2i_agents import make, wrapped
from v2i_train import benchmark


def test_the_row_of_a_wrapped_agent_says_that_it_acted_on_each_vehicle():
    def act(part):
        return [0.0]

    act.per_vehicle = True
    env = gym.make("V2I/Snapshot-v0")
    rows = benchmark("Snapshot", {"bare": act, "wrapped": wrapped(make(act, env), env)}, episodes=2)["agents"]
    assert [row["acts_on"] for row in rows] == ["vehicle", "vehicle"]
    assert rows[0]["score"] == rows[1]["score"]
