from argparse import Namespace

from femal.report.gis import export


def main(options: Namespace) -> None:
    export(
        options.folder,
        options.output,
        time=options.time,
        fields=options.field,
        resolution=options.resolution,
        overwrite=options.overwrite,
    )
    print(options.output)
