"""Training on a GPU. Without one, the CPU stands in for it, under the rules that CUDA's tensors have."""

import json

import pytest
import torch
from click.testing import CliRunner
from safetensors.torch import load_file
from stable_baselines3.common.save_util import load_from_zip_file
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import v2i_train
from v2i_gym.errors import InputError
from v2i_train.cli.train import command
from v2i_train.training import assemble, start

pytestmark = pytest.mark.filterwarnings("ignore:You are trying to run .* on the GPU")  # SB3's advice for an MLP.

GPU, CPU = torch.device("cuda:0"), torch.device("cpu")
OURS = {"steps": 32, "copies": 4, "shared_traffic": 2, "rollout_steps": 4, "batch_size": 8, "width": 8}
PPO = {"steps": 32, "copies": 4, "rollout_steps": 4, "batch_size": 8, "epochs": 1}
OFF_POLICY = {"steps": 16, "copies": 4, "batch_size": 4, "hyperparameters": {"learning_starts": 0, "buffer_size": 64}}
LEARNERS = {
    "cell": {"env": "Highway", **OURS},
    "corridor": {"env": "Corridor", **OURS},
    "queues": {"env": "Queues", "settings": {"episode_steps": 24}, **OURS},
    "scheduling": {"env": "Scheduling", "settings": {"vehicles": 4, "episode_steps": 4}, **OURS},
    "joint": {
        "env": "JointScheduling",
        "settings": {"period_s": 1e-3, "deadline_s": 1e-3, "episode_steps": 4, "max_layers": 2},
        **OURS,
    },
    "stock-ppo": {"env": "Highway", "policy": "stock", **PPO},
    "set-ppo": {"env": "Highway", "policy": "set", **PPO},
    "dqn": {"env": "Handover", "settings": {"cells": 2}, "algo": "dqn", **OFF_POLICY, "steps": 64},
    "stock-sac": {"env": "Highway", "algo": "sac", "policy": "stock", **OFF_POLICY},
    "td3": {"env": "Highway", "algo": "td3", **OFF_POLICY},
}


def keys_of(name):
    settings = LEARNERS[name].get("settings", {"episode_steps": 3})
    return LEARNERS[name] | {"settings": settings, "checkpoints": 2, "validation_episodes": 1}


def is_on_gpu(tensor):
    return hasattr(tensor.untyped_storage(), "on_gpu")


def marked(value):
    if isinstance(value, torch.Tensor):
        value.untyped_storage().on_gpu = True
    return value


class SimulatedGpu(TorchFunctionMode):
    """Marks the memory that would be a GPU's. Such a tensor meets no CPU tensor and no NumPy, and has its generator."""

    MAY_MIX = ("copy_", "__set__", "_has_compatible_shallow_copy_type")
    RANDOM = ("normal_", "normal", "randn_like", "multinomial")

    def __init__(self):
        super().__init__()
        self.generator = torch.Generator()
        self.backward_passes = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if name in ("device", "_parse_to"):
            return function(*args, **kwargs)
        if name == "to":
            return self.to(*args, **kwargs)
        if kwargs.get("device") is not None and torch.device(kwargs["device"]).type == "cuda":
            return marked(function(*args, **kwargs | {"device": CPU}).clone())
        tensors = [one for one in tree_leaves((args, kwargs)) if isinstance(one, torch.Tensor)]
        if not any(map(is_on_gpu, tensors)):
            return function(*args, **kwargs)
        if name == "__get__" and function.__self__ is torch.Tensor.device:
            return GPU
        if name == "cpu":
            return args[0].clone()
        if name in ("numpy", "__array__", "__reduce_ex__"):
            raise TypeError(f"{name} of a tensor on the GPU")
        if name in self.MAY_MIX:
            return function(*args, **kwargs)
        if name == "__getitem__" and is_on_gpu(args[0]):  # Its indices may be on the CPU.
            return marked(function(*args))
        if any(one.ndim and not is_on_gpu(one) for one in tensors):
            raise RuntimeError(f"{name} of tensors on two devices")
        self.backward_passes += name == "backward"
        if name in self.RANDOM:
            kwargs = kwargs | {"generator": self.generator}
        result = function(*args, **kwargs)
        tree_map(marked, result)
        return result

    def to(self, tensor, *args, copy=False, **kwargs):
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        source = args[0] if args and isinstance(args[0], torch.Tensor) else tensor
        to_gpu = is_on_gpu(source) if device is None or source is not tensor else device.type == "cuda"
        moved = tensor.to(dtype or tensor.dtype, copy=copy or to_gpu != is_on_gpu(tensor))
        return marked(moved) if to_gpu else moved


@pytest.fixture
def gpu(monkeypatch):
    simulated = SimulatedGpu()
    for name, value in {
        "is_available": lambda: True,
        "device_count": lambda: 1,
        "current_device": lambda: 0,
        "default_generators": (simulated.generator,),
        "get_rng_state": lambda device: simulated.generator.get_state(),
        "set_rng_state": lambda state, device: simulated.generator.set_state(state),
    }.items():
        monkeypatch.setattr(torch.cuda, name, value)
    return simulated


def stop_after_a_round(name, out, device):
    def stop(steps, run):
        if run.curve:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        start(assemble(None, None, keys_of(name)), out, False, stop, device)


def assert_same_state(run, other):
    states = (load_file(one / "checkpoint.safetensors") for one in (run, other))
    torch.testing.assert_close(*states, rtol=0, atol=0)


@pytest.mark.parametrize("misuse", [lambda one: one + torch.ones(2), lambda one: (2 * one)[:1].numpy()])
def test_the_simulated_gpu_refuses_what_a_real_one_does(gpu, misuse):
    with gpu, pytest.raises((RuntimeError, TypeError), match=r"two devices|on the GPU"):
        misuse(torch.ones(2).to("cuda"))


@pytest.mark.parametrize("device", ["gpu", "cdua", "meta", "cuda:-1", "cuda:99", "", None])
def test_a_wrong_device_is_refused_by_name_before_anything_is_written(device, tmp_path):
    with pytest.raises(InputError, match=f"device={device!r}"):
        v2i_train.train(out=tmp_path / "run", device=device, **keys_of("cell"))
    assert not list(tmp_path.iterdir())


def test_the_command_refuses_a_missing_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    result = CliRunner().invoke(command, ["--device", "cuda", "--out", str(tmp_path / "run")])
    assert "device='cuda' is not available" in str(result.exception)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNERS)
def test_a_run_that_resumes_on_a_gpu_ends_as_an_unbroken_one(name, gpu, tmp_path):
    """The default learner's even ends as it does on the CPU, which has the same arithmetic here."""
    is_ours = "shared_traffic" in LEARNERS[name]
    callers_states = torch.get_rng_state(), gpu.generator.get_state()
    with gpu:
        stop_after_a_round(name, tmp_path / "resumed", "cuda")
        resumed = v2i_train.train(out=tmp_path / "resumed", resume=True, device="cuda:0")
    assert gpu.backward_passes
    assert all(map(torch.equal, callers_states, (torch.get_rng_state(), gpu.generator.get_state())))
    assert "cuda" not in json.dumps(json.loads((resumed / "run.json").read_text())["config"])
    assert load_from_zip_file(resumed / "model.zip", device="cpu")[1]["policy"]

    gpu.generator.manual_seed(1)
    with gpu:
        unbroken = v2i_train.train(out=tmp_path / "unbroken", device="cpu" if is_ours else "cuda", **keys_of(name))
    assert_same_state(resumed, unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "then"), [("cpu", "cuda"), ("cuda", "cpu")])
def test_a_run_resumes_on_another_device(first, then, gpu, tmp_path):
    with gpu:
        stop_after_a_round("queues", tmp_path / "moved", first)
        moved = v2i_train.train(out=tmp_path / "moved", resume=True, device=then)
    assert_same_state(moved, v2i_train.train(out=tmp_path / "unbroken", **keys_of("queues")))


@pytest.mark.slow
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("name", LEARNERS)
def test_a_run_begins_on_a_real_gpu_and_ends_on_the_cpu(name, tmp_path):
    callers_state = torch.cuda.get_rng_state()
    torch.cuda.reset_peak_memory_stats()
    allocated = torch.cuda.memory_allocated()
    stop_after_a_round(name, tmp_path, "cuda")
    assert torch.cuda.max_memory_allocated() > allocated
    assert torch.equal(torch.cuda.get_rng_state(), callers_state)
    v2i_train.train(out=tmp_path, resume=True)
    assert json.loads((tmp_path / "run.json").read_text())["finished"]
