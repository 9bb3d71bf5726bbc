"""`dprobgd plan`."""

import argparse
import io

from dprobgd.cli import console
from dprobgd.planning.forecast import plan


def run(arguments: argparse.Namespace) -> None:
    kind = console.picture_format(arguments.plot) if arguments.plot else None
    console.check_destinations([arguments.plot], [])
    names = ("rows", "terms", "epsilon", "width", "share", "delta")
    forecast = plan(**{name: getattr(arguments, name) for name in names})
    print(forecast)
    if kind:
        from matplotlib.figure import Figure

        figure, picture = Figure(figsize=(7, 4.5), layout="constrained"), io.BytesIO()
        forecast.plot(figure.add_subplot())
        figure.savefig(picture, format=kind, dpi=150)
        console.save(arguments.plot, picture.getvalue())
