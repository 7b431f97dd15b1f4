"""The column `sound` of `hydroml indicators`, which has seen clipping that no indicator shows."""

import numpy as np

from hydroml.arrays import Mask
from hydroml.intake.tables.table import Table
from hydroml_serve.models.tables.cells import as_text

SOUND = "sound"
# A spreadsheet saves FALSE in its own language.
FALSE = {"false", "0", "0.0", "no", "falsch", "faux", "falso", "onwaar", "usann", "falsk", "falskt"}
FALSE |= {"epätosi", "fałsz", "nepravda", "hamis", "yanliş", "yanlış", "ложь"}


def sound_rows(table: Table) -> Mask:
    """All of them, in a table without that column."""
    if not (field := table.find(SOUND)):
        return np.ones(len(table.lines), dtype=bool)
    return np.array([as_text(cell).lower() not in FALSE for cell in field.cells])
