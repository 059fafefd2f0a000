"""Time gradients by s2sad, its peers and by hand, after checking that they agree.

examples:
  tools/bench                                       everything
  tools/bench loops heat --columns native,jax,hand   a family and a workload
  tools/bench hvp first_call                        two of the other costs
  tools/bench everyday                              ordinary Python: the cost, and which tier ran
  tools/bench catchment --columns python            one such program, without waiting for "auto"
  tools/bench compile_time                          how compiling grows with the source
  tools/bench --publish                             everything, written into the README and the manual
  tools/bench --chart speed.png --json speed.json
"""

import argparse
import json
from pathlib import Path

from benchmarks import publishing, report
from benchmarks.catalogue import WORKLOADS
from benchmarks.columns import COLUMNS, Absent
from benchmarks.costs import COSTS
from benchmarks.everyday import PROGRAMS
from benchmarks.everyday_cost import everyday
from benchmarks.timing import measure


def parse(argv):
    names = [*dict.fromkeys(workload.family for workload in WORKLOADS.values()), *WORKLOADS, "costs", *COSTS]
    names += ["everyday", *PROGRAMS]
    parser = argparse.ArgumentParser(
        "tools/bench", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=names, metavar="NAME", help=", ".join(names))
    parser.add_argument(
        "--columns", type=lambda text: text.split(","), default=[*COLUMNS], help=", ".join(COLUMNS)
    )
    parser.add_argument("--seconds", type=float, default=1.0, help="time to spend on each figure (default 1)")
    parser.add_argument(
        "--chart", type=Path, metavar="FILE", help="draw the gradients' times, as .png or .svg"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="save the table, in seconds")
    parser.add_argument("--publish", action="store_true", help="write what is measured into the manual")
    options = parser.parse_args(argv)
    if unknown := (set(options.names) - set(names)) | (set(options.columns) - set(COLUMNS)):
        parser.error(f"unknown: {', '.join(sorted(unknown))} (see --help)")
    return options


def gradients(chosen, options):
    rows = {}
    yield from report.heading(options.columns).splitlines()
    for workload in chosen:
        rows[workload.name] = row = measure(workload, options.columns, options.seconds)
        yield report.line(workload.name, {name: report.cell(row[name]) for name in options.columns})
    if any(isinstance(entry, list) for row in rows.values() for entry in row.values()):
        yield "* For about a hundredth of the work."
    yield from report.ratios(rows)
    yield from report.losses(rows)
    if options.json:
        options.json.write_text(json.dumps({"machine": report.machine(), "seconds": rows}, indent=1) + "\n")
    if chart := options.chart or (options.publish and len(rows) == len(WORKLOADS) and publishing.CHART):
        report.chart(rows, chart)


def sections(options):
    """Each one's name, its lines, and whether it is whole."""
    names = set(options.names)
    yield "machine", [report.machine()], True
    if chosen := [workload for workload in WORKLOADS.values() if {workload.name, workload.family} & names]:
        yield "gradients", gradients(chosen, options), len(chosen) == len(WORKLOADS)
    if programs := [name for name in PROGRAMS if {name, "everyday"} & names]:
        backends = ["python"] if options.columns == ["python"] else ["python", "auto"]
        yield "everyday", everyday(options.seconds, programs, backends), len(programs) == len(PROGRAMS)
    for name, cost in COSTS.items():
        if {name, "costs"} & names:
            yield name, cost(options.seconds), True


def main(argv=None):
    options = parse(argv)
    for name, lines, is_whole in sections(options):
        printed = []
        try:
            for line in lines:
                print(line, flush=True)
                printed.append(line)
        except Absent as reason:
            print(f"{name}: a contender is absent ({reason})")
        print()
        if options.publish and is_whole:
            publishing.publish({name: printed})


if __name__ == "__main__":
    main()
