"""Remembers which files were stored, so that one that comes again is only confirmed.

At the limit, the sender with the most marks loses its oldest, so none can push out another's.
"""

import os
import time
from collections import OrderedDict, defaultdict
from contextlib import suppress
from pathlib import Path

from uav_router.spool.disk import remove, sync_folder

MAX_MARKS = 20_000
UNSURE = "it was stopped as it stored the file, and cannot tell whether it did"
_UNSURE_SUFFIX = ".unsure"


def file_key(source: int, file_id: int) -> str:
    return f"{source}-{file_id:016x}"


class Marks:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # For each sender, the oldest first: the key, and the name of its mark.
        self._names: defaultdict[str, OrderedDict[str, str]] = defaultdict(OrderedDict)
        found = sorted((each.stat().st_mtime_ns, each.name) for each in folder.iterdir())
        self._newest_ns = found[-1][0] if found else 0
        for _, name in found:
            key = name.removesuffix(_UNSURE_SUFFIX)
            self._of_sender(key)[key] = name

    def __contains__(self, key: str) -> bool:
        return key in self._of_sender(key)

    def is_sure(self, key: str) -> bool:
        return self._of_sender(key)[key] == key

    def add(self, key: str, note: Path, is_sure: bool = True) -> None:
        """Turn a note into a mark. If the disk refuses, the note will do."""
        name = self._of_sender(key).setdefault(key, key if is_sure else key + _UNSURE_SUFFIX)
        self._newest_ns = max(time.time_ns(), self._newest_ns + 1000)  # the clock may be behind
        with suppress(OSError):
            mark = note.rename(self._folder / name)
            sync_folder(self._folder)
            os.truncate(mark, 0)
            os.utime(mark, ns=(self._newest_ns, self._newest_ns))
        while sum(map(len, self._names.values())) > MAX_MARKS:
            remove(self._folder / max(self._names.values(), key=len).popitem(last=False)[1])

    def _of_sender(self, key: str) -> OrderedDict[str, str]:
        return self._names[key.partition("-")[0]]
