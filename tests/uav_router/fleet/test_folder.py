"""A fleet's files, and the commands that need no router."""

import json
import shutil
import stat

import pytest

from tests.paths import ROOT
from uav_router.capture.listing import describe
from uav_router.cli import main
from uav_router.daemon.agent import Agent
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, read_all
from uav_router.errors import InputError
from uav_router.fleet.folder import opened, read_register, save_register
from uav_router.keyfile import grants_path, read_key_file, read_keys, write_grants
from uav_router.net.settings import RadioSettings
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.grants import decode_grant_frame

SAMPLE = ROOT / "tests" / "samples" / "fleet-v1"


def fleet_command(*words):
    return main(["fleet", *map(str, words)])


@pytest.fixture
def folder(tmp_path):
    assert fleet_command("new", tmp_path / "fleet", "--uavs", 3) == 0
    return tmp_path / "fleet"


def settings_of(node_folder, *more):
    given = read_overrides(["--params-file", str(node_folder / "router.yaml"), *more])
    return read_all((*NODE_SETTINGS, *SETTINGS), given)


def rotated(folder, revoked=()):
    with opened(folder) as register:
        register.change_key(list(revoked))
        save_register(folder, register)
    return register


def test_each_node_gets_a_folder_from_which_its_router_starts(folder, monkeypatch):
    names = ["ground4", "uav1", "uav2", "uav3"]
    assert sorted(each.name for each in folder.iterdir()) == ["fleet.key", *names]
    found = []
    for name in names:
        monkeypatch.chdir(folder / name)
        status = Agent(settings_of(folder / name)).status()
        found.append((status["role"], status["id"], status["key_ids"], status["fleet"]))
        assert (folder / name / "uav-router.service").exists()
    assert [each[:2] for each in found] == [("ground", 4), ("uav", 1), ("uav", 2), ("uav", 3)]
    assert all(each[2:] == found[0][2:] for each in found)


def test_no_node_has_the_signing_key_or_anothers_private_key_and_no_other_user_any(folder):
    secrets = {k.parent: read_key_file(k).own.private_key for k in folder.glob("*/node.key")}
    secrets[folder] = read_register(folder / "fleet.key").signing_key
    for path in (each for each in folder.rglob("*") if each.is_file()):
        holders = [place for place, secret in secrets.items() if secret.hex() in path.read_text()]
        assert holders == [path.parent] * (path.suffix == ".key")
    assert {stat.S_IMODE(each.stat().st_mode) for each in folder.rglob("*.key")} == {0o600}


def test_an_added_node_has_the_current_key_and_the_grants_of_stragglers(folder):
    register = rotated(folder, [2])
    assert fleet_command("add", folder, "--interface", "a#b") == 0
    keyring = read_key_file(folder / "uav5" / "node.key")
    assert keyring.key == register.key and sorted(keyring.by_node) == [1, 3, 4]
    assert settings_of(folder / "uav5")[RadioSettings].interfaces == ("a#b",)

    assert fleet_command("add", folder, "--id", 2, "--ground") == 0
    assert settings_of(folder / "ground2")[RouterSettings].is_ground
    assert (folder / "uav2.revoked2" / "node.key").exists()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("new . --uavs 2", "is not empty"),
        ("new more --uavs -1", "--uavs is -1"),
        ("new more --uavs 1024", "1,024 nodes at most"),
        ("new more --uavs 1 --interface a,b", "as one name"),
        ("new fleet.key --uavs 1", "cannot make the folder"),
        ("add . --id 3", "uav3 has the id 3"),
        ("add . --id 0", "from 1 to 65534"),
        ("add uav1", "has no fleet.key"),
        ("status absent", "No such file"),
        ("revoke . uav9", "it has uav1, uav2, uav3, ground4"),
        ("revoke . uav4", "the fleet has no uav4"),
        ("revoke . ground", "the fleet has no ground"),
        ("revoke . uav2 --id 65000", "router"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(folder, monkeypatch, capsys, words, complaint):
    monkeypatch.chdir(folder)
    before = {each: each.is_file() and each.read_bytes() for each in folder.rglob("*")}
    assert fleet_command(*words.split()) == 2
    assert complaint in capsys.readouterr().err
    assert {each: each.is_file() and each.read_bytes() for each in folder.rglob("*")} == before


@pytest.mark.parametrize(
    ("key_file", "complaint"),
    [("fleet.key", "must not go on a node"), ("uav2/node.key", "is that of id 2, but id is 1")],
)
def test_a_router_refuses_a_key_that_is_not_its_own(folder, key_file, complaint):
    with pytest.raises(InputError, match=complaint):
        Agent(settings_of(folder / "uav1", "-p", f"key_file:={folder / key_file}"))


@pytest.mark.parametrize("line", range(1, 7))
def test_one_wrong_digit_in_a_node_key_is_noticed(folder, line):
    path = folder / "uav1" / "node.key"
    lines = path.read_text().splitlines()
    lines[line] = lines[line][:-1] + "01"[lines[line].endswith("0")]
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match="is damaged: copy it again"):
        read_key_file(path)


def test_a_node_key_that_windows_has_saved_reads_the_same(folder):
    path = folder / "uav1" / "node.key"
    own = read_key_file(path).own
    path.write_bytes(path.read_text().replace("\n", " \r\n").encode("utf-16"))
    assert read_key_file(path).own == own


def test_a_damaged_line_of_the_learned_grants_loses_only_that_grant(folder):
    path, register = folder / "uav1" / "node.key", rotated(folder)
    write_grants(path, register.grants)
    grants_path(path).write_text(grants_path(path).read_text()[:-40])
    keyring = read_key_file(path)
    assert keyring.key == register.key and sorted(keyring.by_node) == [1, 2, 3]
    assert not keyring.is_whole


def test_an_old_copy_of_the_folder_lets_no_revoked_node_back_in(folder, tmp_path):
    old = read_register(folder / "fleet.key")
    flying = rotated(folder, [2]).grants
    assert old.is_outdated_by(flying)
    assert [each.name for each in old.catch_up(flying)] == ["uav2"]
    old.change_key([])
    assert [each.node for each in old.grants] == [1, 3, 4] and old.number == 3


@pytest.mark.parametrize("node", [2, 5])
def test_an_old_copy_that_lacks_a_nodes_key_pair_is_refused(folder, node):
    old = read_register(folder / "fleet.key")
    rotated(folder, [2])
    assert fleet_command("add", folder, "--id", node) == 0
    with pytest.raises(InputError, match=f"lacks the ids {node} "):
        old.catch_up(rotated(folder).grants)


def test_the_samples_open(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    for each in tmp_path.rglob("*.key"):
        each.chmod(0o600)
    register = read_register(tmp_path / "fleet.key")
    assert [each.name for each in register.remaining] == ["uav1", "ground3", "uav4"]
    keys = read_keys(tmp_path / "uav1" / "node.key")
    assert [key.id for key in keys] == [0x04CA, 0xAACA] and keys[0] == register.key
    assert read_key_file(tmp_path / "uav4" / "node.key").own.grants == register.grants

    frames = {
        k: bytes.fromhex(v) for k, v in json.loads((SAMPLE / "frames.json").read_text()).items()
    }
    assert decode_grant_frame(frames["grant"]) == register.grants[0]
    assert "offer=[key_number=2 " in describe(frames["offer"], keys)
    assert describe(frames["ask"], keys).endswith("place=1]")
    assert "place=1 total=2 id=3 joined=1" in describe(frames["grants"], keys)

    register.change_key([3])
    keyring = read_key_file(tmp_path / "uav4" / "node.key")
    assert keyring.take(register.grants) and keyring.key == register.key
