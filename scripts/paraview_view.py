"""Opens a run in ParaView, coloured on one scale for all its times.

    FEMAL_RUN=out paraview --script=scripts/paraview_view.py
    pvpython scripts/paraview_view.py out picture.png

FEMAL_FIELD chooses another field than `humans`.
"""

import csv
import json
import os
import sys
from pathlib import Path

from paraview import simple

# Its preset's name differs between versions.
VIRIDIS = [
    (0.267, 0.005, 0.329),
    (0.230, 0.322, 0.546),
    (0.128, 0.567, 0.551),
    (0.369, 0.789, 0.383),
    (0.993, 0.906, 0.144),
]


def show(folder: Path, field: str) -> object:
    mesh = json.loads((folder / "run.json").read_text("utf-8"))["mesh"]
    run = simple.XDMFReader(
        FileNames=[str(folder.absolute() / "fields.xdmf")], registrationName=folder.name
    )
    run.UpdatePipeline()
    field = field if field in run.PointData.keys() else run.PointData.keys()[0]  # noqa: SIM118
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        peaks = [
            float(row[f"{field}_max"]) for row in csv.DictReader(file) if f"{field}_max" in row
        ]
    top = max(peaks, default=run.PointData[field].GetRange()[1]) or 1.0

    view, shown = simple.GetActiveViewOrCreate("RenderView"), run
    if mesh["axes"] == 1:  # a line has no width to colour, so raise it into a graph
        left, right = run.GetDataInformation().GetBounds()[:2]
        shown = simple.WarpByScalar(
            run,
            Scalars=["POINTS", field],
            Normal=[0, 1, 0],
            UseNormal=1,
            ScaleFactor=(right - left) / top / 3,
        )
    display = simple.Show(shown, view)
    display.LineWidth = 4
    simple.ColorBy(display, ("POINTS", field))
    colours = simple.GetColorTransferFunction(field)
    colours.ColorSpace = "Lab"
    colours.RGBPoints = [c for k, rgb in enumerate(VIRIDIS) for c in (k / 4, *rgb)]
    colours.AutomaticRescaleRangeMode = "Never"
    colours.RescaleTransferFunction(0, top)
    display.SetScalarBarVisibility(view, True)
    simple.Show(simple.AnnotateTimeFilter(run, Format="day {time:g}"), view)
    scene = simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.GoToLast()
    view.InteractionMode = "3D" if mesh["axes"] == 3 else "2D"
    simple.ResetCamera(view)
    return view


words = getattr(sys, "argv", [])[1:]
window = show(
    Path(os.environ.get("FEMAL_RUN") or [*words, "."][0]), os.environ.get("FEMAL_FIELD", "humans")
)
if len(words) == 2 and words[1].endswith(".png"):
    simple.SaveScreenshot(words[1], window, ImageResolution=[1200, 900])
else:
    simple.Render(window)
