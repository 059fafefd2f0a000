"""The long form of the tests on wide random programs. `tools/check-programs --help` says how to run it."""

import argparse
import collections
import gc
import linecache
import sys
import time
import traceback
from unittest import mock

from forcing import forced
from fuzz.wide_agreement import IN_PYTHON, NATIVELY, check
from fuzz.wide_programs import ALL_THEMES, wide_program
from s2sad.compiler import stages
from s2sad.syntax import source

_BATCH = 1000


def _options():
    parser = argparse.ArgumentParser("tools/check-programs", description="Check the programs of these seeds.")
    parser.add_argument("start", type=int)
    parser.add_argument("stop", type=int)
    parser.add_argument("--themes", nargs="+", choices=ALL_THEMES, default=ALL_THEMES)
    parser.add_argument(
        "--native", type=int, default=1000, metavar="N", help="one in N natively too; 0: none"
    )
    parser.add_argument("--one-mode", action="store_true", help="each program in one mode, at half the cost")
    parser.add_argument("--guards", choices=["pass", "fail"], help="force every guard and guess")
    return parser.parse_args()


def _forget_programs():
    for texts in (source._registered, linecache.cache):
        for file in [file for file in texts if file.startswith("<wide program")]:
            del texts[file]


def _indescribable(*args):
    raise stages.Indescribable


def _ways(seed, options):
    ways = IN_PYTHON | (NATIVELY if options.native and seed % options.native == 0 else {})
    mode = ("reverse", "forward")[seed.bit_count() % 2] if options.one_mode else ""
    return {name: way for name, way in ways.items() if name.endswith(mode)}


def main(options):
    calls, failed = collections.Counter(), 0
    gc.set_threshold(20_000, 10, 1_000)  # The compiler's caches grow, and a full collection walks them all.
    for seed in range(options.start, options.stop):
        try:
            calls += check(wide_program(seed, options.themes), seed, _ways(seed, options))
        except AssertionError as error:
            failed += 1
            cause = traceback.format_exception(error.__cause__, limit=-3) if error.__cause__ else []
            print(f"FAILED: {error}", *error.__notes__, "".join(cause), sep="\n", flush=True)
        if (seed + 1) % _BATCH == 0 or seed + 1 == options.stop:
            _forget_programs()
            done = f"{seed + 1 - options.start} programs in {time.process_time():.0f} CPU seconds"
            print(f"{done}, {failed} failed", flush=True)
    print(
        "The calls of the programs that passed:",
        *(f"{n:9} {end}" for end, n in calls.most_common()),
        sep="\n",
    )
    return 1 if failed else 0


if __name__ == "__main__":
    # No program comes twice, so the disk cache would only cost time.
    options = _options()
    with mock.patch.object(stages, "Fingerprint", _indescribable), forced(options.guards):
        sys.exit(main(options))
