import numpy as np
import pint
import pytest

from hydroml.intake import units
from hydroml.intake.dataset import Want, read_dataset
from hydroml.intake.spec import Column, Source
from hydroml_serve.models import units as shared
from support import refused

PSI = 0.45359237 * 9.80665 / 0.0254**2
DEFINITIONS = [
    *((unit, "mm/s", 25.4) for unit in ("ips", "IPS", "in/s RMS", "in/sec", "ips (rms)")),
    ("mm/s RMS", "mm/s", 1),
    ("mil", "µm", 25.4),
    ("mils pk-pk", "µm p-p", 25.4),
    ("µm p-p", "mm", 1e-3),
    ("cpm", "Hz", 1 / 60),
    ("rad/s", "rpm", 60 / (2 * np.pi)),
    ("Nm", "N*m", 1),
    ("kNm", "N m", 1e3),
    *((unit, "Pa", 1e5) for unit in ("barg", "bar(g)", "bar g")),
    ("psig", "Pa", PSI),
    ("KPa", "bar", 0.01),
    ("mmWC", "Pa", 9.80665),
    ("mWC", "kPa", 9.80665),
    ("mWC", "m", 1),
    ("kWe", "MWe", 1e-3),
    ("mw", "kW", 1e3),
    ("Deg F", "deg C", -31 * 5 / 9),
    ("deg C", "K", 274.15),
    ("cusec", "m^3/s", 0.3048**3),
    ("gpm", "l/s", 3.785411784 / 60),
    ("m3/Hr", "m³/s", 1 / 3600),
    ("Sec", "ms", 1e3),
    ("moh", "m", 1),
    ("m ü. M.", "m", 1),
    ("Grad", "deg", 1),
]


@pytest.mark.parametrize(("source", "target", "one"), DEFINITIONS)
def test_a_plants_spelling_converts_by_its_definition(source, target, one):
    assert shared.convert(np.ones(1), source, target) == pytest.approx([one], rel=1e-12)


def test_the_table_agrees_with_pint_on_the_units_that_both_know():
    registry = pint.UnitRegistry()
    for unit in "km ft in week yr kHz gal kgf lbf atm psi hp kWh kV mA hPa tonne degF ppm".split():
        one = registry.Quantity(1.0, unit).to_base_units()
        assert shared.parse(unit).scale + shared.parse(unit).zero == pytest.approx(one.magnitude, rel=1e-12)
    assert units.convert(np.ones(1), "yard", "m") == pytest.approx([0.9144])


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *(("MVAr", "MW"), ("MVA", "MW"), ("bara", "barg"), ("psia", "bar"), ("deg", "%")),
        *(("mm/s pk", "mm/s RMS"), ("in/s peak", "mm/s"), ("µm p-p", "µm RMS"), ("Mm3", "m3/s")),
    ],
)
def test_units_of_different_things_are_not_converted(source, target):
    with pytest.raises(ValueError, match="cannot be converted"):
        units.convert(np.ones(1), source, target)


@pytest.mark.parametrize("title", ["V [Zoll/s]", "V (Zoll/s)"])
def test_an_unknown_unit_is_refused_and_the_cure_that_is_offered_works(tmp_path, title):
    (file := tmp_path / "log.csv").write_text(f"{title}\n1\n2\n")

    def read(column, **options):
        return read_dataset([Source(file=file, **options)], {"v": Want(column, "mm/s")}, {}).values["v"]

    for column in Column(column="V"), Column(column="V", unit="mm/s"):
        with refused("E259", "spellings: {'Zoll/s': UNIT}"):
            read(column)
        assert read(column, spellings={"Zoll/s": "in/s"}) == pytest.approx([25.4, 50.8])
    assert read(Column(column=title, unit="in/s")) == pytest.approx([25.4, 50.8])
