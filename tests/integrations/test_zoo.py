import re

import pytest

from v2i_gym.settings.presets import PRESETS

CELL_TASKS = [env_id for env_id, preset in PRESETS.items() if "kind" not in preset]
pytestmark = pytest.mark.integration


def test_the_example_learns_to_beat_equal_power(python, checkout):
    printed = python(checkout / "examples" / "zoo_ppo.py", "--n-timesteps", 20_000, "--eval-freq", -1)
    equal, learnt = map(float, re.findall(r": return (\S+)", printed))
    assert -learnt < 0.6 * -equal


def test_every_task_has_hyperparameters_that_train(python, checkout, tmp_path):
    code = (
        "import sys\n"
        "from rl_zoo3.train import train\n"
        "config, *tasks = sys.argv[1:]\n"
        "for task in tasks:\n"
        "    options = f'--env {task} --gym-packages v2i_gym -n 640 --eval-freq 640 --eval-episodes 1'\n"
        "    sys.argv[1:] = [*options.split(), '--conf-file', config]\n"
        "    train()"
    )
    python("-c", code, checkout / "configs" / "zoo_ppo.yml", *CELL_TASKS, "V2I/Handover-v0")
    stored = [path.read_text() for path in tmp_path.glob("logs/ppo/*/*/config.yml")]
    assert len(stored) == len(list(tmp_path.glob("logs/ppo/*/best_model.zip"))) == len(CELL_TASKS) + 1
    assert sum("log_latency" in text for text in stored) == len(CELL_TASKS)
