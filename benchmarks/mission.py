"""Measure a backup link, and rehearse bringing 500 photos home. The part photos needs root.

example:
  .venv/bin/python -m benchmarks.mission backup
"""

import os
import random
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.measuring import PartsParser, Row, print_rows, require_lab
from tests.lab import new_lab, wait_until
from tests.uav_router.protocol import test_backups as wires

SEEDS = range(10)
_AIRCRAFT, _GROUND, _PHOTOS, _PHOTO_BYTES = range(1, 6), 6, 100, 300_000
_LOST, _AWAY_S = 5, 300.0


def backup() -> Iterator[Row]:
    idle_mb, gap_s, busy_s = map(max, zip(*map(_outage, SEEDS), strict=True))
    yield Row("An idle backup, both ways, an hour", f"{idle_mb:.2f} MB", "0.5 MB", idle_mb < 0.5)
    yield Row(
        "Wi-Fi is lost: the longest gap in urgent traffic", f"{gap_s:.2f} s", "1 s", gap_s < 1
    )
    yield Row("Wi-Fi returns: the backup's last packet", f"{busy_s:.1f} s", "5 s", busy_s < 5)
    flown = [[wires.video_and_telemetry(k, 3, seed)[1] for k in (False, True)] for seed in SEEDS]
    for place, name in enumerate(("video", "MAVLink")):
        alone, beside = ([s for each in flown for s in each[k][place]] for k in (0, 1))
        lost, later_ms = len(alone) - len(beside), 1000 * (max(beside) - max(alone))
        result = f"{lost} more packets lost, and the latest {later_ms:+.0f} ms"
        yield Row(f"64 kbit/s beside Wi-Fi: {name}", result, "as good", lost <= 0 and later_ms < 20)


def _outage(seed: int) -> tuple[float, float, float]:
    mesh = wires.fleet(5, seed=seed)
    mesh.run(35)
    taps = wires.tapped(mesh, 2, 5)
    mesh.run(60)
    idle_mb = 60 * sum(len(k) + wires.TUNNEL_BYTES for each in taps for k in each) / 1e6
    for n in (1, 2):
        mesh[n].stream(20, 14, 100 + n, **wires.URGENT)
        mesh[5].stream(20, 14, 90, to=n, **wires.URGENT)
    mesh.run(1)
    mesh.cut(3, 4)
    mesh.run(4)
    mesh.link(3, 4)
    busy_s = 0.0
    for step in range(90):
        before = wires.traffic_in(taps)
        mesh.run(0.1)
        busy_s = (step + 1) / 10 if wires.traffic_in(taps) > before else busy_s
    ends = (5, 101), (5, 102), (1, 90), (2, 90)
    return idle_mb, max(wires.longest_gap_s(mesh[n], size, mesh.now) for n, size in ends), busy_s


def photos() -> Iterator[Row]:
    """The aircraft form a chain, and the last one is cut off while it takes most of its photos."""
    rng, taken = random.Random(0), {}
    with new_lab() as lab:
        for aircraft in _AIRCRAFT:
            lab.link(aircraft, aircraft - 1 or _GROUND)
        outboxes = {aircraft: lab.folder / f"outbox{aircraft}" for aircraft in _AIRCRAFT}

        def start(aircraft: int) -> None:
            lab.run_router(aircraft, outbox_folder=outboxes[aircraft])
            wait_until(outboxes[aircraft].exists)

        lab.run_router(_GROUND, role="ground")
        for aircraft in _AIRCRAFT:
            start(aircraft)
        for number in range(_PHOTOS):
            for aircraft, outbox in outboxes.items():
                name, content = f"DSC{number:05}.JPG", rng.randbytes(_PHOTO_BYTES)
                taken[f"uav{aircraft}/{name}"] = hash(content)
                (outbox / name).write_bytes(content)
            if number == _PHOTOS // 5:
                lab.ip(_LOST, f"link set to{_LOST - 1} down")
                back_at = time.monotonic() + _AWAY_S
            elif number == _PHOTOS // 2:
                start(_LOST)
            time.sleep(1)
        time.sleep(max(back_at - time.monotonic(), 0))
        lab.ip(_LOST, f"link set to{_LOST - 1} up")
        wait_until(lambda: all(len(os.listdir(k / "sent")) == _PHOTOS for k in outboxes.values()))
        after_s, folder = time.monotonic() - back_at, lab.folder / "received"
        wait_until(lambda: not any(each["files"] for each in lab.status(_GROUND)["files_held"]))
        stored = {str(k.relative_to(folder)): hash(k.read_bytes()) for k in folder.glob("*/*")}
    whole = sum(stored.get(name) == content for name, content in taken.items())
    twice = sum(copies > 1 for copies in Counter(stored.values()).values())
    result = f"{whole} whole, {twice} twice; the last {after_s:.0f} s after the return"
    yield Row(f"{len(taken)} photos", result, "all, once", stored == taken)


def main() -> None:
    parts = {each.__name__: each for each in (backup, photos)}
    parser = PartsParser("mission", __doc__, parts)
    chosen = parser.read().parts or parts
    if "photos" in chosen:
        require_lab(parser)
    print_rows(row for part in chosen for row in parts[part]())


if __name__ == "__main__":
    main()
