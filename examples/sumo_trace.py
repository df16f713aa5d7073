"""Make the shipped "stop-and-go" trace with SUMO: one highway lane whose speed limit drops again and again.

pip install ".[sumo]"
python examples/sumo_trace.py stop-and-go.csv.gz

The name's ending chooses SUMO's format: .xml, .csv, or either with .gz.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from v2i_gym.errors import MissingExtraError, require_extra

WARM_UP_S = 120
DURATION_S = 600
# (from, to) in s, when traffic all but halts at x = 400 m. Each halt sends a wave of stopped cars upstream.
HALTS_S = [(150, 175), (215, 235), (300, 350), (440, 460), (510, 540), (630, 665)]

INPUTS = {
    "nodes.xml": """<nodes>
        <node id="a" x="-800" y="0"/> <node id="b" x="0" y="0"/> <node id="c" x="400" y="0"/>
        <node id="d" x="405" y="0"/> <node id="e" x="500" y="0"/>
    </nodes>""",
    "edges.xml": """<edges>
        <edge id="approach" from="a" to="b"/> <edge id="queue" from="b" to="c"/>
        <edge id="limited" from="c" to="d"/> <edge id="exit" from="d" to="e"/>
    </edges>""",
    "routes.xml": """<routes>
        <vType id="car" length="4.5" minGap="2.5" sigma="0.5" tau="1.1" speedDev="0.08"/>
        <flow id="car" type="car" from="approach" to="exit" period="exp(0.47)" departSpeed="max"/>
    </routes>""",
    "sign.xml": '<additional><variableSpeedSign id="sign" lanes="limited_0">'
    + "".join(f'<step time="{start_s}" speed="0.2"/><step time="{end_s}" speed="25"/>' for start_s, end_s in HALTS_S)
    + "</variableSpeedSign></additional>",
    "recorded.txt": "edge:queue\nedge:limited\nedge:exit\n",
}
NETCONVERT = (
    "-n nodes.xml -e edges.xml -o net.xml --default.speed 25 --no-internal-links --offset.disable-normalization"
)
SUMO = (
    f"-n net.xml -r routes.xml -a sign.xml --seed 1 --step-length 0.5 --end {WARM_UP_S + DURATION_S + 0.5} "
    f"--device.fcd.begin {WARM_UP_S} --fcd-output.filter-edges.input-file recorded.txt --fcd-output.attributes x,y "
    "--no-step-log"
)


def simulate(out: Path) -> None:
    """Run SUMO and let it write its floating-car data to `out`."""
    require_extra("sumo", "sumo")
    import sumo

    programs = Path(sumo.SUMO_HOME, "bin")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in INPUTS.items():
            Path(folder, name).write_text(text)
        subprocess.run([programs / "netconvert", *NETCONVERT.split()], cwd=folder, check=True)
        subprocess.run([programs / "sumo", *SUMO.split(), "--fcd-output", out.resolve()], cwd=folder, check=True)


if __name__ == "__main__":
    try:
        simulate(Path(sys.argv[1] if len(sys.argv) > 1 else "stop-and-go.csv.gz"))
    except MissingExtraError as error:
        sys.exit(str(error))
