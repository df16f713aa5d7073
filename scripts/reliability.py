"""Simulate the error probabilities that power allocations really give, for docs/reliability.md.

`python scripts/reliability.py channels` measures only the table of channels.
"""

import sys
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
import pages
from scipy import special, stats

import v2i_agents
import v2i_gym
from v2i_gym import radio
from v2i_gym.radio import blocklength, coherence
from v2i_train import rollout
from v2i_train.evaluation.tables import markdown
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
ROADS = 100
ROAD_DRAWS = 200
RARE_LOSS_DRAWS = 2000  # Over all roads and vehicles that is some millions, which resolves 1e-5.
CORRIDORS = 30
K_FACTOR_DB = 7
SPREAD_DEG = 8
AGE_S = 5e-4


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


def aged_csi_accuracy(scenario: v2i_gym.Scenario) -> float:
    """χ·J₀(2π·f_D·τ)², by Jakes's model with the Doppler shift f_D of the free-flow speed."""
    doppler_hz = radio.speed_mps(0.0, scenario) * scenario.carrier_hz / coherence.SPEED_OF_LIGHT_MPS
    return float(scenario.csi_accuracy * special.j0(2 * np.pi * doppler_hz * AGE_S) ** 2)


def error_probabilities(env_id: str, agent_name: str, roads: int, **keywords: Any) -> list[np.ndarray]:
    """For the first step of each of the benchmark's episodes: its vehicles' errors, at the agent's own latency."""
    env = gym.make(env_id)
    agent = v2i_agents.make(agent_name, env)
    errors = []
    for seed in rollout.seeds(0, "benchmark", roads):
        observation, _ = env.reset(seed=seed)
        info = env.step(agent.predict(observation)[0])[-1]
        link = v2i_gym.simulate_step(env, info, seed=seed, **keywords)
        with warnings.catch_warnings():
            # One vehicle's errors may rest on few draws. The interval over the roads includes that luck.
            warnings.filterwarnings("ignore", "for the vehicles")
            errors.append(link.error_probability(info["max_latency_s"]))
    return errors


def packets_lost(errors: list[np.ndarray]) -> str:
    """The mean over all vehicles, with a 95% bootstrap interval over the roads."""
    lost = np.array([road.sum() for road in errors])
    sent = np.array([len(road) for road in errors])
    resampled = stats.bootstrap(
        (lost, sent), lambda lost, sent: lost.sum() / sent.sum(), paired=True, random_state=np.random.default_rng(0)
    )
    share = lost.sum() / sent.sum()
    form = ".1%" if share >= 0.01 else ".1e"
    low, high = resampled.confidence_interval
    return f"{share:{form}} ({low:{form}} to {high:{form}})"


def other_channels() -> str:
    """The table of the packets lost on each channel, and a sentence on Corridor."""
    line_of_sight = {"k_factor_db": K_FACTOR_DB}
    correlated = {"angular_spread_deg": SPREAD_DEG}
    aged = {"csi_accuracy": aged_csi_accuracy(PACKETS), "draws": RARE_LOSS_DRAWS}
    channels = {
        "Independent Rayleigh fading": {"draws": RARE_LOSS_DRAWS},
        f"A line of sight, with a K-factor of {K_FACTOR_DB} dB": line_of_sight,
        f"Correlated antennas, with an angular spread of {SPREAD_DEG}°": correlated,
        "Both": line_of_sight | correlated,
        f"Independent Rayleigh fading, with an estimate that is {AGE_S * 1e3:g} ms old": aged,
    }
    cells = [["Task", "Channel", "Lost by the oracle", "Lost under equal power"]]
    for name, channel in channels.items():
        keywords = {"draws": ROAD_DRAWS} | channel
        errors = [error_probabilities("V2I/Fading-v0", agent, ROADS, **keywords) for agent in ("oracle", "equal")]
        cells.append(["Fading", name, *map(packets_lost, errors)])
        print(*cells[-1], flush=True)
    errors = error_probabilities("V2I/Corridor-v0", "oracle", CORRIDORS, draws=ROAD_DRAWS)
    cells.append(["Corridor", "Independent Rayleigh fading", packets_lost(errors), ""])
    worst = np.median([road.max(initial=0) for road in errors])
    table = markdown(cells, text_columns=2)
    return (
        f"{table}\nOn the median corridor, the worst vehicle has an error probability of {worst:.2f}. "
        f"The figures are for the first step of {ROADS} of the benchmark's episodes, or {CORRIDORS} on Corridor, with "
        f"95% intervals over those roads. Each road has {ROAD_DRAWS} fading blocks, or {RARE_LOSS_DRAWS:,} for "
        "independent Rayleigh fading on Fading."
    )


def main() -> None:
    pages.fill("docs/reliability.md", other_channels(), "channels")
    if sys.argv[1:] == ["channels"]:
        return
    failures = " and ".join(f"{queues_failures(name):.1%} under `{name}`" for name in ("triage", "equal"))
    queues = (
        f"On Queues, the share of codewords that would fail if each were filled to the model's rate is {failures}. "
        f"That is for the 50th time slot of {QUEUES_EPISODES} episodes, with {QUEUES_DRAWS} fading blocks each."
    )
    print(queues, flush=True)
    pages.fill("docs/reliability.md", f"{one_road()}\n{queues}")


if __name__ == "__main__":
    main()
