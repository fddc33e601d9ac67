"""Measure des_chem, and rewrite the tables and the plots of docs/performance.md."""

import argparse
import sys
import time
from functools import partial

from benchmarks import (
    approximate,
    batching,
    choosing,
    costs,
    epidemics,
    files,
    hybrid,
    memory,
    networks,
    peer_tables,
    peers,
    plot,
    published,
    questions,
    rate_equations,
    report,
    short_runs,
    startup,
)
from benchmarks.cases import SUBJECTS

_SECTIONS = {
    "published": published.measure,
    "batching": batching.measure,
    "leaping": approximate.measure,
    "short-runs": short_runs.measure,
    "cores": costs.cores,
    "features": costs.features,
    "hybrid": hybrid.measure,
    "mean-field": rate_equations.measure,
    "epidemics": epidemics.on_graphs,
    "large-graph": epidemics.on_a_large_graph,
    "sizes": costs.sizes,
    "simpy": costs.simpy,
    "questions": questions.questions,
    "startup": startup.measure,
    "reading": files.reading,
    "saving": files.saving,
    "memory": memory.measure,
}


def main() -> None:
    names = ["peers", "choosing", *_SECTIONS, *SUBJECTS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="scale the work down, and leave the docs alone")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=names,
        metavar="NAME",
        help=f"sections, or networks to run beside the peers: {', '.join(names)}",
    )
    arguments = parser.parse_args()
    if not networks.SHARED.is_dir():
        parser.error(f"the benchmark networks are missing. Put their JSON files in {networks.SHARED}.")
    if not networks.BIONETGEN.is_dir():
        parser.error(f"the BioNetGen networks are missing. Put their .net.gz files in {networks.BIONETGEN}.")
    chosen = arguments.only or names
    subjects = [name for name in SUBJECTS if name in chosen or "peers" in chosen]
    # The docs get only whole tables of the whole work. Anything else goes to a copy.
    is_draft = arguments.quick or 0 < len(subjects) < len(SUBJECTS)
    path = report.ROOT / "build" / "benchmarks" / report.PAGE.name if is_draft else report.PAGE
    path.parent.mkdir(parents=True, exist_ok=True)
    if is_draft:
        path.write_text(report.PAGE.read_text("utf-8"), "utf-8")
    began = time.perf_counter()

    def publish(regions: dict[str, str]) -> None:
        for name, text in regions.items():
            print(f"## {name}\n\n{text}\n", flush=True)
        path.write_text(report.rewrite(path.read_text("utf-8"), regions), "utf-8")

    def announce(name: str) -> None:
        print(f"[{time.perf_counter() - began:4.0f} s] {name}", file=sys.stderr)

    publish({"machine": report.machine()})
    comparisons: dict[str, peers.Comparison] = {}
    for name in subjects:
        announce(name)
        comparisons[name] = peers.measure(name, comparisons, arguments.quick)
    if comparisons:
        publish(peer_tables.regions(list(comparisons.values())))
        plot.draw(list(comparisons.values()), path.parent / "images" / "performance.png")
    pictured = {"choosing": partial(choosing.measure, picture=path.parent / "images" / "choosing.png")}
    for name, measure in (_SECTIONS | pictured).items():
        if name in chosen:
            announce(name)
            publish(measure(arguments.quick))
    announce(f"wrote {path.relative_to(report.ROOT)}")


if __name__ == "__main__":
    main()
