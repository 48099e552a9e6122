"""A CSV as people save it gives the flight of the clean one, or one line that says why not."""

import random
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from uav_router.errors import InputError

FLIGHT = {
    "Möwe": [[0, 10.5, -20, 100], [1, 20.5, -20, 101.25], [3, 40.5, -20, 104]],
    "uav2": [[1, 1200.5, 5, 90], [2, 1210, 5, 90]],
}
ROWS = [(time, name, *place) for name, path in FLIGHT.items() for time, *place in path]
HEADER = "time,uav,x,y,z"
BODY = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
CLEAN = f"{HEADER}\n{BODY}"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
QUICK = settings(
    max_examples=60,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def with_times(spell, title="time"):
    rows = (",".join([str(spell(time)), *map(str, rest)]) for time, *rest in ROWS)
    return "\n".join([f"{title},uav,x,y,z", *rows])


def dated(form, start="2024-03-15 10:00:59"):
    return lambda time: (datetime.fromisoformat(start) + timedelta(seconds=time)).strftime(form)


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


HABITS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200,5", "1.200,5").replace("1210", "1.210"),
    "thousands spaces": GERMAN.replace("1200,5", "1\u202f200,5"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": "# " + CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", " , "),
    "capitals": f"TIME,UAV,X,Y,Z\n{BODY}",
    "capitals in a name": CLEAN.replace("uav2,1210", "UAV2,1210"),
    "units": f"Time [s],Drone ID,x (m),y_m,Z/metres\n{BODY}",
    "a row of units": f"{HEADER}\n(s),,m,m,m\n{BODY}",
    "ros names": f"%time,name,field.pose.position.x,pos_y,Position Z\n{BODY}",
    "a title": f'Flight log: time uav x y z\nExported,"15 March, 2024"\n\n{CLEAN}',
    "excel's first line": f"sep=;\n{GERMAN}",
    "a markdown fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "extra columns": each_line(lambda line: f'{line},"a, b\nc",'),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "unsorted": "\n".join([HEADER, *BODY.splitlines()[::-1]]),
    "two exports in one": CLEAN + CLEAN,
    "a totals row": CLEAN + "7,Total,2482,-50,485.25\n",
    "a last row cut short": CLEAN + "4,uav2,12",
    "missing values": CLEAN + "4,uav2,NaN,1,1\n5,uav2,#N/A,1,1\n,uav2,1,1,1\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "accountants' minus": CLEAN.replace("-20", "(20)"),
    "exponents": CLEAN.replace("1200.5", "1.2005E+03"),
    "seconds from 500": with_times(lambda time: 500 + time),
    "seconds of the day": with_times(lambda time: 36_000 + time),
    "milliseconds": with_times(lambda time: time * 1000, "time_ms"),
    "a unit in a phrase": with_times(lambda time: time * 1000, "Time (ms since start)"),
    "microseconds": with_times(lambda time: 5 + time * 10**6, "TimeUS"),
    "minutes": with_times(lambda time: time / 60, "time (min)"),
    **{
        f"epoch in 1e-{power} s": with_times(lambda t, power=power: (1710496800 + t) * 10**power)
        for power in (0, 3, 6, 9)
    },
    "spreadsheet days": with_times(lambda time: f"{45366.5 + time / 86400:.10f}"),
    **{
        form: with_times(dated(form))
        for form in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S.%f+02:00",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S",
            "%d/%m/%y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d %b %Y %H:%M:%S",
            "%I:%M:%S %p",
            "%M:%S.0",
        )
    },
    "past midnight": with_times(dated("%H:%M:%S", "2024-03-15 23:59:59")),
    "a date column": with_times(dated("%d/%m/%Y,%H:%M:%S", "2024-03-31 23:59:59"), "date,time"),
    "one ambiguous day": with_times(dated("%d/%m/%Y %H:%M:%S", "2024-02-01 10:00:00")),
    "a row before the clock was set": with_times(lambda t: 1710496800 + t) + "\n0,uav2,0,0,0",
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_changes_nothing(paths, habit):
    assert paths(HABITS[habit]) == FLIGHT


@QUICK
@given(
    st.lists(st.tuples(*[st.integers(-(10**6), 10**6)] * 3), min_size=1, max_size=6),
    st.sampled_from([",.", ";,", "\t,", "\t.", ";."]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.integers(0, 1000),
)
def test_habits_combine(paths, centimetres, marks, encoding, seed):
    path = [[time, *(each / 100 for each in place)] for time, place in enumerate(centimetres)]
    rng = random.Random(seed)
    rows = [[*(f"{each:.2f}".replace(".", marks[1]) for each in row), "é", "x"] for row in path]
    rng.shuffle(rows)
    order = rng.sample(range(6), 6)
    table = [["Time (s)", "X", "y [m]", "z", "UAV", "Mode"], *rows]
    text = "Title\n\n" + "\r\n".join(marks[0].join(row[n] for n in order) for row in table)
    assert paths(text.encode(encoding)) == {"é": path}


@QUICK
@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(',;."\n-:/e0 9#\0é', max_size=4))
def test_a_slip_of_the_hand_gives_a_flight_or_one_line(paths, at, cut, typed):
    try:
        flight = paths(CLEAN[:at] + typed + CLEAN[at + cut :])
    except InputError as error:
        assert "flight.csv" in str(error)
    else:
        assert all(np.isfinite(path).all() for path in flight.values())


OVERNIGHT = with_times(dated("%d/%m/%Y %H:%M:%S", "2024-02-01 23:59:59"))
THOUSANDTHS = "time;x;y;z\n0;1,250;0;100\n1;2,500;0;100"
BOTH = "time,x,y,z,lat,lon\n0,1,2,3,47,8"
SETTLED = [
    (with_times(lambda time: time * 1000), {"time_unit": "ms"}, FLIGHT),
    (OVERNIGHT, {"date_order": "dmy"}, FLIGHT),
    (CLEAN.replace("time", "Zeit"), {"columns": {"time": "zeit"}}, FLIGHT),
    (each_line(lambda line: line + ",X (m)"), {"columns": {"x": "x"}}, FLIGHT),
    (CLEAN.replace("uav,", "Drohne,"), {"columns": {"uav": "Drohne"}}, FLIGHT),
    (THOUSANDTHS, {"decimal": "comma"}, {"flight": [[0, 1.25, 0, 100], [1, 2.5, 0, 100]]}),
    (THOUSANDTHS, {"decimal": "point"}, {"flight": [[0, 1250, 0, 100], [1, 2500, 0, 100]]}),
    (BOTH, {"columns": {"x": "x"}}, {"flight": [[0, 1, 2, 3]]}),
    (
        "time,lat,lon,alt\n0,470000000,80000000,50000",
        {"length_unit": "mm"},
        {"flight": [[0, 0, 0, 50]]},
    ),
]


@pytest.mark.parametrize(("text", "setting", "flight"), SETTLED, ids=[str(s[1]) for s in SETTLED])
def test_an_ambiguous_file_names_the_setting_that_settles_it(paths, text, setting, flight):
    with pytest.raises(InputError, match=f"trace.{next(iter(setting))}"):
        paths(text)
    assert paths(text, **setting) == flight


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows below the header"),
        (BODY, "no header such as time,uav,x,y,z"),
        ("time,uav,x,y\n0,a,1,2", "no column for z among time, uav, x, y"),
        (f"{HEADER}\n0,a,1,2,", "z has no values"),
        (CLEAN.replace("20.5", "about 20"), "line 3: x is about 20: should be a number"),
        (CLEAN.replace("20.5", "20,5"), "line 3: 6 cells under 5 titles"),
        (GERMAN.replace("20,5", "20.5"), "line 3: x is 20.5: should be written with the decimal"),
        (CLEAN.replace("1,Möwe", '1,"Möwe'), "line 3: a quote"),
        (CLEAN.replace("1210", "1e30"), "line 6: x is 1e30: should be within"),
        (
            CLEAN.replace("ö", "öööö").encode().replace(b"1,M", b"1,\xe9"),
            "a byte that is not UTF-8",
        ),
        (with_times(dated("%d.%m.%Y %H:%M")), "should be a number, or a date with h:mm:ss"),
        (with_times(dated("%H:%M")), "hours or minutes?"),
        ("time,lat,lon,alt\n0,149.2,-35.4,600", "line 2: lat is 149.2: should be within ±90"),
        ("time,lat,lon,alt\n0,0,0,0", "never had a fix"),
        (b"PK\x03\x04", "is a workbook or an archive: save it as CSV"),
        (b"\x89PNG\r\n\x1a\n\x01\x02", "is not CSV, a plan"),
    ],
    ids=lambda value: ascii(value[-30:]),
)
def test_a_mistake_is_named_in_one_line(paths, content, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        paths(content)
    assert "flight.csv" in str(error.value)
    assert "\n" not in str(error.value)


def test_rows_that_are_left_out_are_counted(paths, capsys):
    paths(HABITS["missing values"] + "4,lost,,,\n")
    assert (
        "left out 4 rows with a value missing: line 7, 8, 9 and 1 more" in capsys.readouterr().err
    )


def test_a_code_page_can_spoil_only_a_name_and_says_so(paths, capsys):
    content = CLEAN.replace("Möwe", "Чайка").encode("cp1251")
    assert sorted(paths(content).values()) == sorted(FLIGHT.values())
    assert "set trace.encoding" in capsys.readouterr().err
    assert paths(content, encoding="cp1251")["Чайка"] == FLIGHT["Möwe"]


def test_feet_and_north_east_down_become_metres_east_north_up(paths):
    text = "t,north (ft),east (km),down\n0,100,1.5,-30"
    assert paths(text) == {"flight": [[0, 1500, 30.48, 30]]}


@pytest.mark.parametrize(
    "header",
    [
        "timestamp,Status,Lat,Lng,Alt,NSats",
        "timestamp,GPS_RAW_INT.fix_type,GPS_RAW_INT.lat,GPS_RAW_INT.lon,GPS_RAW_INT.alt,ODOM.x",
    ],
)
def test_an_export_of_a_log_starts_at_its_first_fix(paths, header):
    assert paths(f"{header}\n0,1,46,7,0,2\n1,3,45,7,50,9") == {"flight": [[0, 0, 0, 50]]}


def test_a_column_of_row_numbers_is_not_taken_for_uavs(paths):
    assert paths("id,t,x,y,z\n1,0,0,0,9\n2,1,5,0,9") == {"flight": [[0, 0, 0, 9], [1, 5, 0, 9]]}


def test_rows_with_the_same_whole_second_are_averaged(paths, capsys):
    flight = paths("t,x,y,z\n0,0,0,9\n0,4,0,9\n1,10,0,9\n1,14,0,9")
    assert flight == {"flight": [[0, 2, 0, 9], [1, 12, 0, 9]]}
    assert "averaged" in capsys.readouterr().err


def test_waypoints_minutes_apart_are_seconds(paths):
    assert paths("t,x,y,z\n0,0,0,9\n200,2000,0,9")["flight"][1] == [200, 2000, 0, 9]


@pytest.mark.parametrize(("zone", "is_guessed"), [("", True), ("Z", False), ("+02:00", False)])
def test_the_account_says_when_dates_have_no_zone(load, capsys, zone, is_guessed):
    load("time,x,y,z\n" + "".join(f"2024-05-01T16:02:1{s}{zone},{s},0,9\n" for s in range(3)))
    assert ("with no zone" in capsys.readouterr().err) == is_guessed


SPACED_ROWS = "\n0 10 20 30 1\n1 11 20 30 1\n"


@pytest.mark.parametrize(
    "header", ["// time x y z vx", "; time x y z vx", "time (s) x y z vx", "% time x [m] y z vx"]
)
def test_a_mark_or_a_unit_among_spaced_titles_shifts_no_column(paths, header):
    assert paths(header + SPACED_ROWS) == {"flight": [[0, 10, 20, 30], [1, 11, 20, 30]]}


def test_spaced_titles_that_outnumber_the_cells_are_refused(load):
    with pytest.raises(InputError, match="line 2: 5 cells under 6 titles"):
        load("flight time x y z vx" + SPACED_ROWS)


def test_a_zone_that_no_place_has_is_refused(load):
    with pytest.raises(InputError, match=r"line 2: .* should be a date"):
        load("time,x,y,z\n2024-05-01 16:02:10 -93,0,0,9\n")
