"""Time gradients by s2sad, its peers and by hand, after checking that they agree.

examples:
  tools/bench                                       everything
  tools/bench loops heat --columns native,jax,hand   a family and a workload
  tools/bench hvp first_call                        two of the other costs
  tools/bench everyday                              ordinary Python: the cost, and which tier ran
  tools/bench catchment --columns python            one such program, without waiting for "auto"
  tools/bench compile_time                          how compiling grows with the source
  tools/bench --chart speed.png --json speed.json
"""

import argparse
import json
from pathlib import Path

from benchmarks import report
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
    options = parser.parse_args(argv)
    if unknown := (set(options.names) - set(names)) | (set(options.columns) - set(COLUMNS)):
        parser.error(f"unknown: {', '.join(sorted(unknown))} (see --help)")
    return options


def main(argv=None):
    options, rows = parse(argv), {}
    chosen = [
        workload for workload in WORKLOADS.values() if {workload.name, workload.family} & {*options.names}
    ]
    print(report.machine(), end="\n\n")
    if chosen:
        print(report.heading(options.columns))
    for workload in chosen:
        rows[workload.name] = row = measure(workload, options.columns, options.seconds)
        print(
            report.line(workload.name, {name: report.cell(row[name]) for name in options.columns}), flush=True
        )
    if any(isinstance(entry, list) for row in rows.values() for entry in row.values()):
        print("\n* For about a hundredth of the work.")
    print("", *report.ratios(rows), sep="\n")
    if options.json:
        options.json.write_text(json.dumps({"machine": report.machine(), "seconds": rows}, indent=1) + "\n")
    if options.chart and rows:
        report.chart(rows, options.chart)
    if programs := [name for name in PROGRAMS if {name, "everyday"} & {*options.names}]:
        backends = ["python"] if options.columns == ["python"] else ["python", "auto"]
        for line in everyday(options.seconds, programs, backends):
            print(line, flush=True)
    for name, cost in COSTS.items():
        if {name, "costs"} & {*options.names}:
            try:
                for line in cost(options.seconds):
                    print(line, flush=True)
            except Absent as reason:
                print(f"{name}: a contender is absent ({reason})")


if __name__ == "__main__":
    main()
