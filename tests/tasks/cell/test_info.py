import gymnasium as gym
import numpy as np
import pytest

import v2i_gym

SCALARS = {"cost", "max_latency_s", "optimal_latency_s", "outage", "blocklength", "bandwidth_hz", "density_per_m"}
DEMANDS = {"rate_bps", "error_probability", "csi_accuracy", "packet_bits"}
SLOTS = {"present", "position_m", "power_w", "latency_s", *DEMANDS}


def test_the_keys(cell_variant):
    _, info = gym.make(cell_variant[0], **cell_variant[1]).reset(seed=0)
    assert set(info) == SCALARS | SLOTS | ({"gain_db"} if "gain_map" in cell_variant[1] else set())


@pytest.mark.slow
def test_info_agrees_with_the_printed_formulas_and_with_allocate(cell_variant, printed_latency_s):
    env = gym.make(cell_variant[0], **cell_variant[1], episode_steps=230)
    env.reset(seed=5)
    config = env.unwrapped.config
    for *_, info in [
        env.step(action) for action in np.random.default_rng(0).normal(0, 0.5, (230, *env.action_space.shape))
    ][::3]:
        here, bandwidth_hz = info["present"], info["bandwidth_hz"]
        own = {name: info[name][here] for name in (DEMANDS | {"gain_db"}) & set(info)}
        latency_s = printed_latency_s(config, info["position_m"][here], info["power_w"][here], bandwidth_hz, **own)
        if not config.block_fading:  # tests/radio/test_fading.py has its reference.
            np.testing.assert_allclose(info["latency_s"][here], latency_s, rtol=1e-8)
        assert info["power_w"].sum() == pytest.approx(1e-4 * bandwidth_hz * here.any())
        assert info["max_latency_s"] == info["latency_s"].max()
        assert info["blocklength"] == info["max_latency_s"] * bandwidth_hz
        own["block_fading"] = config.block_fading
        plan = v2i_gym.allocate(info["position_m"][here], config, bandwidth_hz=bandwidth_hz, **own)
        assert info["optimal_latency_s"] == pytest.approx(
            plan.max_latency_s, rel=1e-5 if config.block_fading else 1e-9, abs=0
        )
