"""`monitor` for a study whose log has a column for each value that its rule reads."""

from hydroml.studies.contract import Event
from hydroml.studies.events import events_in
from hydroml.studies.logs import read_log
from hydroml.studies.query import Query
from hydroml_serve.monitoring.rules import rule_for


def monitor(query: Query) -> list[Event]:
    return events_in(read_log(query, rule_for(query.model.card).ports), query.model)
