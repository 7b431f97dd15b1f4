"""The real hour at Trollheim: steady stretches, calibration, and a metre added to the inlet pressure."""

import math
from dataclasses import replace

from common import DATA, ROOT, print_markdown

from hydroml.studies.study_file import open_study
from hydroml.studies.waterway import TIME, diagnose, load
from hydroml.studies.waterway.calibration import calibrated

METRE = 0.0981  # bar
# The inlet reads 40.185 bar at rest and 39.090 bar at 36.25 m³/s, in a pipe of 3.3 m.
REFERENCE = ((40.185 - 39.090) / METRE - (36.25 / (math.pi * 3.3**2 / 4)) ** 2 / (2 * 9.81)) / 36.25**2

if __name__ == "__main__":
    file = ROOT / "experiments" / "trollheim-waterway.yaml"
    config = open_study(file, {"data": DATA / "trollheim" / "log.csv"}).config
    data = load(config)
    normal = {name: entry["value"] for name, entry in calibrated(config, data).items()}
    loss = float(normal["upstream.loss"])
    print(f"Upstream loss {loss:.5f} s²/m⁵, {100 * (loss / REFERENCE - 1):+.1f} % from {REFERENCE:.5f}\n")
    rows = []
    for start in math.inf, 800, 1500, 1800, 2200:
        inlet = data.values["inlet_bar"] + METRE * (data.values[TIME] >= start)
        changed = replace(data, values=data.values | {"inlet_bar": inlet})
        found = diagnose(config.model_copy(update={"normal": normal}), changed).results()
        share = next(row["probability"] for row in found["ranking"] if row["hypothesis"] == "normal")
        stretches = ", ".join(f"{s['start']:.0f}-{s['end']:.0f}" for s in found["stretches"])
        rows.append([start, stretches, share, " ".join([found["statement"], *found["remedies"]])])
    print_markdown(["1 m added from, s", "Steady, s", "Probability of normal", "Statement"], rows, 4)
