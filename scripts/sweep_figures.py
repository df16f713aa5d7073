"""Run the sweeps whose figures are on JointScheduling's page, and copy their plots into docs/images."""

import shutil
import subprocess
import sys

import pages

SWEEPS = {"density": "density_per_m", "speed": "free_flow_speed_kmh"}  # Each with the setting that it varies.

if __name__ == "__main__":
    for name, setting in SWEEPS.items():
        config = pages.ROOT / "configs" / "sweeps" / f"joint-scheduling-{name}.toml"
        out = pages.ROOT / "runs" / config.stem
        subprocess.run([sys.executable, "-m", "v2i_train", "sweep", config, "--out", out], check=True)
        shutil.copy(out / f"vary_{setting}.png", pages.ROOT / "docs" / "images" / f"joint_scheduling_{name}.png")
