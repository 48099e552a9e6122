import json
import os
from contextlib import closing

import pytest
from mcap.reader import make_reader

from sim_bridge.cli import main
from sim_bridge.scenarios import load_scenario
from tests.lab import wait_until
from tests.mesh import chain
from tests.paths import SAMPLES
from tests.uav_router.live.watched import monitored
from tests.uav_router.spool.mishaps import mount_disk, with_own_mounts
from uav_router.errors import InputError
from uav_router.live.known import View
from uav_router.protocol.position import Datum, Fix
from uav_router.record import file, layout
from uav_router.record.reading import read_record, read_records
from uav_router.record.recorder import Recorder

SAMPLE = SAMPLES / "record-v1.mcap"


@pytest.fixture(scope="module")
def uav():
    mesh = monitored(chain(2, seed=1000))
    mesh[1].router.set_position(Fix(Datum.EARTH, (6_378_137.0 + 50, 0, 0), (0, 1, 0)))
    mesh[1].stream(10, 1)
    mesh.run(1)
    return mesh[1]


def recording(path, uav, limit_bytes=10**9, now=0, warn=print):
    return closing(Recorder(path, limit_bytes, uav.router, now, warn))


def record(path, uav, reports=1, first_s=0, now=0, **options):
    report = uav.monitor.report(uav.now)
    with recording(path, uav, now=now, **options) as recorder:
        for n in range(reports):
            recorder.note_report(1, report._replace(uptime_s=first_s + n), n)
        recorder.note_view(View.of(uav.monitor, uav.now), reports)
    return report


def test_the_library_of_the_format_reads_it_by_its_summary_while_it_is_written(tmp_path, uav):
    with recording(tmp_path / "a.mcap", uav) as recorder:
        recorder.note_report(1, uav.monitor.report(uav.now), 0)
        wait_until(
            lambda: (
                recorder.metrics()["record"]["bytes"] and read_record(tmp_path / "a.mcap").reports
            )
        )
        with (tmp_path / "a.mcap").open("rb") as stream:
            reader = make_reader(stream)
            assert reader.get_summary().statistics.message_count == 2
            assert next(reader.iter_metadata()).metadata["version"] == "1"
            found = {c.topic: (s, json.loads(m.data)) for s, c, m in reader.iter_messages()}
    schema, location = found["/uav1/location"]
    assert (schema.name, location["latitude"], location["altitude"]) == (
        "foxglove.LocationFix",
        0,
        50,
    )
    for schema, values in found.values():
        assert values.keys() == json.loads(schema.data)["properties"].keys()


def test_a_report_comes_back_as_it_was(tmp_path, uav):
    report = record(tmp_path / "a.mcap", uav)
    ((_, node, read),) = read_record(tmp_path / "a.mcap").reports
    assert layout.report_as_json(node, read) == layout.report_as_json(
        1, report._replace(uptime_s=0)
    )
    assert read.time_to_loss_s == float("inf") and read.flows[0][:2] == (2, 2)


@pytest.mark.parametrize("filler", [b"", b"\0", b"\xff"])
def test_a_file_that_is_cut_anywhere_gives_all_before_the_cut(tmp_path, uav, filler):
    record(tmp_path / "a.mcap", uav, reports=10)
    data, counts = (tmp_path / "a.mcap").read_bytes(), []
    for end in range(100, len(data), 97):
        (tmp_path / "cut.mcap").write_bytes(data[:end] + filler * 500)
        read = read_record(tmp_path / "cut.mcap")
        counts.append(len(read.reports))
        assert (
            counts[-1] >= data[:end].count(b'"uptime_s":') - data[:end].count(b'"uptime_s": ') - 1
        )
        assert read.notes
    assert counts == sorted(counts) and counts[-1] == 10


def test_a_restart_keeps_the_earlier_record_and_the_limit_deletes_the_oldest(tmp_path, uav):
    (tmp_path / "a-1.mcap").write_bytes(b"a user's own file")
    record(tmp_path / "a.mcap", uav, reports=3)
    record(tmp_path / "a.mcap", uav, reports=5)
    assert [len(read_record(tmp_path / n).reports) for n in ("a-2.mcap", "a.mcap")] == [3, 5]
    record(tmp_path / "a.mcap", uav, reports=4000, limit_bytes=1_000_000)
    assert 500_000 < sum(each.stat().st_size for each in tmp_path.iterdir()) <= 1_000_000
    kept = [read_record(each) for each in tmp_path.iterdir() if file.is_record(each)]
    numbers = sorted(report.uptime_s for each in kept for *_, report in each.reports)
    assert numbers == list(range(4000 - len(numbers), 4000))
    assert (tmp_path / "a-1.mcap").exists() and not (tmp_path / "a-2.mcap").exists()


@pytest.mark.parametrize("obstacle", ["another file", "no folder", "another router"])
def test_what_is_in_the_way_is_left_alone_and_is_a_warning(tmp_path, uav, obstacle):
    path, warnings = tmp_path / "a.mcap", []
    held = file.RecordFile(path, {}) if obstacle == "another router" else path.write_bytes(b"mine")
    before = path.read_bytes()
    with recording(
        path / "b.mcap" if obstacle == "no folder" else path, uav, warn=warnings.append
    ) as recorder:
        recorder.note_view(View(), 0)
        assert wait_until(recorder.problems)[0].cause == "record_failed"
    assert (len(warnings), recorder.metrics()["record"]["skipped"]) == (1, 1)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["a.mcap"], before)
    if obstacle == "another router":
        held.close()


@pytest.mark.parametrize("take", [os.unlink, lambda path: path.rename(path.with_name("mine"))])
def test_the_record_goes_on_in_a_new_file_when_a_user_takes_it(tmp_path, uav, take):
    with recording(tmp_path / "a.mcap", uav) as recorder:
        recorder.note_view(View([1]), 0)
        wait_until(
            lambda: recorder.metrics()["record"]["bytes"] and read_record(tmp_path / "a.mcap").views
        )
        take(tmp_path / "a.mcap")
        recorder.note_view(View([2]), 1)
    assert [view.reachable for _, view in read_record(tmp_path / "a.mcap").views] == [[2]]


@with_own_mounts
def test_a_record_that_fills_its_disk_stays_whole_and_counts_what_it_lacks(tmp_path, uav):
    mount_disk(tmp_path, "size=512k")
    with recording(tmp_path / "a.mcap", uav) as recorder:
        for n in range(1000):
            recorder.note_report(1, uav.monitor.report(uav.now), n)
    with (tmp_path / "a.mcap").open("rb") as stream:
        kept = make_reader(stream).get_summary().statistics.message_count
    assert kept and kept + recorder.metrics()["record"]["skipped"] == 2000
    assert read_record(tmp_path / "a.mcap").notes == []


def test_the_empty_file_of_a_router_that_was_killed_is_not_kept(tmp_path, uav):
    (tmp_path / "a.mcap").touch()
    record(tmp_path / "a.mcap", uav)
    assert os.listdir(tmp_path) == ["a.mcap"]


def test_records_are_put_on_one_clock_by_the_reports_that_they_share(tmp_path, uav):
    record(tmp_path / "a.mcap", uav, reports=5)
    record(tmp_path / "b.mcap", uav, reports=5, first_s=2, now=-86_400)
    first, second = read_records([tmp_path / "b.mcap", tmp_path / "a.mcap"])
    assert second.reports[0][0] == pytest.approx(first.reports[2][0], abs=0.001)
    assert "moved by -86,398" in second.notes[0]


def test_a_later_version_and_another_file_are_refused_by_name(tmp_path, uav, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "VERSION", 2)
        record(tmp_path / "a.mcap", uav)
    (tmp_path / "b.mcap").write_text("time,x,y\n")
    for name, complaint in (("a", "has version 2"), ("b", "no flight record"), ("c", "No such")):
        with pytest.raises(InputError, match=complaint):
            read_record(tmp_path / f"{name}.mcap")


def test_the_sample_of_version_1_is_replayed(tmp_path, capsys):
    assert main(["report", str(SAMPLE), "--report", str(tmp_path / "r.html"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["nodes"], result["notes"]) == (5, [])


def test_the_positions_of_the_sample_are_flown_again_around_its_ground_station():
    scenario = load_scenario("wifi-survey", trace=SAMPLE)
    assert [*scenario.recording.names] == ["uav1", "uav2", "uav3", "uav4"]
    assert scenario.ground_position_m == pytest.approx((0, 0, 0), abs=1)
    # uav1 stood 0.002° north of the station, and a degree of latitude there is 111.18 km.
    assert scenario.recording.unpacked()[0][0, 1:3] == pytest.approx((0, 222.4), abs=1)
