"""Each statement of the paper's Section VI, as the reproduction page judges it, on the figures' own tables."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers.allocate import allocate
from v2i_train import benchmark
from v2i_train.figures import approximation, bandwidth, convergence, latency
from v2i_train.figures.cases import CASES


def spread(table, column, values, *others):
    """One column of `values` for each value of `column`; the rows are the case and the `others`."""
    index = [name for name in ("precoder", "csi_accuracy", *others) if name != column]
    return table.pivot(index=index, columns=column, values=values)


def rises(wide):
    return bool((np.diff(wide.to_numpy(), axis=1) > 0).all())


def falls(wide):
    return rises(-wide)


@pytest.fixture(scope="module")
def antennas():
    return approximation.against_antennas(draws=100, seed=0)


@pytest.fixture(scope="module")
def density():
    return latency.against_density(steps=20, seed=0)


def test_rate_is_below_capacity_and_negative_for_the_hardest_demands():
    table = approximation.tradeoff(draws=100, seed=0)
    rate_bps = table.pivot(index="error_probability", columns="latency_s", values="rate_bps")
    assert (table.rate_bps < table.capacity_bps).all()
    assert rises(rate_bps)
    assert rises(rate_bps.T)
    assert rate_bps.iloc[0, 0] < 0 < rate_bps.iloc[0, -1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["theorem", "simulated"])
@pytest.mark.parametrize("column", ["antennas", "total_power_dbw", "csi_accuracy", "precoder"])
def test_more_antennas_more_power_perfect_csi_and_zf_are_better(antennas, source, column):
    assert rises(spread(antennas, column, f"{source}_rate_bps", "total_power_dbw", "antennas"))
    assert falls(spread(antennas, column, f"{source}_latency_s", "total_power_dbw", "antennas"))


def test_mf_beats_zf_at_the_edge_with_imperfect_csi_and_10_dbw():
    scenario = Scenario(power_dbm_per_hz=10 * np.log10(10e3 / 2e5))
    zf, mf = (allocate([0] * 10, replace(scenario, precoder=name), "equal", bandwidth_hz=2e5) for name in ("zf", "mf"))
    assert mf.max_latency_s < zf.max_latency_s


@pytest.mark.slow
def test_theorem_1_is_close_to_the_simulation_and_tends_to_the_limit(antennas):
    paper = antennas[antennas.antennas == 300]
    assert paper.theorem_rate_bps.to_numpy() == pytest.approx(paper.simulated_rate_bps.to_numpy(), rel=0.015)
    assert paper.theorem_latency_s.to_numpy() == pytest.approx(paper.simulated_latency_s.to_numpy(), rel=0.03)
    assert (antennas.theorem_rate_bps < antennas.limit_rate_bps).all()
    for row in paper.itertuples():
        power_dbm_per_hz = row.total_power_dbw + 30 - 10 * np.log10(2e5)
        huge = Scenario(
            precoder=row.precoder, csi_accuracy=row.csi_accuracy, antennas=10**9, power_dbm_per_hz=power_dbm_per_hz
        )
        plan = allocate([50] * 10, huge, "equal", bandwidth_hz=2e5)
        assert plan.max_latency_s == pytest.approx(row.limit_latency_s, rel=1e-5)


@pytest.mark.parametrize("make", [bandwidth.against_density, bandwidth.against_reliability])
def test_at_the_optimal_bandwidth_the_worst_case_latency_is_the_deadline(make):
    """L_W and δ·T_C as printed, with none of the package's code."""
    table = make()
    vehicles, csi, beta = table.density_per_m * 200, table.csi_accuracy, 1e-3 * (20**2 + 100**2) ** -1.9
    disturbance = 1e-4 * beta * (1 - csi) + 300 * 1e-16
    zf = 1e-4 / vehicles * csi * beta * (300 - vehicles) / disturbance
    mf = 300e-4 / (1e-4 * (vehicles - 1) + disturbance / (csi * beta) * vehicles * 300 / 299)
    limit = 1e-4 * csi * beta / (1e-16 * vehicles)
    doppler_hz = 2e9 * 80 / 3.6 * np.exp(-table.density_per_m / 0.15) / 299_792_458
    deadline_s = table.coherence_fraction * np.sqrt(9 / (16 * np.pi * doppler_hz**2))
    for sinr, hz in ((zf.where(table.precoder == "zf", mf), table.bandwidth_hz), (limit, table.limit_bandwidth_hz)):
        backoff = np.sqrt(hz * (1 - (1 + sinr) ** -2)) * stats.norm.isf(table.error_probability) * np.log2(np.e)
        assert (backoff / (hz * np.log2(1 + sinr) - 1e5)).to_numpy() == pytest.approx(np.sqrt(deadline_s), rel=1e-9)


def test_bandwidth_against_density():
    table, others = bandwidth.against_density(), ("coherence_fraction", "density_per_m")
    assert rises(spread(table, "density_per_m", "bandwidth_hz", *others))
    assert falls(spread(table, "csi_accuracy", "bandwidth_hz", *others))
    assert falls(spread(table, "coherence_fraction", "bandwidth_hz", *others))  # The paper says that it rises.
    by_precoder = spread(table, "precoder", "bandwidth_hz", *others)
    assert (by_precoder.zf < by_precoder.mf).loc[:, :, :0.08].all()
    assert (by_precoder.zf > by_precoder.mf).loc[:, :, 0.11:].all()
    saved_hz = table.bandwidth_hz - table.limit_bandwidth_hz
    assert 70e3 < saved_hz.max() <= 75e3
    assert table.loc[saved_hz.idxmax(), ["csi_accuracy", *others]].tolist() == [0.8, 1 / 40, 0.15]


def test_bandwidth_against_reliability():
    hz = spread(bandwidth.against_reliability(), "error_probability", "bandwidth_hz", "density_per_m")
    assert falls(hz)
    assert (hz.loc["zf", :, 0.05] < hz.loc["mf", :, 0.05]).all(axis=None)
    assert (hz.loc["zf", 0.8, 0.1] > hz.loc["mf", 0.8, 0.1]).all()
    cost_khz = (hz[1e-9] - hz[1e-6]) / 1e3
    assert cost_khz["zf", 0.8, 0.1] == pytest.approx(97.5, abs=0.05)  # The paper says at most 75.
    assert cost_khz["zf", 1.0, 0.1] == pytest.approx(75.6, abs=0.05)


@pytest.mark.parametrize(("case", "seed"), list(product(CASES, range(2))))
def test_both_algorithms_converge_to_the_optimum(case, seed):
    table = convergence.iterations(seed)
    rows = table[(table.precoder == case.precoder) & (table.csi_accuracy == case.csi_accuracy)]
    passes, first = rows.groupby("outer_iteration").last(), rows[rows.outer_iteration == 0]
    assert passes.f_of_eta.is_monotonic_decreasing
    assert abs(passes.f_of_eta.iloc[-1]) <= 1e-2 < passes.f_of_eta.iloc[0]
    assert first.least_h.is_monotonic_increasing
    assert first.greatest_h.is_monotonic_decreasing
    assert (passes.greatest_h - passes.least_h).max() <= 1e-2
    optimum = allocate(np.random.default_rng(seed).uniform(0, 200, 10), case)
    assert passes.eta.iloc[-1] ** 2 == pytest.approx(optimum.max_latency_s, rel=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_the_latency_curves_are_those_of_the_papers_algorithms(case):
    position_m = latency.drops_m(0.05, steps=1, seed=0)[:3]
    for allocation, method in (("optimum", "dinkelbach"), ("equal power", "equal")):
        plans = [allocate(drop_m, case, method) for drop_m in position_m]
        plotted_s = latency.largest_latency_s(position_m, plans[0].bandwidth_hz, case)[allocation]
        assert plotted_s == pytest.approx([plan.max_latency_s for plan in plans], rel=1e-5)


@pytest.mark.slow
def test_the_optimum_beats_equal_power_and_is_less_sensitive_to_density(density):
    assert falls(spread(density, "split", "max_latency_s", "density_per_m"))
    latency_s = spread(density, "density_per_m", "max_latency_s", "split")
    optimum_s, equal_s = (latency_s.xs(allocation, level="split") for allocation in ("optimum", "equal power"))
    assert rises(equal_s)
    assert rises(optimum_s.loc[:, 0.05:])
    assert (optimum_s[0.01] > optimum_s[0.03]).all()  # The paper says that it rises throughout.
    assert (optimum_s[0.15] - optimum_s[0.05] < 0.1 * (equal_s[0.15] - equal_s[0.05])).all()


@pytest.mark.slow
def test_zf_leads_mf_by_up_to_about_a_hundredth_of_a_millisecond(density):
    latency_s = spread(density, "precoder", "max_latency_s", "split", "density_per_m")
    assert (latency_s.mf - latency_s.zf).between(0.002e-3, 0.013e-3).all()


@pytest.mark.slow
def test_on_its_own_bandwidth_imperfect_csi_costs_little_and_is_far_from_equal_power(density):
    latency_s = spread(density, "csi_accuracy", "max_latency_s", "split", "density_per_m")
    assert (latency_s[0.8] / latency_s[1.0]).between(0.95, 1.06).all()
    ratio = latency_s[1.0].xs("equal power", level="split") / latency_s[0.8].xs("optimum", level="split")
    assert (ratio.loc[:, 0.05:] > 3).all()


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_on_one_bandwidth_imperfect_csi_costs_latency_and_is_still_far_from_equal_power(precoder):
    position_m, scenario = latency.drops_m(0.05, steps=5, seed=0), Scenario(precoder=precoder)
    bandwidth_hz = allocate(position_m[0], scenario).bandwidth_hz
    perfect, imperfect = (
        latency.largest_latency_s(position_m, bandwidth_hz, replace(scenario, csi_accuracy=csi)) for csi in (1.0, 0.8)
    )
    assert all((imperfect[allocation] > perfect[allocation]).all() for allocation in perfect)
    assert perfect["equal power"].mean() > 2 * imperfect["optimum"].mean()
    plans = [allocate(drop_m, scenario, "equal", bandwidth_hz=bandwidth_hz, csi_accuracy=1) for drop_m in position_m]
    assert np.mean([plan.latency_s for plan in plans]) == pytest.approx(imperfect["optimum"].mean(), rel=0.2)


@pytest.mark.slow
def test_latency_against_power(density):
    table = latency.against_power(steps=20, seed=0)
    for column in ("extra_power_db", "precoder", "split"):
        assert falls(spread(table, column, "max_latency_s", "split", "extra_power_db"))
    start = table[table.extra_power_db == 0]
    assert start.max_latency_s.tolist() == density[density.density_per_m == 0.05].max_latency_s.tolist()
    assert 10 ** (start.total_power_dbw.to_numpy() / 10) == pytest.approx(1e-4 * start.bandwidth_hz.to_numpy())
    optimum_s = spread(table[table.split == "optimum"], "extra_power_db", "max_latency_s")
    assert (optimum_s.loc["mf", 1.0] - optimum_s.loc["zf", 0.8]).between(0, 0.01e-3).all()


@pytest.mark.parametrize(("noise_dbm_per_hz", "ratio"), [(-130, 1.017), (-165, 1.202)])
def test_remark_1_holds_only_at_the_papers_noise(noise_dbm_per_hz, ratio):
    settings = vars(Scenario()) | {"noise_dbm_per_hz": noise_dbm_per_hz, "episode_steps": 10}
    (row,) = benchmark("V2I/Corridor-v0", ["uncoordinated"], episodes=200, settings=settings)["agents"]
    assert row["ratio_to_optimal"] - 1 == pytest.approx(ratio - 1, rel=0.15)
