"""Simulate the error probabilities that power allocations really give, for docs/reliability.md."""

import warnings

import gymnasium as gym
import numpy as np
import pages

import v2i_agents
import v2i_gym
from v2i_gym import radio
from v2i_gym.radio import blocklength
from v2i_train import rollout
from v2i_train.benchmarking.tables import markdown
from v2i_train.figures import style

PACKETS = v2i_gym.Scenario(packet_bits=256, rate_bps=0, error_probability=1e-5)
POSITIONS_M = [5, 35, 60, 85, 105, 130, 160, 190]
DRAWS = 1_000_000  # The target of 1e-5 needs so many.
ALLOCATIONS = {
    "The paper's optimum": {},
    "Equal power": {"method": "equal"},
    "The optimum under fading": {"block_fading": True},
}
QUEUES_EPISODES, QUEUES_DRAWS = 60, 300


def one_road() -> str:
    """Draw the figure, and return the table. Each allocation sends for the largest latency that its model claims."""
    cells = [["Power allocation", "Claimed latency (µs)", "Worst error probability", "Its RCUs bound"]]
    with style.canvas(7.0, 3.4) as figure:
        axes = figure.subplots()
        for index, (name, keywords) in enumerate(ALLOCATIONS.items()):
            plan = v2i_gym.allocate(POSITIONS_M, PACKETS, **keywords)
            draws = DRAWS if "block_fading" in keywords else DRAWS // 10
            link = v2i_gym.simulate_link(
                POSITIONS_M, plan.power_w, PACKETS, bandwidth_hz=plan.bandwidth_hz, draws=draws
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The page says which points rest on few draws.
                errors, bounds = (link.error_probability(plan.max_latency_s, method) for method in ("normal", "rcus"))
            axes.plot(POSITIONS_M, errors.clip(1e-8), label=name, clip_on=False, **style.line((2, 0, 1)[index]))
            cells.append([name, f"{plan.max_latency_s * 1e6:.0f}", f"{errors.max():.1e}", f"{bounds.max():.1e}"])
        axes.axhline(PACKETS.error_probability, color=style.COLOURS[3], linestyle=":", label="The target")
        axes.set(yscale="log", ylim=(1e-8, 1), xlim=(0, 200), ylabel="Simulated error probability")
        axes.set(xlabel="Position (m); the base station is at 100 m")
        axes.set_yticks([1e-8, 1e-5, 1e-3, 1e-1], ["≤ 1e-8", "1e-5", "1e-3", "0.1"])
        figure.legend(loc="outside upper center", ncols=4)
        figure.savefig(pages.ROOT / "docs/images/reliability.png", dpi=130)
    return markdown(cells)


def queues_failures(agent_name: str) -> float:
    """The share of codewords that fail on Queues, if each is filled to the model's rate. One time slot an episode."""
    env, errors = gym.make("V2I/Queues-v0"), []
    agent, config = v2i_agents.make(agent_name, env), env.unwrapped.config
    symbols, q_inverse = config.bandwidth_hz * config.slot_s, radio.Demand.of_scenario(config).q_inverse
    for seed in rollout.seeds(0, "benchmark", QUEUES_EPISODES):
        observation, _ = env.reset(seed=seed)
        for _ in range(50):
            seen = v2i_gym.decode_observation(env, observation)
            observation, *_, info = env.step(agent.predict(observation)[0])
        position_m, power_w = seen.position_m[seen.present].clip(0, 200), info["power_w"][seen.present]
        inverse_gain = radio.inverse_effective_gain(
            seen.gain_db[seen.present], config.csi_accuracy, len(power_w), config
        )
        sinr = radio.sinr(power_w / radio.total_power_w(config.bandwidth_hz, config), inverse_gain, 0.0)
        bits = radio.bits(*radio.capacity_and_dispersion(sinr), symbols, q_inverse)
        link = v2i_gym.simulate_link(position_m, power_w, config, bandwidth_hz=config.bandwidth_hz, draws=QUEUES_DRAWS)
        sent = (power_w > 0) & (bits > 0)
        errors += list(blocklength.error_probability(link.sinr, symbols, bits * radio.LN2).mean(axis=0)[sent])
    return float(np.mean(errors))


def main() -> None:
    failures = " and ".join(f"{queues_failures(name):.1%} under `{name}`" for name in ("triage", "equal"))
    queues = (
        f"On Queues, the share of codewords that would fail if each were filled to the model's rate is {failures}. "
        f"That is for the 50th time slot of {QUEUES_EPISODES} episodes, with {QUEUES_DRAWS} fading blocks each."
    )
    print(queues, flush=True)
    pages.fill("docs/reliability.md", f"{one_road()}\n{queues}")


if __name__ == "__main__":
    main()
