"""The table, the ratios that matter, and the chart. `rows` maps a workload to what `timing.measure` gave."""

import importlib.metadata
import os
import platform
import re
import statistics
from pathlib import Path

from benchmarks.catalogue import WORKLOADS
from benchmarks.columns import GRADIENTS, TITLES

TWELVE = ("loops", "steps", "arrays")
# What is compared: over which families, the slower and the faster columns, and the summary of their ratios.
RATIOS = [
    ("JAX / s2sad, loops and steps", ("loops", "steps"), ["jax"], ["python", "native"], "mean"),
    ("JAX / s2sad, kernels", ("kernels",), ["jax"], ["python", "native"], "mean"),
    ("JAX / s2sad, array code", ("array_code",), ["jax"], ["python", "native"], "mean"),
    ("s2sad / JAX, loops, steps and arrays", TWELVE, ["python", "native"], ["jax"], "worst"),
    ("s2sad / by hand", TWELVE, ["python", "native"], ["hand"], "worst"),
    ("native gradient / function under Numba, loops", ("loops",), ["native"], ["njit"], "mean"),
    ("Python gradient / function, loops", ("loops",), ["python"], ["plain"], "mean"),
    ("Python gradient / function, loops, steps and arrays", TWELVE, ["python"], ["plain"], "mean"),
    (
        "Python gradient / the faster of autograd and PyTorch",
        ("arrays",),
        ["python"],
        ["autograd", "torch"],
        "worst",
    ),
]


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    installed = importlib.metadata.packages_distributions()
    versions = [
        f"{name} {importlib.metadata.version(name)}"
        for name in ("numpy", "llvmlite", "jax")
        if name in installed
    ]
    processor = model[1] if model else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {', '.join(versions)}"


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:#.3g}"


def cell(entry):
    if isinstance(entry, list):
        return f"{cell(entry[0])}*"
    return entry if isinstance(entry, str) else figure(1000 * entry)


def line(first, cells):
    return (
        f"| {first:<15} | "
        + " | ".join(f"{text:>{max(len(TITLES[name]), 8)}}" for name, text in cells.items())
        + " |"
    )


def heading(columns):
    rule = {name: "-" * (max(len(TITLES[name]), 8) - 1) + ":" for name in columns}
    return line("ms a call", {name: TITLES[name] for name in columns}) + "\n" + line("-" * 15, rule)


def fastest(row, columns):
    return min((row[name] for name in columns if isinstance(row.get(name), float)), default=None)


def ratios(rows):
    """Where two back ends are named, s2sad's time is that of the faster."""
    for title, families, above, below, summary in RATIOS:
        found = {
            name: fastest(row, above) / fastest(row, below)
            for name, row in rows.items()
            if WORKLOADS[name].family in families
            and row.keys() >= {*above, *below}
            and fastest(row, above)
            and fastest(row, below)
        }
        if found and summary == "mean":
            mean = statistics.geometric_mean(found.values())
            yield f"{title}: {figure(mean)} (geometric mean of {len(found)})"
        elif found:
            worst = max(found, key=found.get)
            yield f"{title}: {figure(found[worst])} (the worst of {len(found)}, {worst})"


def losses(rows):
    """Where a peer beats s2sad's faster back end by over a tenth, or the native one loses to Python."""
    for name, row in rows.items():
        ours = fastest(row, ["python", "native"])
        pairs = [("s2sad", ours, peer) for peer in ("jax", "autograd", "torch", "hand")]
        for who, taken, other in [*pairs, ("native code", fastest(row, ["native"]), "python")]:
            if taken and (theirs := fastest(row, [other])) and taken > 1.1 * theirs:
                yield f"a loss, {name}: {who} / {TITLES[other]} is {figure(taken / theirs)}"


def chart(rows, path):
    """A dot for each gradient's time, a row for each workload."""
    from matplotlib.figure import Figure

    styles = {
        "native": ("o", "#0b62a4"),
        "python": ("o", "#8fc1e8"),
        "jax": ("D", "#d9730d"),
        "autograd": ("s", "#8a8a8a"),
        "torch": ("^", "#8a8a8a"),
        "hand": ("|", "black"),
    }
    picture = Figure(figsize=(8, 1.4 + 0.3 * len(rows)), layout="constrained")
    axes = picture.subplots()
    for column in GRADIENTS:
        dots = [(1000 * t, place) for place, row in enumerate(rows.values()) if (t := fastest(row, [column]))]
        if dots:
            marker, colour = styles[column]
            axes.scatter(
                *zip(*dots), 160 if marker == "|" else 45, colour, marker=marker, label=TITLES[column]
            )
    axes.set(
        xscale="log", xlabel="milliseconds for the value and the gradient (less is better)", axisbelow=True
    )
    axes.set_yticks(range(len(rows)), rows)
    axes.invert_yaxis()
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)
    picture.legend(loc="outside upper center", ncols=6, frameon=False)
    picture.savefig(path, dpi=130)
