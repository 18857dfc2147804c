"""The workflow's entry to the tables, the figures and the page."""

import argparse
from pathlib import Path

from stefan_eqx.report import catalogue
from stefan_eqx.report.results import Results
from stefan_eqx.study.manifest import read_manifest


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m stefan_eqx.report", description=__doc__)
    parser.add_argument("part", choices=["tables", "figures", "page"])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("metrics", type=Path)
    parser.add_argument("out", type=Path, help="the folder of the results")
    parser.add_argument("names", nargs="*", help="the figures to draw; all unless given")
    parser.add_argument("--graph", type=Path, help="the workflow's rules and their edges, as JSON, for the page")
    options = parser.parse_intermixed_args(arguments)
    results = Results(read_manifest(options.manifest), options.metrics)

    # Each part imports only what it needs: the tables do without matplotlib.
    if options.part == "tables":
        from stefan_eqx.report.tables.files import write_table

        for item in catalogue.tables(results.manifest):
            write_table(item, results, options.out)
    elif options.part == "figures":
        from stefan_eqx.report.figures import write_figure

        items = {item.name: item for item in catalogue.figures(results.manifest)}
        if unknown := [name for name in options.names if name not in items]:
            parser.error(f"this study has no figure {unknown[0]}; it has {', '.join(items)}")
        for name in options.names or items:
            write_figure(items[name], results, options.out)
    else:
        from stefan_eqx.report.page import write_page

        write_page(results, options.out, options.graph)


if __name__ == "__main__":
    main()
