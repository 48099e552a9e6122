"""Walks an XML document without building its tree, and without ever expanding an entity."""

from collections.abc import Callable
from xml.parsers import expat

from sim_bridge.traces.limits import NESTING
from uav_router.errors import InputError

# The names from the root to an element without their namespaces, its attributes, and its text.
OnEnd = Callable[[list[str], dict[str, str], str], None]


def walk(raw: bytes, on_root: Callable[[str], OnEnd]) -> None:
    """`on_root` gets the root's name, and returns what to call at the end of each element."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    path: list[str] = []
    held: list[tuple[dict[str, str], list[str]]] = []
    handlers: list[OnEnd] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        path.append(name.rpartition(":")[2])
        held.append((attributes, []))
        if len(path) > NESTING:
            raise InputError(f"is nested deeper than the limit of {NESTING}")
        if not handlers:
            handlers.append(on_root(path[0]))

    def end(_: str) -> None:
        attributes, texts = held.pop()
        handlers[0](path, attributes, "".join(texts).strip())
        path.pop()

    def take_text(text: str) -> None:
        if held and (held[-1][1] or not text.isspace()):
            held[-1][1].append(text)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f"declares the XML entity {name[:40]}, and none is expanded: remove it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = take_text, refuse_entity
    try:
        parser.Parse(raw.lstrip(b" \t\r\n") if b"\0" not in raw[:2] else raw, True)
    except InputError as error:
        raise type(error)(f"line {parser.CurrentLineNumber}: {error}") from None
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    except (LookupError, ValueError):
        raise InputError("has an encoding that cannot be read: save it as UTF-8") from None
