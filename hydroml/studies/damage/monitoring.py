"""Events in a history, from the answers that `predict` gives for it. Importing this costs no torch."""

from dataclasses import replace

from hydroml.intake.tables.files import table_of
from hydroml.journal import unheard
from hydroml.studies.contract import Event
from hydroml.studies.damage.answers import predict
from hydroml.studies.events import events_in
from hydroml.studies.logs import log_of
from hydroml.studies.query import Query


def monitor(query: Query) -> list[Event]:
    """Each machine is followed by itself. Where there are several, an event's indicator names its own."""
    answers = predict(query).dropna(subset="adi")
    columns = query.model.card.extras["columns"]
    machine, time = (columns.get(key, {}).get("column", key) for key in ("machine", "time"))
    machines = list(answers.groupby(machine, sort=False)) if machine in answers else [("", answers)]
    events = []
    for name, own in machines:
        table = table_of(own[[time, "adi"]].rename(columns={time: "time"}) if time in own else own[["adi"]])
        with unheard():
            log = log_of(query, table, {key: own[key].to_numpy(float) for key in ("adi", "in_domain")})
        given = {"adi": log.readings["adi"], "in_domain": log.readings["in_domain"] > 0}
        found = events_in(log, query.model, given)
        events += [replace(e, indicator=f"{name} {e.indicator}") if len(machines) > 1 else e for e in found]
    return events
