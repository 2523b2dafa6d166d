from argparse import Namespace

from femal.report.writing import write_report


def main(options: Namespace) -> None:
    print(write_report(*options.folders))
