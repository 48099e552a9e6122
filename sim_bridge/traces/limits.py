"""The limits of a trace, and reading a file within them. docs/traces.md lists them."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO

from sim_bridge.world.scenario import MAX_UAVS
from uav_router.errors import InputError

TABLE_BYTES = 400_000_000
DOCUMENT_BYTES = 150_000_000  # of XML, and of what a compressed file unpacks to
PLAN_BYTES = 10_000_000
LOG_BYTES = 4_000_000_000
COLUMNS = 5000
NESTING = 64
FILES = 10_000
PLAN_STEPS = 100_000
DURATION_S = 86_400


class NoFlight(InputError):
    """The file is something else. In a folder it is skipped."""


class NoHeights(InputError):
    """A route on the ground. In a folder, a track of the same name takes its place."""


def check_size(size_bytes: int, limit_bytes: int, kind: str) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"is over the limit of {limit_bytes // 10**6:,} MB for {kind}: cut it up")


def check_fleet(uavs: int) -> None:
    if uavs > MAX_UAVS:
        raise InputError(f"is over the limit of {MAX_UAVS:,} UAVs: check trace.columns.uav")


def read_within(path: Path, limit_bytes: int, kind: str) -> bytes:
    """A pipe tells no size, so it is read up to the limit."""
    check_size(path.stat().st_size, limit_bytes, kind)
    with path.open("rb") as file:
        raw = file.read() if path.is_file() else file.read(limit_bytes + 1)
    check_size(len(raw), limit_bytes, kind)
    return raw


def unpacked(raw: bytes) -> bytes:
    """The content of a gzip file, or the document of a KMZ. Anything else stays as it is."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            return _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)))
        if raw.startswith(b"PK\x03\x04") and b".kml" in raw[-(2**16) :]:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                names = archive.namelist()  # DJI's template.kml is for editing, and is not flown
                name = next(k for end in (".wpml", ".kml") for k in names if k.endswith(end))
                return _read_bounded(archive.open(name))
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        StopIteration,
        zlib.error,
        zipfile.BadZipFile,
    ):
        raise InputError("is a damaged archive: unpack it by hand") from None
    return raw


def _read_bounded(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """It is measured first, so that too large a file is refused without taking the memory."""
    check_size(file.seek(DOCUMENT_BYTES + 1), DOCUMENT_BYTES, "what a compressed file unpacks to")
    file.seek(0)
    return file.read()
