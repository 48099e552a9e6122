import stat

import pytest

from uav_router.cli import main
from uav_router.errors import InputError
from uav_router.keyfile import read_keys


@pytest.fixture
def path(tmp_path):
    assert main(["keygen", str(tmp_path / "swarm.key")]) == 0
    return tmp_path / "swarm.key"


def test_a_key_is_private_new_each_time_and_never_overwritten(path, capsys):
    (key,) = read_keys(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert main(["keygen", str(path)]) == 2
    assert main(["keygen", str(path.with_name("other.key"))]) == 0
    assert read_keys(path) == [key] != read_keys(path.with_name("other.key"))
    assert sorted(each.name for each in path.parent.iterdir()) == ["other.key", "swarm.key"]
    assert key.secret.hex() not in "".join(capsys.readouterr())


def test_rotation_goes_step_by_step(path):
    def after(step, status=0):
        assert main(["keygen", str(path), "--rotate", step]) == status
        return read_keys(path)

    (old,) = after("switch", status=2)
    first, new = after("add")
    assert first == old != new
    assert after("add", status=2) == [old, new]
    assert after("switch") == [new, old]
    assert after("retire") == [new]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_saved_on_windows_opens(path, encoding):
    keys = read_keys(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_keys(path) == keys


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.chmod(0o640), "chmod 600"),
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_text(path.read_text()[:-3]), "damaged"),
        (lambda path: path.write_text(path.read_text().replace("keys 1", "keys 3")), "version 3"),
        (lambda path: path.write_text(path.read_text().split()[-1]), "not a key file"),
    ],
)
def test_a_bad_key_file_is_refused_without_quoting_it(path, spoil, cause):
    secret = read_keys(path)[0].secret.hex()
    spoil(path)
    with pytest.raises(InputError, match=cause) as refusal:
        read_keys(path)
    assert secret[:16] not in str(refusal.value)
