"""The scale of a user's own channel draws, draws that repeat, and the manual's lines for Sionna."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from v2i_gym import InputError, Scenario, simulate_link

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GAIN_DB = np.array([-100.0, -85.0, -92.0])
ANTENNAS = 64


def draw(draws=200, seed=0, independent_antennas=ANTENNAS):
    numbers = np.random.default_rng(seed).normal(size=(2, draws, 3, independent_antennas, 2)) @ [1, 1j] / np.sqrt(2)
    estimate, error = numbers.repeat(ANTENNAS // independent_antennas, axis=-1)
    return np.array([np.sqrt(0.8) * estimate, np.sqrt(0.8) * estimate + np.sqrt(0.2) * error])


def simulate(channels, gain_db=GAIN_DB, **keywords):
    scenario = Scenario(antennas=ANTENNAS, packet_bits=256)
    given = {"bandwidth_hz": 1e6, "gain_db": gain_db, "channels": channels}
    return simulate_link([10, 90, 150], [60, 10, 30], scenario, **given, **keywords)


@pytest.mark.parametrize("factor", [0.92, 1.09, 0.96, 1 / 0.8, np.exp(0.05j), -1, 1e-4, 1e4])
def test_a_misscaled_estimate_is_refused_with_the_factor_that_mends_it(factor):
    pair = draw()
    right = simulate([pair])
    pair[0, :, 2] *= factor
    with pytest.raises(InputError, match=r"not the conditional \(MMSE\) mean .* vehicles \[2\]") as refusal:
        simulate([pair])
    remedy = complex(re.search(r"estimates by \[(.*?)\]", str(refusal.value))[1])
    assert remedy == pytest.approx(1 / factor, rel=0.01)
    pair[0, :, 2] *= remedy
    assert simulate([pair]).capacity_bps == pytest.approx(right.capacity_bps, rel=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("independent_antennas", [1, ANTENNAS])
@pytest.mark.parametrize(("draws", "repeats"), [(1, 1), (2, 1), (3, 1), (10, 1), (60, 1), (1, 50), (5, 30)])
def test_an_mmse_estimate_is_taken_however_few_correlated_or_repeated_the_draws(independent_antennas, draws, repeats):
    for seed in range(20):
        pair = draw(draws, seed, independent_antennas)
        assert len(simulate([np.tile(pair, (1, repeats, 1, 1))]).sinr) == draws * repeats


def test_perfect_knowledge_in_single_precision_is_taken_and_one_per_cent_more_is_not():
    true = draw()[1]
    assert simulate([(true.astype(np.complex64), true)]).warnings == ()
    with pytest.raises(InputError, match=r"estimates by \[0.9901"):
        simulate([(1.01 * true, true)])


def test_one_draw_cannot_show_the_scale_and_says_so():
    true = np.exp(1j * np.angle(draw(1)[1]))
    with pytest.warns(UserWarning, match=r"too few distinct draws.*by \[0.5"):
        assert len(simulate([(2 * true, true)]).warnings) == 1


@pytest.mark.parametrize("power_db", [GAIN_DB, GAIN_DB + 89, [-18] * 3, [0, 0, 15]], ids=str)
def test_draws_with_the_path_gain_or_normalised_over_all_vehicles_or_antennas_are_refused(power_db):
    with pytest.raises(InputError, match=r"seem to include the path gain.*mean power of \["):
        simulate([draw() * 10 ** (np.array(power_db)[:, None] / 20)])


def test_with_gains_of_0_db_the_path_gain_in_the_draws_counts_once():
    link = simulate([draw() * 10 ** (GAIN_DB[:, None] / 20)], gain_db=[0, 0, 0])
    assert link.sinr == pytest.approx(simulate([draw()]).sinr)


@pytest.mark.parametrize("power_db", [[0, 1.5, 0], [-2, -2, -2], [0, 0, -30]], ids=str)
def test_another_mean_power_is_a_gain_that_is_named_and_stays_with_the_result(power_db):
    with pytest.warns(UserWarning, match="has a mean power of") as caught:
        link = simulate([draw() * 10 ** (np.array(power_db)[:, None] / 20)])
    assert link.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__
    named = [float(number) for number in re.search(r"power of \[(.*?)\]", link.warnings[0])[1].split(",")]
    assert named == pytest.approx([10 ** (one / 10) for one in power_db if one], rel=0.03)
    assert link.sinr == pytest.approx(simulate([draw()], GAIN_DB + power_db).sinr)


def test_a_mean_power_within_1_db_gets_no_warning():
    assert simulate([draw() * 10 ** (0.8 / 20)]).warnings == ()


def test_repeating_the_draws_does_not_make_them_enough():
    with pytest.warns(UserWarning, match="repeats its draws: 200 of the 4,000 are distinct"):
        repeated = simulate(draw() for _ in range(20))
    once = simulate([draw()])
    with pytest.warns(UserWarning, match=r"vehicles \[0, 1, 2\], 5 of the 200 draws hold most") as caught:
        errors = [link.error_probability(1e-4) for link in (once, repeated)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-9, abs=0)
    assert once.error_warnings == repeated.error_warnings == [str(caught[1].message)]
    assert len(repeated.warnings) == 1


@pytest.fixture
def from_sionna():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples/sionna_channels.py"))["from_sionna"]


def sionnas_output():
    """(batch, receivers, their antennas, transmitters, their antennas, OFDM symbols, subcarriers), with path gains."""
    fading = np.random.default_rng(1).normal(size=(1000, 3, 1, 1, ANTENNAS, 2, 3, 2)) @ [1, 1j] / np.sqrt(2)
    return (fading * 10 ** (GAIN_DB.reshape(3, 1, 1, 1, 1, 1) / 20)).astype(np.complex64)


@pytest.mark.parametrize("csi_accuracy", [0.5, 0.8, 1.0])
def test_the_example_for_sionna_agrees_with_our_own_rayleigh_fading(from_sionna, csi_accuracy):
    link = simulate(from_sionna(sionnas_output(), csi_accuracy))
    assert link.sinr.shape == (1000, 3)
    assert link.warnings == ()
    assert link.capacity_bps == pytest.approx(simulate(None, csi_accuracy=csi_accuracy).capacity_bps, rel=0.02)


def test_the_example_for_sionna_takes_a_vehicle_with_no_path(from_sionna):
    output = sionnas_output()
    output[:, 0] = 0
    with pytest.warns(UserWarning, match=r"vehicles \[0\], .* mean power of \[0\]"):
        sinr = simulate(from_sionna(output)).sinr
    assert not sinr[:, 0].any()
    assert sinr[:, 1:].min() > 1
