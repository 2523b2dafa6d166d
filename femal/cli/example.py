from argparse import Namespace
from pathlib import Path

from femal import examples


def main(options: Namespace) -> None:
    if options.name:
        print(examples.copy(options.name, options.folder or Path(options.name)))
        return
    for name, description in examples.catalogue().items():
        print(f"{name:<20} {description}")
