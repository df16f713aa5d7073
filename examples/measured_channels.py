"""Turn a ray tracer's coverage map, a drive test and a drive log into the `gain_map` of a task.

Each recipe starts from made-up data in the form that such tools give. Put your own in its place.
"""

import gymnasium as gym
import numpy as np
import pandas as pd

import v2i_train

# 1. From a ray tracer.
# A coverage map is a grid of linear power gains, with 0 or NaN in the cells that no ray reached. Average the reached
# cells across the lanes. Places that stay empty are deep shadows, so give them a floor, and do not interpolate.
# Trace with one antenna element, since the model adds the array's gain itself.
# A stand-in for the ray tracer's output: cells of 2 m, with a building's shadow from 148 to 152 m.
x_m, y_m = np.arange(0, 201, 2.0), np.arange(10, 31, 2.0)
grid = 1e-3 * np.hypot(x_m - 100, y_m[:, None]) ** -3.8
grid[:, 74:77] = 0
grid[::3, ::4] = np.nan

lanes = np.nan_to_num(grid[(y_m >= 16) & (y_m <= 24)])
mean_gain = lanes.sum(axis=0) / np.maximum((lanes > 0).sum(axis=0), 1)
floor_db = -120
traced = {"position_m": x_m, "gain_db": 10 * np.log10(np.maximum(mean_gain, 10 ** (floor_db / 10)))}
env = gym.make("V2I/Highway-v0", gain_map=traced, bandwidth_hz=1e6)

# 2. From a drive test.
# RSRP is the received power of one resource element, so the path gain is the RSRP minus the power that the base station
# sends in one (ss-PBCH-BlockPower in NR, referenceSignalPower in LTE). Drop the samples with no value, and average the
# rest in watts over bins of a few metres, which removes the fast fading.
# A stand-in for the log: scattered positions, Rayleigh fading, and -999 where the scanner had no value.
rng = np.random.default_rng(0)
log = pd.DataFrame({"position_m": rng.uniform(-10, 210, 5000)})
log["rsrp_dbm"] = (
    15 - 30 - 38 * np.log10(np.hypot(log.position_m - 100, 20)) + 10 * np.log10(rng.exponential(size=5000))
)
log.loc[::50, "rsrp_dbm"] = -999

reference_power_dbm, bin_m = 15, 5
valid = log[log.rsrp_dbm.between(-160, -20)]
received_mw = (10 ** (valid.rsrp_dbm / 10)).groupby((valid.position_m / bin_m).round() * bin_m).mean()
driven = {"position_m": received_mw.index, "gain_db": 10 * np.log10(received_mw.to_numpy()) - reference_power_dbm}
env = gym.make("V2I/Highway-v0", gain_map=driven, bandwidth_hz=1e6)

# 3. From a drive log to Handover.
# The log has a row for each GPS fix, and a column of RSRP for each cell, which is empty where that cell was not heard.
# Interpolating there, as below, suits a scanner that skips a cell now and then. A floor at the receiver's sensitivity
# suits a cell that is really out of reach, but turns each skipped sample into an outage.
# A stand-in for the log: 1.5 km to the north-east, past three base stations.
along_m = np.linspace(0, 1500, 600)
log = pd.DataFrame({"latitude": 48.1 + along_m * 6.359e-6, "longitude": 11.5 + along_m * 9.523e-6})
for pci, site_m in {"301": 250, "17": 750, "88": 1250}.items():
    rsrp_dbm = -37.6 * np.log10(np.hypot(along_m - site_m, 40)) + rng.normal(0, 2, 600)
    log[pci] = np.where(rsrp_dbm > -108, rsrp_dbm, np.nan)

latitude, longitude, earth_radius_m = np.radians(log.latitude), np.radians(log.longitude), 6_371_000
step_m = earth_radius_m * np.hypot(latitude.diff(), longitude.diff() * np.cos(latitude))
position_m = step_m.fillna(0).cumsum()

received_mw = (10 ** (log[["301", "17", "88"]] / 10)).groupby((position_m / bin_m).round() * bin_m).mean()
gain_db = (10 * np.log10(received_mw) - reference_power_dbm).interpolate("index", limit_direction="both")
route = {"position_m": gain_db.index} | {f"gain_db_{cell}": gain_db[pci].to_numpy() for cell, pci in enumerate(gain_db)}

cells = gain_db.shape[1]
settings = {"gain_map": route, "cells": cells, "road_length_m": gain_db.index[-1] / cells, "shadowing_db": 4}
settings["deadline_s"] = 2e-4  # One that the better cell sometimes misses, or there is little to decide.
result = v2i_train.benchmark("V2I/Handover-v0", ["a3"], episodes=50, settings=settings)
# With shadowing on top of a map no optimum is known, so there is only a hindsight bound to compare with.
(a3,) = result["agents"]
print(f"Unavailability with event A3: {a3['unavailability']:.2%}")
print(f"Its lower bound: {result['bound_unavailability']:.2%}")
