"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from s2sad.cli.terminal import UsageError, highlighted, painted, summary, write_file, write_output
from s2sad.version import VERSION

_EXAMPLES = {
    "dump": [
        "s2sad dump model.py:loss",
        's2sad dump model.py:loss --mode forward --wrt x,y --args "np.ones(3), 5.0"',
        's2sad dump package.model:loss --args "np.ones(3), 5.0" -o loss_gradient.py',
    ],
    "check": ['s2sad check model.py:loss --args "np.linspace(1, 2, 3), 5.0"'],
    "graph": ['s2sad graph model.py:loss --args "np.ones(3), 5.0" -o loss.svg'],
    "explain": ['s2sad explain model.py:loss --args "np.ones(1000), 5.0"'],
    "cache": ["s2sad cache info", "s2sad cache clear"],
}


class Outcome(NamedTuple):
    text: str = ""
    status: int = 0
    is_code: bool = False


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 for success, 1 for a refusal or a disagreement, and 2 for a faulty command."""
    options = _parser().parse_args(_with_args_attached(sys.argv[1:] if argv is None else argv))
    try:
        with contextlib.redirect_stdout(sys.stderr):  # What the user's code prints is not the output.
            outcome: Outcome = options.run(options)
        write_output(outcome.text, is_code=outcome.is_code)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python's last flush complains.
        return 141
    except Exception as error:
        if os.environ.get("S2SAD_TRACEBACK"):
            raise
        print(painted("s2sad: error:", "red", sys.stderr), summary(error), file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    return outcome.status


def _with_args_attached(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--args -1.0,2.0` for an option."""
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--args"] and not word.startswith("--"):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser() -> argparse.ArgumentParser:
    def described(text: str, examples: Sequence[str]) -> dict[str, Any]:
        epilog = "\n  ".join(["examples:", *examples])
        return {
            "description": text,
            "epilog": epilog,
            "formatter_class": argparse.RawDescriptionHelpFormatter,
        }

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        child = commands.add_parser(name, help=text, **described(f"{text.capitalize()}.", _EXAMPLES[name]))
        child.set_defaults(run=run)
        if name != "cache":
            child.add_argument(
                "target", help="path/to/file.py:function or package.module:function; it is imported"
            )
            child.add_argument(
                "--args",
                required=name in ("check", "explain"),
                help="example arguments, as Python; np and the module's own names are in scope",
            )
            child.add_argument(
                "--wrt", help="parameters to differentiate by: names or positions, with commas"
            )
        return child

    firsts = [examples[0] for examples in _EXAMPLES.values()]
    parser = argparse.ArgumentParser(
        "s2sad", **described("Derivatives of plain Python and NumPy code.", firsts)
    )
    parser.add_argument("--version", action="version", version=f"s2sad {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    dump = command("dump", _dump, "print a derivative's source, or export it as a module")
    dump.add_argument("--mode", choices=("forward", "reverse"), default="reverse", help="default: reverse")
    dump.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write a module that runs without s2sad"
    )
    command("check", _check, "compare both modes with independent methods")
    graph = command("graph", _graph, "draw the computational graph, with partials on its edges")
    graph.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help=".dot, or .svg, .png or .pdf by Graphviz"
    )
    command("explain", _explain, "say what holds a gradient's speed back, and what to change")
    command("cache", _cache, "describe or empty the disk cache").add_argument(
        "action", choices=("info", "clear")
    )
    return parser


def _target(options: argparse.Namespace) -> Any:
    from s2sad.cli.targets import find_target

    return find_target(options.target, options.args, options.wrt)


def _saved(path: Path, content: bytes, options: argparse.Namespace, what: str) -> Outcome:
    sources = [getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())]
    write_file(path, content, [options.target.rpartition(":")[0], *filter(None, sources)])
    print(f"Wrote {what} to {path}", file=sys.stderr)
    return Outcome()


def _dump(options: argparse.Namespace) -> Outcome:
    from s2sad.api.functions import grad
    from s2sad.api.sources import tangent_source
    from s2sad.cli.export import export

    target = _target(options)
    if options.output:
        name, text = export(target, options.mode)
        return _saved(options.output, text.encode(), options, name)
    if options.mode == "forward":
        text = tangent_source(target.function, target.wrt, "python", target.args, target.kwargs)
    else:
        gradient = grad(target.function, target.wrt, mode="reverse", backend="python")
        text = gradient.source(*target.args, **target.kwargs)
    return Outcome(highlighted(text), is_code=True)


def _check(options: argparse.Namespace) -> Outcome:
    from s2sad.cli.check import check

    if not options.args.strip():
        raise UsageError("--args is empty.", 'Give the point to check at: --args "np.ones(3), 5".')
    table, agreed = check(_target(options))
    return Outcome(table, 0 if agreed else 1)


def _graph(options: argparse.Namespace) -> Outcome:
    from s2sad.cli.graph import graph, rendered

    dot = graph(_target(options))
    if options.output:
        return _saved(options.output, rendered(dot, options.output.suffix), options, "the graph")
    return Outcome(dot, is_code=True)


def _explain(options: argparse.Namespace) -> Outcome:
    from s2sad.api.functions import Wrapper, grad

    target = _target(options)
    explained = target.named
    if options.wrt is not None or not isinstance(explained, Wrapper):
        explained = grad(target.function, target.wrt)
    return Outcome(f"{explained.explain(*target.args, **target.kwargs)}\n")


def _cache(options: argparse.Namespace) -> Outcome:
    from s2sad.backend import disk_cache

    if options.action == "clear":
        return Outcome(f"Entries removed from {disk_cache.directory()}: {disk_cache.clear()}\n")
    info = disk_cache.info()
    size = f"{info.bytes / 2**20:.1f} MiB of at most {info.limit / 2**20:.0f} MiB"
    return Outcome(f"directory  {info.directory}\nentries    {info.entries}\nsize       {size}\n")
