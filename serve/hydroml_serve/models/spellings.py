"""The one table of units and their spellings. Each is a factor times an expression in those above it."""

import math

# Reactive and apparent power have bases of their own, so that neither passes for active power.
BASES = ("m", "kg", "s", "A", "K", "rad", "var", "VA")
WATER = 9806.65  # Pa under one metre of water, by convention

UNITS: dict[str, tuple[float, str]] = {
    "- – — pu p.u. fraction dimensionless rev revolutions": (1, "1"),
    "% percent pct": (0.01, "1"),
    "‰ permille": (1e-3, "1"),
    "ppm": (1e-6, "1"),
    "meter meters metre metres masl m.a.s.l. mamsl moh m.o.h. möh müm müa mnn msnm mslm mngf": (1, "m"),
    "km": (1e3, "m"),
    "dm": (0.1, "m"),
    "cm": (0.01, "m"),
    "mm": (1e-3, "m"),
    "μm um micron microns": (1e-6, "m"),
    "nm": (1e-9, "m"),
    "ft foot feet": (0.3048, "m"),
    "in inch inches": (0.0254, "m"),
    "mil mils thou": (2.54e-5, "m"),
    "sec secs second seconds sek seg": (1, "s"),
    "ms msec millisecond milliseconds": (1e-3, "s"),
    "μs us microsecond microseconds": (1e-6, "s"),
    "ns nanosecond nanoseconds": (1e-9, "s"),
    "min mins minute minutes": (60, "s"),
    "h hr hrs hour hours std": (3600, "s"),
    "d day days": (86_400, "s"),
    "week weeks": (7, "d"),
    "yr year years": (365.25, "d"),
    "Hz hertz rps cps r/s U/s": (1, "1/s"),
    "kHz": (1e3, "Hz"),
    "rpm cpm r/min U/min tr/min obr/min o/min": (1, "1/min"),
    "radian radians": (1, "rad"),
    "° deg degree degrees Grad": (math.pi / 180, "rad"),
    "ips": (1, "in/s"),
    "fps": (1, "ft/s"),
    "g gn g's": (9.80665, "m/s^2"),
    "l L liter liters litre litres": (1e-3, "m^3"),
    "gal": (231, "in^3"),
    "cms cumec cumecs": (1, "m^3/s"),
    "cfs cusec cusecs": (1, "ft^3/s"),
    "kcfs": (1e3, "cfs"),
    "lps": (1, "l/s"),
    "lpm": (1, "l/min"),
    "gpm usgpm": (1, "gal/min"),
    "t tonne tonnes": (1e3, "kg"),
    "N newton": (1, "kg*m/s^2"),
    "kN": (1e3, "N"),
    "MN": (1e6, "N"),
    "kgf kp": (9.80665, "N"),
    "lbf": (4.4482216152605, "N"),
    "Nm N.m N-m J": (1, "N*m"),
    "kNm kN.m kN-m kJ": (1e3, "Nm"),
    "MNm MJ": (1e6, "Nm"),
    "ft-lb lb-ft ft-lbf lbf-ft": (1, "lbf*ft"),
    "Pa pascal": (1, "N/m^2"),
    "hPa mbar": (100, "Pa"),
    "kPa": (1e3, "Pa"),
    "MPa": (1e6, "Pa"),
    "bar bars": (1e5, "Pa"),
    "atm": (101_325, "Pa"),
    "psi": (1, "lbf/in^2"),
    "kg/cm2 kg/cm^2": (1, "kgf/cm^2"),
    "W watt watts": (1, "J/s"),
    "kW kWe kWel": (1e3, "W"),
    "MW MWe MWel": (1e6, "W"),  # also as mW: no plant means milliwatts
    "GW": (1e9, "W"),
    "hp": (550, "lbf*ft/s"),
    "Wh": (1, "W*h"),
    "kWh": (1, "kW*h"),
    "MWh": (1, "MW*h"),
    "GWh": (1, "GW*h"),
    "kvar": (1e3, "var"),
    "Mvar": (1e6, "var"),
    "kVA": (1e3, "VA"),
    "MVA": (1e6, "VA"),
    "amp amps ampere": (1, "A"),
    "mA": (1e-3, "A"),
    "kA": (1e3, "A"),
    "V volt volts": (1, "W/A"),
    "mV": (1e-3, "V"),
    "kV": (1e3, "V"),
    "kelvin": (1, "K"),
}
# The size of a degree, and the scale's zero, in kelvin.
TEMPERATURES = {
    "°C degC C celsius degreeC degreesC GradC oC": (1.0, 273.15),
    "°F degF F fahrenheit degreeF degreesF oF": (5 / 9, 459.67 * 5 / 9),
}
# After a length, as in mWC or "mm H2O": a head, or the pressure under it.
WATER_COLUMN = r"w\.?c\.?|h2o|w\.?s\.?|c\.?a\.?|c\.?e\.?|wg|vs"
# In another case these are other units, so they are not taken for the ones above.
OWN_CASE = {"Mm", "Ms", "MV", "MA", "mPa", "mN", "mNm", "mJ", "a", "T", "c", "f", "k", "n"}
# After a unit: which measure of an oscillation it is, or what a pressure is counted from.
MEASURES = {
    "peak-to-peak": r"p(?:ea)?k?[ -]?(?:to|2)?[ -]?p(?:ea)?k?",
    "peak": r"(?:0|o|zero)[ -]?(?:to)?[ -]?p(?:ea)?k?|p(?:ea)?k",
    "RMS": r"rms|eff\.?",
    "gauge": r"g|ga[u]?ge|rel\.?|ü",
    "absolute": r"a|abs\.?|absolute",
}
