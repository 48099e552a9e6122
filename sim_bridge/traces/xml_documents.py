"""Parses XML without ever expanding an entity, and hands it to the reader of its kind."""

import io
import re
from xml.etree.ElementTree import Element, ParseError, tostring

from defusedxml import DefusedXmlException, ElementTree

from sim_bridge.traces.gpx import read_gpx
from sim_bridge.traces.kml import read_kml
from sim_bridge.traces.limits import NESTING, NoFlight
from sim_bridge.traces.track import Reading
from sim_bridge.traces.wpml import read_waylines
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

# The text is decoded already, and Mission Planner declares UTF-16 but writes UTF-8.
_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")


def read_xml(text: str, settings: Trace) -> Reading:
    text = _DECLARATION.sub(r"\1", text)
    root, point_times = _parsed(text)
    if root.tag == "gpx":
        return read_gpx(tostring(root, "unicode"), point_times, settings)
    if root.find(".//Placemark/executeHeight") is not None:
        return read_waylines(root, settings)
    return read_kml(root, settings)


def _parsed(text: str) -> tuple[Element, int]:
    """Its tags lose their namespaces. A point of GPX keeps only what a flight needs."""
    path: list[Element] = []
    point_times = 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            if event == "end":
                root = path.pop()
                if element.tag in ("trkpt", "rtept"):
                    element[:] = [each for each in element if each.tag in ("ele", "time")]
                    for each in element:
                        each.text = (each.text or "").strip()
                    point_times += bool(element.findtext("time"))
                continue
            element.tag = element.tag.rpartition("}")[2]
            path.append(element)
            if path[0].tag not in ("gpx", "kml", "Document"):
                raise NoFlight("is XML, but neither GPX nor KML")
            if len(path) > NESTING:
                raise InputError(f"is nested deeper than the limit of {NESTING}")
    except DefusedXmlException:
        raise InputError("declares an XML entity, and none is expanded: remove it") from None
    except ParseError as error:
        raise InputError(f"is not valid XML: {error}") from None
    return root, point_times
