"""The link-level simulation on a user's own channel draws."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from v2i_gym import InputError, Scenario, simulate_link

GAIN_DB = np.array([-100.0, -85.0, -92.0])
POWER_W = np.array([60.0, 10.0, 30.0])
ANTENNAS = 8


def draw(draws=300):
    rng = np.random.default_rng(0)
    estimate, error = rng.normal(size=(2, draws, 3, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)
    return np.sqrt(0.8) * estimate, np.sqrt(0.8) * estimate + np.sqrt(0.2) * error


def simulate(channels, precoder="zf", **keywords):
    scenario = Scenario(antennas=ANTENNAS, precoder=precoder)
    given = {"bandwidth_hz": 1e6, "gain_db": GAIN_DB, "channels": channels}
    return simulate_link([10, 90, 150], POWER_W, scenario, **given, **keywords)


def plain_sinr(estimate, true, precoder):
    beams = np.linalg.pinv(estimate) if precoder == "zf" else estimate.conj().T
    beams = beams / np.linalg.norm(beams, axis=0) * np.sqrt(POWER_W / ANTENNAS)
    signal = np.diag(np.diag(estimate @ beams))
    gain = 10 ** (GAIN_DB / 10)
    return gain * np.abs(np.diag(signal)) ** 2 / (gain * (np.abs(true @ beams - signal) ** 2).sum(axis=1) + 1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize("cuts", [[], [1], [7, 7, 200], range(1, 300)])
def test_the_sinrs_are_those_of_plain_lines_however_the_draws_are_split(precoder, cuts):
    estimates, trues = draw()
    estimates[5, 1] = estimates[5, 0] + 1e-6 * estimates[5, 1]  # Too close for the Gram matrix.
    link = simulate(zip(np.split(estimates, cuts), np.split(trues, cuts), strict=True), precoder)
    expected = np.array([plain_sinr(*pair, precoder) for pair in zip(estimates, trues, strict=True)])
    assert link.sinr == pytest.approx(expected, rel=1e-6, abs=0)
    assert link.capacity_bps == pytest.approx(1e6 * np.log2(1 + expected).mean(axis=0))
    assert link.warnings == ()


def test_a_reused_buffer_in_single_precision_gives_the_same_and_is_left_unchanged():
    estimates, trues = draw()
    buffer = np.empty((2, 100, 3, ANTENNAS), np.complex64)

    def batches():
        for start in (0, 100, 200):
            buffer[:] = estimates[start : start + 100], trues[start : start + 100]
            yield buffer

    assert simulate(batches()).sinr == pytest.approx(simulate([(estimates, trues)]).sinr, rel=1e-4)
    assert np.array_equal((estimates, trues), draw())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_an_estimate_of_zero_gives_no_signal(precoder):
    estimates, trues = draw()
    estimates[:, 1] = 0
    sinr = simulate([(estimates, trues)], precoder).sinr
    assert np.all(sinr[:, 1] == 0)
    assert np.all(sinr[:, [0, 2]] > 0)


@pytest.mark.parametrize("name", ["k_factor_db", "angular_spread_deg", "csi_accuracy"])
def test_a_keyword_that_the_channels_replace_is_refused(name):
    with pytest.raises(InputError, match=f"{name} has no effect"):
        simulate([draw()], **{name: 0.5})


def with_nan(array):
    array = array.copy()
    array[4, 2, 0] = np.nan
    return array


ESTIMATES, TRUES = draw(6)


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        ([], "no draws"),
        ([(ESTIMATES[:0], TRUES[:0])], "no draws"),
        (draw, "channels is a function"),
        ((ESTIMATES, TRUES), r"no pair.*\[\(estimate, true\)\]"),
        ([(ESTIMATES[0], TRUES[0])], r"estimate of batch 0 has shape \(3, 8\); give \(draws, K, M\)"),
        ([(ESTIMATES, TRUES.swapaxes(1, 2))], r"true channel of batch 0 has shape \(6, 8, 3\)"),
        ([(ESTIMATES, TRUES[:1])], "6 draws of the estimate and 1 of the true"),
        ([(ESTIMATES, TRUES), (ESTIMATES, with_nan(TRUES))], "true channel of batch 1 holds NaN.*draw 4 for vehicle 2"),
        ([(with_nan(ESTIMATES), TRUES)], "estimate of batch 0 holds NaN"),
        ([("h.npy", "g.npy")], "give complex numbers"),
    ],
)
def test_bad_channels_are_refused_by_name(channels, cause):
    with pytest.raises(InputError, match=cause):
        simulate(channels)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:for the vehicles")
def test_the_example_gives_an_mmse_estimate_of_the_right_power():
    link = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_channels.py"))["link"]
    assert link.warnings == ()
    assert len(link.sinr) == 2000
