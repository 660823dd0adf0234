"""Write runs.csv as another team's tool might: 400 load cases of a beam, of which two diverged."""

from pathlib import Path

import numpy as np
import pandas as pd

CASES = 400

rng = np.random.default_rng(7)
scores = rng.standard_normal((5, CASES))
# Beams from one mould are wide and tall together.
scores[4] = 0.6 * scores[3] + 0.8 * scores[4]

load = 12 * np.exp(0.15 * scores[0])
modulus = 11 * np.exp(0.10 * scores[1])
span = 4 + 0.04 * scores[2]
width = 120 + 5 * scores[3]
height = 240 + 8 * scores[4]
deflection = 1e9 * load * span**3 / (4 * modulus * width * height**3)
deflection[[57, 311]] = np.nan

table = pd.DataFrame(
    {
        "case": [f"B-{number:03}" for number in range(1, CASES + 1)],
        "load [kN]": load,
        "modulus [GPa]": modulus,
        "span [m]": span,
        "width [mm]": width,
        "height [mm]": height,
        "deflection [mm]": deflection,
    }
)
text = table.to_csv(sep=";", decimal=",", float_format="%.5g", index=False, lineterminator="\n")
Path(__file__).with_name("runs.csv").write_text("Timber beam, mid-span load\n\n" + text, "utf-8")
