"""Hold every variation of every case in the table against the real function. Run `tools/check-rules`."""

import argparse
import collections
import gc
import importlib
import re
import signal
import sys
import traceback
import warnings
import zlib
from pathlib import Path

if __name__ == "__main__":
    sys.path[:1] = map(str, Path(__file__).resolve().parents[1:3])
    importlib.import_module("conftest")  # One thread, the verifier, and a cache of its own.

from rules import table
from rules.comparison import REFUSED, TIERS, Mismatch, Trial
from rules.differences import is_known
from rules.variations import sample, variations

KNOWN = "known to differ"
PATIENCE = 60
"""CPU seconds after which a check counts as hanging."""


def _give_up(*_):
    raise Mismatch(f"time: no answer in {PATIENCE} s")


def _options():
    parser = argparse.ArgumentParser(prog="tools/check-rules", description=__doc__)
    parser.add_argument(
        "name", nargs="?", default="", help="a pattern for the case, such as '^(pad|sort)\\('"
    )
    parser.add_argument("-m", "--module", default="", help="a pattern for the file in tests/rules/cases")
    parser.add_argument("-k", "--variation", default="", help="a pattern for the variation, such as layout")
    parser.add_argument("-t", "--tier", default="^(?!native)", help=f"a pattern for {', '.join(TIERS)}")
    parser.add_argument("-n", "--sample", type=int, help="at most so many variations of each case")
    parser.add_argument(
        "-1", "--one-tier", action="store_true", help="each program on one tier; the next seed takes the next"
    )
    parser.add_argument("-s", "--seed", type=int, default=0, help="for the sample, and for the one tier")
    parser.add_argument("-x", "--exclude", default="^$", help="a pattern for kinds of mismatch to leave out")
    parser.add_argument("-a", "--all", action="store_true", help="show more than one of a kind for each case")
    parser.add_argument("-r", "--refusals", action="store_true", help="list what is refused too")
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="show programs, arguments and tracebacks"
    )
    return parser.parse_args()


def _check(case, variation, tiers, options, counts, shown):
    trial, reports = Trial(variation, case), collections.defaultdict(list)
    if options.one_tier:  # Variations with the same text share what is compiled for a tier.
        turn = zlib.crc32(f"{case.name}{trial.text}".encode()) + options.seed
    for tier in [tiers[turn % len(tiers)]] if options.one_tier else tiers:
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
        try:
            outcome = trial.check(tier) or "agreed"
        except Mismatch as mismatch:
            if is_known(case.name, variation.label, mismatch):
                counts[KNOWN] += 1
                continue
            outcome = "wrong"
            reports[str(mismatch)].append(tier)
            if options.verbose:
                print(trial.text, *map(repr, trial.args), sep="\n")
                if mismatch.__cause__:
                    traceback.print_exception(mismatch.__cause__, limit=-6, file=sys.stdout)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        counts[outcome] += 1
        if outcome == REFUSED and options.refusals:
            reports[REFUSED].append(tier)
    for report, where in reports.items():
        kind = report.partition(":")[0]
        key = kind, re.match(r"keyword:\w+|\w+", variation.label)[0]
        if re.search(options.exclude, kind) or (key in shown and not options.all):
            continue
        shown.add(key)
        print(f"{case.name} | {variation.label} | {'all' if where == tiers else ','.join(where)} | {report}")


def main():
    options, counts = _options(), collections.Counter()
    tiers = [tier for tier in TIERS if re.search(options.tier, tier)]
    signal.signal(signal.SIGVTALRM, _give_up)
    sys.stdout.reconfigure(line_buffering=True)
    warnings.simplefilter("ignore")
    for case in table.load()[0]:
        if re.search(options.name, case.name) and re.search(options.module, case.family):
            gc.collect()
            gc.freeze()  # Or every collection goes through all that has been compiled so far.
            chosen = [each for each in variations(case) if re.search(options.variation, each.label)]
            shown = set()
            for variation in sample(case, chosen, options.sample, options.seed):
                _check(case, variation, tiers, options, counts, shown)
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in ("agreed", REFUSED, KNOWN, "wrong")))
    return bool(counts["wrong"])


if __name__ == "__main__":
    sys.exit(main())
