import re
from dataclasses import fields

import pytest

from tests.paths import ROOT
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.parameter_files import ParameterFiles
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, read_all
from uav_router.errors import InputError
from uav_router.policy.catalog import load_policy
from uav_router.protocol.settings import RouterSettings
from uav_router.resources import shipped
from uav_router.ros.node import RouterNode
from uav_router.ros.parameters import spell_for_ros

SAMPLE = (ROOT / "tests/samples/router-v1.yaml").read_text()


@pytest.fixture
def load(ros_context, tmp_path):
    """Start a node from a parameter file, and return its settings by name."""

    def load(content, *more):
        path = tmp_path / "router.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        open_mesh = ("-p", "key_file:=''", "-p", "insecure:=true", "-p", "policy:=backpressure")
        with ParameterFiles(["--ros-args", "--params-file", str(path), *open_mesh, *more]) as files:
            node = RouterNode(
                more_settings=SETTINGS,
                check_name=files.check_addressed_to,
                cli_args=files.arguments,
                context=ros_context,
            )
        node.destroy_node()
        return {name: v for each in node.settings.values() for name, v in vars(each).items()}

    return load


@pytest.mark.parametrize(
    "content",
    [SAMPLE, SAMPLE.encode("utf-8-sig"), SAMPLE.encode("utf-16"), SAMPLE.replace("\n", "\r\n")],
    ids=["plain", "bom", "utf16", "crlf"],
)
def test_a_version_1_file_opens_however_it_was_saved(load, content):
    values = load(content)
    assert (values["id"], values["interfaces"]) == (4, ("wlan0", "eth0"))
    assert values["fixed_position"] == (47.0, 8.5, 535.0)
    assert values["topics"] == ("uav1/cmd_vel urgent 200ms",)
    assert (values["files_folder"], values["traffic_classes"]) == ("/srv/Flüge", ())


def test_the_shipped_file_opens_with_its_examples_switched_on(load):
    text = shipped("config", "router.yaml").read_text()
    assert load(text)["tun"]
    examples = re.sub(r"(?m)^    # (\w+: )", r"    \1", text).replace('topics: ["uav1', "# ")
    for other in ("position_mavlink", "fixed_position"):
        assert load(examples.replace(f"{other}: ", "# "))["topics"][0] == "camera/image 2s"


@pytest.mark.parametrize("name", ["/air/uav_router", "/**/uav_router", "/*/uav_router", "air/**"])
def test_a_file_may_name_the_node(load, name):
    assert load(SAMPLE.replace("/**", name), "-r", "__ns:=/air")["id"] == 4


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("/**", "router", "parameters for /router, but this node is /uav_router"),
        ("ros__parameters", "ros_parameters", "not laid out as a parameter file"),
        (SAMPLE, "", "not laid out as a parameter file"),
        ("    id", "\tid", "line 4: not valid YAML: use spaces"),
        ("id: 4", "id: 4\n    id: 5", "line 5, sets id again"),
        ("id: 4", "id:", "id has no value"),
        ("id: 4", "id: four", "id is 'four'; it must be a whole number"),
        ("id: 4", "id: 0", "id is 0; it must be from 1 to 65534"),
        ("id: 4", "port: 4", "id is not set"),
        ("interfaces", "interface", "no parameter interface: did you mean interfaces"),
        ("version: 1", "version: 2", "config_version is 2; this release reads 1"),
        ("47, 8.5", "0, 0", "fixed_position is .* not 0°/0°"),
        ("200ms", "soon", "the deadline in topics entry"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_line(load, right, wrong, message):
    with pytest.raises(InputError, match=message) as caught:
        load(SAMPLE.replace(right, wrong))
    assert "\n" not in str(caught.value)


def settings_row(member):
    default, limits = member.default, member.metadata
    shown = f"[{', '.join(default)}]" if isinstance(default, tuple) else str(default)
    shown = f"{default:g}" if isinstance(default, float) else shown
    shown = shown.lower() if isinstance(default, bool) else shown
    between = " to ".join(f"{each:,.16g}" for each in limits["between"] or ())
    allowed = between or ", ".join(f"`{each}`" for each in limits["among"] or ())
    shown = "" if member.name == "id" or default in ("", ()) else f"`{shown}`"
    return f"| `{member.name}` | {shown} | {allowed} | {limits['meaning']} |"


def test_the_manual_lists_every_parameter_as_it_is():
    rows = [settings_row(f) for settings in (*NODE_SETTINGS, *SETTINGS) for f in fields(settings)]
    page = (ROOT / "docs/settings.md").read_text().splitlines()
    assert sorted(line for line in page if line.startswith("| `")) == sorted(rows)


@pytest.mark.parametrize(("written", "meant"), [("010", 10), ("008", 8), ("012", 12)])
def test_a_padded_number_is_decimal(load, written, meant, tmp_path):
    padded = re.sub(r"\bid: 4", f"id: {written}", SAMPLE)
    assert load(padded)["id"] == meant
    assert load(SAMPLE, "-p", spell_for_ros(f"id:={written}"))["id"] == meant
    for words in ("-p", f"id:={written}"), ("--params-file", str(tmp_path / "padded.yaml")):
        (tmp_path / "padded.yaml").write_text(padded)
        given = read_overrides(["--ros-args", *words]) | {"interfaces": ["lo"]}
        given |= {"key_file": "", "insecure": True}
        assert read_all((*NODE_SETTINGS, *SETTINGS), given)[RouterSettings].id == meant


def test_words_take_any_letter_case(load):
    values = load(SAMPLE, "-p", "role:=GROUND", "-p", "tun:=tRUE", "-p", "policy:=BackPressure")
    assert (values["role"], values["tun"]) == ("ground", True)
    assert load_policy(values["policy"]).name == "backpressure"
