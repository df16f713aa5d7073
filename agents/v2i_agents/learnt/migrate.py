"""What opens the weights of earlier versions.

| Version of `policy.json` | What it added |
|---|---|
| 2 | The model-informed networks, with `kind`, `design`, `ranges` and `choices` |
| 3 | `activation`, `tanh_output` and `discrete_choices` |
| 4 | The layers are stored under their names in the code. Keys that do not apply are left out |

A key that a file lacks takes its default in `weights.Description`.
"""

from typing import Any

from torch import Tensor, nn

# For each network, the names that its layers have in weights up to version 3, and in their checkpoints and zips.
_OLD_LAYER_NAMES = {
    "DeepSetsActor": {"spread": "message", "weight": "weight_head", "bandwidth": "bandwidth_head"},
    "CellNetwork": {"vehicle": "encoder", "weight": "weight_head", "spread": "message", "number": "cell_head"},
    "QueueActor": {"read": "encoder", "think": "updates", "hear": "messages", "say": "output_heads"},
}


class ReadsOldLayerNames(nn.Module):
    """A network that also loads tensors under their old names. It does that itself, because SB3 loads a zip."""

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any) -> None:
        for old, new in _OLD_LAYER_NAMES.get(type(self).__name__, {}).items():
            for key in [key for key in state_dict if key.startswith(f"{prefix}{old}.")]:
                state_dict[prefix + new + key.removeprefix(prefix + old)] = state_dict.pop(key)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
