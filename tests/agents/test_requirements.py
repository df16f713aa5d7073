"""The lower limits in pyproject.toml allow no version that lacks what the agents call."""

from pathlib import Path

from packaging.requirements import Requirement

from v2i_train import toml_file


def test_the_extra_rl_allows_no_torch_without_fused_adam_on_a_cpu():
    extras = toml_file.read(Path(__file__).parents[2] / "pyproject.toml")["project"]["optional-dependencies"]
    (torch,) = (one for one in map(Requirement, extras["rl"]) if one.name == "torch")
    assert not torch.specifier.contains("2.3.1")
