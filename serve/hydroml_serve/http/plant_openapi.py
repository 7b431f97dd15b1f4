"""What the OpenAPI document says of the plant's routes."""

from hydroml_serve.http.openapi import ANY_OBJECT, FLAG, TEXT, content_of, list_of, object_of
from hydroml_serve.http.route import RouteDoc
from hydroml_serve.monitoring.events import LEVELS
from hydroml_serve.monitoring.unit import FATES

COUNT, LEVEL, TIME = {"type": "integer"}, {"enum": list(LEVELS)}, {"type": ["string", "number", "null"]}
TEXT_OR_NONE = {"type": ["string", "null"]}
EVENT = object_of(
    {
        "id": COUNT,
        "unit": TEXT,
        "model": TEXT_OR_NONE,
        "version": TEXT_OR_NONE,
        "start": TIME,
        "end": TIME,
        "indicator": TEXT,
        "level": LEVEL,
        "peak": {"type": ["number", "null"]},
        "open": FLAG,
        "acknowledged": object_of({"by": TEXT, "note": TEXT, "time": TEXT, "level": LEVEL})
        | {"type": ["object", "null"]},
        "shelved": FLAG,
        "detail": TEXT_OR_NONE,
    }
)
UNIT = object_of(
    {"unit": TEXT, "level": LEVEL, "open_events": list_of(EVENT), "last_sample": TIME, "feeds": ANY_OBJECT},
    models=ANY_OBJECT,
    shelved=list_of(ANY_OBJECT),
    counts=ANY_OBJECT,
)

PLANT = RouteDoc("The plant's name, and the state of its store and its receivers", content_of(ANY_OBJECT))
UNITS = RouteDoc("Each unit's level, open events, last sample and feeds", content_of(list_of(UNIT)))
SAMPLES = RouteDoc(
    "Take samples with their times. The reply comes once they are stored",
    content_of(object_of({"unit": TEXT, "skipped": ANY_OBJECT} | dict.fromkeys(FATES, COUNT))),
    content_of({"anyOf": [ANY_OBJECT, list_of(ANY_OBJECT)]}, "text/csv"),
)
TREND = RouteDoc(
    "One quantity over time, thinned for a chart",
    content_of(ANY_OBJECT),
    query=("model", "quantity", "span", "until"),
)
EXPORT = RouteDoc(
    "The stored samples, as a table to retrain on",
    content_of(ANY_OBJECT, "text/csv"),
    query=("model", "since", "until", "format"),
)
SHELVE = RouteDoc(
    "Shelve an indicator for a time. Gives the unit's shelves",
    content_of(list_of(ANY_OBJECT)),
    content_of(object_of({"indicator": TEXT, "for": {"type": ["string", "number"]}, "by": TEXT}, note=TEXT)),
)
EVENTS = RouteDoc(
    "Events by their start",
    content_of(list_of(EVENT), "text/csv"),
    query=("unit", "open", "since", "until", "model", "level", "limit", "format"),
)
ACKNOWLEDGE = RouteDoc(
    "Acknowledge an event", content_of(EVENT), content_of(object_of({"by": TEXT}, note=TEXT))
)
