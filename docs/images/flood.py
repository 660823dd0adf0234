"""Draws the README's picture: python docs/images/flood.py pipelines/flood/correlated.zarr"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import uqflow as uq

campaign = uq.open_campaign(sys.argv[1])
figure = Figure((9.6, 3.2), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[1, 1.1])
uq.plot.distribution(campaign.runs, ax=left)
uq.plot.indices(campaign.results, variable="shapley", ax=right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, metadata={"Software": None})
