"""Makes named tuples where each frame needs one.

Their own constructor is interpreted even in the compiled core, and takes several times as long.
Records that never leave the router are plain classes, for the same reason.
"""

from typing import Any, Final

made: Final[Any] = tuple.__new__  # made(Kind, fields), with every field given
