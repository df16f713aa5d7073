"""`v2i-gym allocate`."""

import json
from typing import Any

import click

from v2i_gym import Scenario, allocate
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import refuse_unknown
from v2i_gym.settings.scenario import DEMAND_KEYS
from v2i_gym.solvers.allocate import METHODS
from v2i_gym.tasks.metrics import number
from v2i_train.cli._options import set_option
from v2i_train.evaluation.tables import terminal
from v2i_train.terminal import echo

KEYWORDS = ("bandwidth_hz", "gain_db", "block_fading", *DEMAND_KEYS)


# Unknown options are let through, so that -5 is taken as a position, and refused by name.
@click.command("allocate", context_settings={"ignore_unknown_options": True})
@click.argument("positions", nargs=-1, required=True)
@click.option("--method", default="exact", metavar="|".join(METHODS), help="How to allocate power.")
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with null for an infinite latency.")
def command(positions: tuple[str, ...], method: str, settings: dict[str, Any], as_json: bool) -> None:
    """Set the bandwidth and allocate the power to vehicles at POSITIONS, in metres from the road's start.

    A power, power_w in JSON, is the paper's p. Its beam carries p/M, so the M antennas radiate 1/M of the sum.

    --set takes the fields of a Scenario, bandwidth_hz, block_fading, and a list with a value for each vehicle:

    \b
      v2i-gym allocate 12 80.5 191 --set precoder=mf --set rate_bps=[2e4,1e5,4e5]
    """
    try:
        position_m = [float(word) for word in " ".join(positions).replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"positions are numbers, and the options are --method, --set and --json: {error}") from None
    refuse_unknown(settings, [*Scenario.names(), *KEYWORDS])
    keywords = {name: settings.pop(name) for name in KEYWORDS if name in settings}
    scenario = Scenario(**settings)
    plan = allocate(position_m, scenario, method, **keywords)
    if as_json:
        record = {
            "version": 1,
            "bandwidth_hz": plan.bandwidth_hz,
            "max_latency_s": number(plan.max_latency_s),
            "position_m": position_m,
            "power_w": plan.power_w.tolist(),
            "latency_s": [*map(number, plan.latency_s)],
            "warnings": list(plan.warnings),
        }
        echo(json.dumps(record))
        return
    rows = [["Position (m)", "Power p (W)", "Latency (ms)", "Radiated p/M (W)"]]
    for at_m, power_w, latency_s in zip(position_m, plan.power_w, plan.latency_s, strict=True):
        rows.append([f"{at_m:g}", f"{power_w:.5g}", f"{latency_s * 1e3:.5g}", f"{power_w / scenario.antennas:.5g}"])
    echo(terminal(rows))
    echo(f"Each beam carries p/M, with M = {scenario.antennas} antennas.")
    echo(f"Bandwidth {plan.bandwidth_hz / 1e3:.5g} kHz; largest latency {plan.max_latency_s * 1e3:.5g} ms.")
    if number(plan.max_latency_s) is None:
        optimal = method == "exact" or (method == "dinkelbach" and not keywords.get("block_fading"))
        allocation = "Equal power" if method == "equal" else "This allocation"
        echo("No power allocation is feasible." if optimal else f"{allocation} leaves a vehicle in outage.")
