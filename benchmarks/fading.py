"""The cost of block fading in time and memory, against Packets."""

from functools import partial

from environments import Row, peak_bytes
from timers import in_turn, single, vector

FADING, PACKETS = "V2I/Fading-v0", "V2I/Packets-v0"


def measure() -> list[Row]:
    rows = []
    forms = {"single": partial(single, steps=1000), "256 environments": partial(vector, num_envs=256, episode_steps=50)}
    for form, timer in forms.items():
        timers = {env_id: timer(env_id, optimum_in_info=False) for env_id in (PACKETS, FADING)}
        seconds = in_turn(timers | {"with the optimum": timer(FADING)}, 7 if form == "single" else 3)
        optimum_s = seconds["with the optimum"] - seconds[FADING]
        rows.append(
            (f"Fading, {form}: speed over Packets', both without the optimum", seconds[PACKETS] / seconds[FADING])
        )
        rows.append((f"Fading, {form}: the optimum's time over a step's", optimum_s / seconds[FADING]))

    usual = {"num_envs": 32, "episode_steps": 10, "optimum_in_info": False}
    larger = usual | {"max_density_per_m": 1.5, "antennas": 3000}
    seconds = in_turn({"usual": vector(FADING, **usual), "larger": vector(FADING, **larger)}, 3)
    growth = "Fading, ten times the vehicles and antennas"
    rows.append((f"{growth}: time", seconds["larger"] / seconds["usual"]))
    return [*rows, (f"{growth}: memory", peak_bytes(FADING, **larger) / peak_bytes(FADING, **usual))]


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name}: {value:.3g}")
