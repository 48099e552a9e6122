import pytest

from uav_router.errors import InputError

START = "$node_(0) set X_ 10.0\n$node_(0) set Y_ 20.0\n"


def at(time_s, order):
    return f'$ns_ at {time_s} "$node_(0) {order}"\n'


def test_a_node_flies_waits_and_turns_when_it_is_told(paths, capsys):
    text = START + at(1, "setdest 40.0 60.0 10.0") + "# " + at(6, "setdest 40.0 60.0 0.0")
    text += at(8, "setdest 140.0 60.0 10.0") + at(10, "setdest 60.0 0.0 2.0E1")
    corners = [[0, 10, 20], [1, 10, 20], [6, 40, 60], [8, 40, 60], [10, 60, 60], [13, 60, 0]]
    assert paths(text, "a.ns_movements") == {"node0": [[*corner, 150] for corner in corners]}
    account = capsys.readouterr().err
    assert "all fly at 150 m" in account
    assert "gaps" not in account


def test_bonnmotions_third_dimension_comes_before_the_speed(paths):
    text = START + "$node_(0) set Z_ 30.0\n" + at(0, "setdest 12.0 23.0 36.0 3.5")
    assert paths(text) == {"node0": [[0, 10, 20, 30], [2, 12, 23, 36]]}


def test_a_status_after_the_speed_is_no_height_and_other_lines_are_counted(paths, capsys):
    text = START + at(0, "setdest 13.0 24.0 2.5 2.0") + "$god_ set-dist 0 1 2\n"
    assert paths(text) == {"node0": [[0, 10, 20, 150], [2, 13, 24, 150]]}
    assert "left out 1 line with no movement: line 4" in capsys.readouterr().err


def test_a_speed_of_zero_stops_and_a_set_jumps(paths):
    text = START + at(0, "setdest 110 20 10") + at(2, "setdest 110 20 0")
    path = paths(text + at(5, "set X_ 0") + at(5, "set Y_ 1"))["node0"]
    assert [row[:3] for row in path] == [[0, 10, 20], [2, 30, 20], [4.999, 30, 20], [5, 0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (at(0, "setdest 1 2 3"), "node 0 has no start"),
        (START + at(0, "setdest 1 2"), "line 3: .* should be setdest X Y SPEED"),
        (START + at(0, "setdest 1 2 Infinity"), "line 3: .* should be setdest X Y SPEED"),
        (START.replace("20.0", "20,0"), "line 2: .* should be set Y_ METRES"),
    ],
)
def test_a_mistake_is_named(paths, text, message):
    with pytest.raises(InputError, match=message):
        paths(text)
