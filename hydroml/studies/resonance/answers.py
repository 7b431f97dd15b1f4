"""Answers from the published model."""

from pandas import DataFrame

from hydroml.journal import note
from hydroml.studies.query import Query, predict_rows


def predict(query: Query) -> DataFrame:
    answers = predict_rows(query)
    if count := int(answers["other_thoma"].sum()):
        note(
            "rows_at_other_thoma", count=count, total=len(answers), thoma=query.model.card.extras["rig_thoma"]
        )
    return answers
