"""Train the files in configs/, and write the docs' rows whose weights are not shipped.

Those are the other stock algorithms, our own learners over several seeds, the budgets and the hyperparameter search.
Finished runs are kept, so this can be stopped and continued.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path

import click
import pages
import stock_search
from experiments import CONFIGS, OURS, RUNS, STOCK, train_all
from result_cases import JOINT_SEEDS, LONG_RUNS, TASKS, Case, run_cases

from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym.tasks.metrics import Row
from v2i_train import toml_file
from v2i_train.training import assemble
from v2i_train.training.folder import Run

TRAINING_SEEDS = 3
WEIGHTS = ("policy.safetensors", "policy.json", "run.json")
SHIPPED_STOCK = [name for name in STOCK if not name.endswith(("-sac", "-recurrent-ppo"))]
UNSHIPPED = {f"stock/{name}": path for name, path in STOCK.items() if name not in SHIPPED_STOCK} | OURS


def train_seeds(files: dict[str, Path]) -> None:
    seeds = range(TRAINING_SEEDS)
    train_all(
        {RUNS / name / f"seed{seed}": assemble(files[name], None, {"seed": seed}) for name in files for seed in seeds}
    )


def copy_weights(run: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for file in WEIGHTS:
        shutil.copy(run / file, target)


def ship_weights() -> None:
    """Train all that is shipped, and copy its weights into the project."""
    train_seeds({f"stock/{name}": STOCK[name] for name in SHIPPED_STOCK})
    for name in SHIPPED_STOCK:
        for seed in range(TRAINING_SEEDS):
            copy_weights(RUNS / "stock" / name / f"seed{seed}", SHIPPED / "stock" / name / f"seed{seed}")
    for target in sorted(path.parent for path in SHIPPED.glob("*/policy.json")):
        task, _, variant = target.name.partition("-")
        name = f"{task}-ppo-{variant}".rstrip("-")
        train_all({RUNS / name / "seed0": assemble(CONFIGS / f"{name}.toml", None, {"seed": 0})})
        copy_weights(RUNS / name / "seed0", target)
    train_seeds({"jointscheduling-ppo": OURS["jointscheduling-ppo"]})
    for seed, target in enumerate(JOINT_SEEDS):
        copy_weights(RUNS / "jointscheduling-ppo" / f"seed{seed}", target)
    keys = toml_file.read(STOCK["highway-ppo"])
    for name, rate in LONG_RUNS.items():
        longer = {"steps": 10 * keys["steps"], "hyperparameters": keys["hyperparameters"] | {"learning_rate": rate}}
        train_all({RUNS / name: assemble(STOCK["highway-ppo"], None, longer)})
        copy_weights(RUNS / name, pages.ROOT / "scripts/weights" / name)


def cases() -> dict[str, Case]:
    found = {}
    for task in TASKS:
        names = [name for name in UNSHIPPED if name.removeprefix("stock/").startswith(f"{task.lower()}-")]
        # An LSTM is stored only in SB3's own format.
        agents = {
            name: sorted((RUNS / name).glob("*/model.zip")) if "recurrent" in name else RUNS / name for name in names
        }
        found |= {task: Case(task, agents, {})} if agents else {}
    return found


def mean_scores() -> Iterator[Row]:
    for task, benchmark in run_cases(cases()).items():
        for row in benchmark.rows:
            yield {"task": task, "configuration": row["agent"], "metric": benchmark.SCORE.key, "score": row["score"]}


def budgets() -> Iterator[Row]:
    folders = {f"stock/{name}": SHIPPED / "stock" / name for name in SHIPPED_STOCK} | {
        name: RUNS / name for name in UNSHIPPED
    }
    for name in sorted(folders, key=lambda name: (not name.startswith("stock/"), name)):
        runs = [Run.read(path.parent) for path in folders[name].glob("*/run.json")]
        longest_s = max(run.curve[-1]["cpu_s"] for run in runs)
        yield {"configuration": name, "steps": runs[0].config.steps, "longest_run_cpu_s": round(longest_s)}


@click.command(help=__doc__)
@click.option("--ship", is_flag=True, help="First retrain the shipped agents, and copy their weights into the project.")
def main(ship: bool) -> None:
    if ship:
        ship_weights()
    stock_search.write()
    train_seeds(UNSHIPPED)
    pages.write_data("budgets.csv", budgets())
    pages.write_data("trained.csv", mean_scores())


if __name__ == "__main__":
    main()
