"""What a receiver takes over from a spool of version 1."""

import shutil
from contextlib import closing
from pathlib import Path

from uav_router.spool.disk import make_durably, sync_folder
from uav_router.spool.folder import INCOMING, OUTGOING, STORED, SpoolFolder
from uav_router.traffic.files import harmless


def hidden_place(files: Path, node: int) -> Path:
    return files / f".spool-{node}"


def absorb(hidden: Path, spool: SpoolFolder) -> None:
    """Move the pieces and marks of a spool in the files' folder into one that is open.

    If that is cut short, it goes on the next time. A piece that was torn fails the checksum.
    """
    with closing(SpoolFolder(hidden, spool.limit_bytes)) as old:
        old.open()
        for path in [*hidden.glob(f"{STORED}/*"), *hidden.glob(f"{INCOMING}/*/*")]:
            target = spool.path / path.relative_to(hidden)
            make_durably(target.parent)
            shutil.move(path, target)
        for folder in (spool.path / STORED, *spool.path.glob(f"{INCOMING}/*")):
            sync_folder(folder)
        if not any(hidden.glob(f"{OUTGOING}/*")):
            shutil.rmtree(hidden)


def followed_mark(mark: Path, folder: Path, name: str, content: bytes | memoryview) -> bool:
    """Whether that content was put in the folder after the mark, under that name or a numbered."""
    stem = harmless(name).partition(".")[0]
    return mark.exists() and any(
        each.name.startswith(stem)
        and each.is_file()
        and each.stat().st_size == len(content)
        and each.stat().st_mtime >= mark.stat().st_mtime
        and each.read_bytes() == content
        for each in folder.glob("*")
    )
