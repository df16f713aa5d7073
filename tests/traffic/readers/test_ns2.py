"""ns-2 mobility files, against arithmetic done here."""

import gzip

import pytest

from v2i_gym.errors import InputError

PLACE = "$node_(0) set X_ 10.0\n$node_(0) set Y_ 0\n$node_(0) set Z_ 0\n"


def _at(time_s, command):
    return f'$ns_ at {time_s} "$node_(0) {command}"\n'


@pytest.mark.parametrize(
    ("commands", "expected_m"),
    [
        pytest.param([(3, "setdest 45 0 10")], [10, 20, 30, 40], id="leaves on arrival"),
        pytest.param([(0, "setdest 25 0 10"), (3, "setdest 5 0 20")], [10, 20, 25, 25, 5], id="waits"),
        pytest.param([(0, "setdest 190 0 10"), (1.5, "setdest 75 0 20")], [10, 20, 35, 55, 75], id="is redirected"),
        pytest.param(
            [(0, "setdest 190 0 10"), (1, "setdest 0 0 0"), (2, "setdest 30 0 10")], [10, 20, 20, 30], id="stops"
        ),
        pytest.param([(1, "setdest 40 0 20"), (0, "setdest 20 0 10")], [10, 20, 40], id="out of order"),
        pytest.param(
            [(0, "setdest 20 0 10"), (2, "set X_ 150"), (2, "setdest 160 0 10")], [10, 20, 150, 160], id="is put"
        ),
        pytest.param([(0, "setdest 190 0 2")], list(range(10, 191, 2)), id="one long move"),
    ],
)
def test_a_node(commands, expected_m, write, steps):
    path = write(PLACE + "".join(_at(*command) for command in commands))
    assert steps(path, step_s=1.0, trace_start_m=0) == [pytest.approx([x_m]) for x_m in expected_m]


@pytest.mark.parametrize("save", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))])
def test_nodes_are_present_only_while_commanded(save, write, steps, notes):
    first = PLACE + _at(0, "setdest 30 0 10")
    second = (_at(1, "setdest 50 0 20") + PLACE).replace("(0)", "(1)")
    path = write(save("# nodes: 3\n$god_ set-dist 0 1 1\n\n" + first + second + PLACE.replace("(0)", "(2)")))
    assert steps(path, step_s=1.0, trace_start_m=0) == [[10], [10, 20], [30, 30], [50]]
    assert "left out 1 node(s)" in notes(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLACE, "no node moves"),
        (_at(0, "setdest 30 0 10"), "line 1: node 0 starts nowhere"),
        (PLACE + _at(0, "setdest 30 0 10")[:-3], "line 4"),
        (PLACE + _at(0, "setdest 30,5 0 10"), "line 4"),
        (PLACE + _at(0, "setdest 30 0 -1"), "line 4"),
        (PLACE + _at(0, "setdest 30 0 1e-9"), "line 4.*7 days"),
    ],
)
def test_refusals(content, message, write, load):
    with pytest.raises(InputError, match=message):
        load(write(content))


@pytest.mark.parametrize(
    ("times_s", "duration_s"),
    [
        pytest.param([0, 1, 2], 3, id="each second"),
        pytest.param([0.1, 0.2, 0.3, 0.4], 0.4, id="each tenth"),
        pytest.param([*range(10), *range(15, 25)], 25, id="with a teleport"),
        pytest.param([0, 1, 3], 90, id="irregular"),
        pytest.param([0, 1], 90, id="two commands"),
    ],
)
def test_a_node_with_regular_commands_ends_one_interval_after_the_last(times_s, duration_s, write, steps):
    path = write(PLACE + "".join(_at(time_s, "setdest 190 0 2") for time_s in times_s))
    expected = [pytest.approx([10 + 0.2 * step]) for step in range(round(duration_s * 10) + 1)]
    assert steps(path, trace_start_m=0) == expected


def test_a_node_with_two_commands_ends_like_the_regular_ones(write, steps):
    first = PLACE + "".join(_at(time_s, "setdest 190 0 10") for time_s in range(3))
    late = (PLACE + _at(1, "setdest 10 0 0") + _at(2, "setdest 15 0 0.5")).replace("(0)", "(1)")
    assert steps(write(first + late), step_s=1.0, trace_start_m=0) == [[10], [10, 20], [10, 30], [10.5, 40]]
