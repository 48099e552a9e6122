import re
import subprocess
import sys

import pytest
import yaml

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.settings import setting_names
from uav_router.errors import InputError
from uav_router.resources import shipped

TEXT = "# Überflug\nversion: 1\nuavs: 012\nradio:\n  bandwidth_mhz: 2e1\n  power_dbm: 17\n"


def load(tmp_path, content):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path)


def test_the_paper_file_holds_the_defaults():
    paper = load_scenario("paper")
    assert paper == Scenario()
    assert (paper.traffic_slots, paper.total_slots) == (180, 240)
    assert paper.ground_position_m == (600, 0, 0)


@pytest.mark.parametrize("path", sorted(shipped("config", "scenarios").glob("*.yaml")), ids=str)
def test_a_shipped_scenario_loads_by_name_and_is_in_the_manual(path):
    assert load_scenario(path.stem).name == path.stem
    assert f"`{path.stem}`" in shipped("docs", "scenarios.md").read_text()


def test_the_manual_lists_every_setting_with_its_default():
    page = shipped("docs", "scenarios.md").read_text().partition("## Settings")[2]
    listed = dict(re.findall(r"^\| `([\w.]+)` \| `?([^|`]*?)`? \|", page, re.MULTILINE))
    assert list(listed) == setting_names(Scenario)
    del listed["name"]
    for name, text in listed.items():
        default = Scenario().model_dump(mode="json")
        for part in name.split("."):
            default = default[part]
        assert yaml.safe_load(text) == default, name


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    scenario = load(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert scenario == Scenario().changed(name="mine", uavs=12, radio={"power_dbm": 17})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("uav: 3", "unknown setting uav: did you mean uavs?"),
        ("power_dbm: 3", "did you mean radio.power_dbm?"),
        ("radio: {zzz: 1}", "unknown setting radio.zzz: use one of radio.model"),
        ("uavs: 3\nuavs: 4", "line 3: uavs is set twice"),
        ("uavs: 0", "uavs is 0: should be greater than or equal to 1"),
        ("uavs: yes", "uavs is yes: should be a valid integer"),
        ("uavs:", "uavs is empty"),
        ("slot_s: 0,05", "slot_s is 0,05: should be a valid number"),
        ("duration_s: nan", "duration_s is nan: should be a finite number"),
        ("duration_s: 0.01", "duration_s is 0.01: should be at least slot_s, 0.05"),
        ("radio: 5", "radio is 5: should be a section"),
        ("radio: {assignment: random}", "radio.assignment is random: should be 'fixed', 'hop'"),
        ("traffic: {task_mb: [2, 1]}", "traffic.task_mb is [2, 1]: should be [lowest, highest]"),
        ("traffic: {task_mb: 2}", "traffic.task_mb is 2: should be a list"),
        ("traffic: {task_mb: [2]}", "traffic.task_mb is [2]: is too short a list"),
        ("flight: {max_speed_mps: [9, 9, 9]}", "flight.mean_speed_mps is [25, 25, 10]: should lie"),
        ("radio:\n\tpower_dbm: 3", "line 3: not valid YAML: use spaces, not tabs"),
        ("radio: &r {x: *r}", "a section holds itself"),
        ("radio: {environment: urban, los_excess_db: 3}", "which sets los_excess_db: keep one"),
        ("trace: {columns: Zeit}", "trace.columns is Zeit: should say what each column holds"),
        ("trace: {columns: {when: Zeit}}", "trace.columns is when: should be 'time', 'date'"),
        ("mission: {relays: [{name: a}]}", "mission.relays[1].position_m is missing"),
        ("mission: {uavs: [{name: a, speed: 1}]}", "uavs[1].speed: did you mean speed_mps?"),
        ("mission: {uavs: [{name: a}, {name: a}]}", "two nodes have the name a"),
        ("uavs: 1\nmission: {uavs: [{name: a}, {name: b}]}", "uavs is 1: should be at least 2"),
        ("mission: {events: [{fail: 36}]}", "no node has the name 36: use one of uav1,"),
        ("mission: {uavs: [{name: a}], events: [{fail: 1}]}", "use one of a, ground"),
        ("mission: {events: [{at_s: 1}]}", "exactly one of the two"),
        ("mission: {events: [{block: [1, uav1]}]}", "block names 1 twice"),
        ("mission: {events: [{fail: 1, at_s: 3, until_s: 2}]}", "until_s is 2: should be after"),
        (
            "mission: {streams: [{source: ground, rate_mbps: 1}]}",
            "the source should be another node",
        ),
        ("mission: {streams: [{source: 1, rate_mbps: 1, interval_s: 0.05}]}", "raise interval_s"),
    ],
)
def test_a_mistake_is_named_in_one_line(tmp_path, body, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load(tmp_path, f"version: 1\n{body}\n")
    assert "mine.yaml" in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "should hold 'key: value' lines"),
        ("uavs: 3", "version is missing"),
        ("version: 2", "version is 2, but this release reads version 1"),
        ("version: 1\nname: Möwe".encode("cp1252"), "line 2: unknown encoding: save it as UTF-8"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not YAML text"),
    ],
)
def test_a_file_that_is_no_scenario_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_text_pasted_from_a_page_reads_the_same(tmp_path):
    pasted = "version:\xa01\nname: a\xa0b\nradio:\n\xa0\xa0assignment: Shared\n"
    expected = Scenario().changed(name="a\xa0b", radio={"assignment": "shared"})
    assert load(tmp_path, pasted) == expected
    with pytest.raises(InputError, match="line 1: not valid YAML: found character '`'"):
        load(tmp_path, f"```yaml\n{pasted}```")


def test_the_version_1_sample_opens_and_uses_every_section():
    scenario = load_scenario(shipped("tests", "samples", "scenario-v1.yaml"))
    assert scenario.names == ["scout", "uav2", "uav3", "uav4", "crane", "pier"]
    assert (scenario.name, scenario.radio.power_dbm) == ("harbour", 17.5)
    assert scenario.mission.events[1].block == ("scout", "ground")
    assert dict(scenario.trace.columns) == {"time": "time", "uav": "uav"}
    for section in ("airspace", "flight", "radio", "traffic", "mission", "trace"):
        assert getattr(scenario, section) != getattr(Scenario(), section)
    assert all(scenario.mission.model_dump(exclude={"ground_stations"}).values())


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'papr' not found.*corridor.*paper"):
        load_scenario("papr")


@pytest.mark.parametrize("path", ["~no-such-user/a", "a" * 5000], ids=["home", "long"])
def test_an_impossible_path_is_named(path):
    with pytest.raises(InputError, match="not found"):
        load_scenario(path)
    with pytest.raises(InputError, match="cannot be read"):
        load_scenario("paper", trace=path)


def test_overrides_are_applied_and_checked():
    scenario = load_scenario("corridor", uavs=7, duration_s=2)
    assert (scenario.uavs, scenario.traffic_slots, scenario.radio.power_dbm) == (7, 40, 17)
    with pytest.raises(InputError, match="uavs is -2"):
        load_scenario("paper", uavs=-2)


def test_an_episode_outlasts_its_longest_deadline():
    assert Scenario().changed(traffic={"deadline_base_s": 8}).total_slots == 180 + 200


def test_reading_a_scenario_does_not_load_numba():
    code = "import sys, sim_bridge.world.scenario; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=shipped()).returncode == 0


def test_the_wifi_sample_opens_with_its_values():
    path = shipped("tests", "samples", "scenario-wifi-v1.yaml")
    opened, written = load_scenario(path).model_dump(mode="json"), yaml.safe_load(path.read_text())
    for section in ("flight", "radio", "traffic", "positions"):
        assert written[section].items() <= opened[section].items()
    assert (opened["settle_s"], opened["packet_bytes"]) == (5, 1000)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("radio: {model: wifi, subchannels: 3}", "subchannels has no effect with model wifi"),
        ("radio: {mcs: 3}", "mcs has no effect with model paper"),
        ("radio: {model: wifi, mcs: 9}", "needs 2 spatial_streams"),
        ("radio: {model: wifi, carrier_ghz: 5.2, broadcast_mbps: 1}", "broadcast_mbps is 1"),
        ("radio: {model: wifi, bandwidth_mhz: 5}", "should have 20 or 40"),
        ("radio: {model: wifi}\npacket_bytes: 1500", "packet_bytes is 1500"),
        ("radio: {model: wifi}\nbuffer_packets: [9, 9]", "routers keep their defaults"),
        ("traffic: {datagram_mbps: 1}", "needs radio.model: wifi"),
    ],
)
def test_a_setting_that_its_channel_cannot_play_is_refused(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"version: 1\n{body}\n")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("second_radio: {}", "second_radio needs radio.model: wifi"),
        ("radio: {model: wifi}\nsecond_radio: {model: paper}", "second_radio.model is paper"),
        ("radio: {model: wifi}\nsecond_radio: {power_dbm: x}", "second_radio.power_dbm is x"),
        ("radio: {model: wifi}\nsecond_radio: {powr_dbm: 1}", "did you mean power_dbm"),
    ],
)
def test_a_wrong_second_radio_is_refused_by_name(tmp_path, text, complaint):
    (path := tmp_path / "two.yaml").write_text(f"version: 1\n{text}\n")
    with pytest.raises(InputError, match=complaint):
        load_scenario(path)
