"""`make bench`: every measured figure of docs/figures.md. `make bench ONLY="fast_tick tuning"` picks some."""

import sys
from importlib import import_module

MODULES = (
    "accuracy", "drives", "speed", "touch", "cables", "grasps", "textbook", "scenes", "waiting", "robustness",
    "mishaps", "over_dds", "real_dvrk", "ways", "fastest",
)  # fmt: skip


def main(wanted: list[str]) -> int:
    chosen = [
        benchmark
        for module in MODULES
        for benchmark in import_module(module).BENCHMARKS
        if not wanted or {module, benchmark.__name__} & set(wanted)
    ]
    if not chosen:
        sys.exit(f"No benchmark is called {' or '.join(wanted)}. The groups: {', '.join(MODULES)}.")
    missed = 0
    print("| What | Measured | Target | |\n|---|---|---|---|")
    for benchmark in chosen:
        for row in benchmark():
            print(f"| {row.what} | {row.measured} | {row.target} | {'' if row.met else 'MISSED'} |", flush=True)
            missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
