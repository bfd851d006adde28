"""Run the benchmarks behind docs/figures.md, and print each result beside its target.

`make bench` runs them all. `make bench ONLY="fast_tick tuning"` picks benchmarks, or whole modules, by name.
"""

import sys
from importlib import import_module

MODULES = (
    "accuracy", "drives", "speed", "contact", "cables", "grasping_tasks", "loose_objects", "scenes", "command_times",
    "robustness", "fault_injection", "over_dds", "real_dvrk", "path_planning", "fastest", "own_controllers",
    "gravity", "teleoperation_speed", "simulated_operator", "force_feedback", "real_master", "whole_arms",
    "imitation",
)  # fmt: skip


def main(wanted: list[str]) -> int:
    """Run the benchmarks and modules that `wanted` names, or all of them. Return 1 if a target is missed."""
    chosen = [
        benchmark
        for module in MODULES
        for benchmark in import_module(module).BENCHMARKS
        if not wanted or {module, benchmark.__name__} & set(wanted)
    ]
    if not chosen:
        sys.exit(f"No benchmark is called {' or '.join(wanted)}. The groups are: {', '.join(MODULES)}.")
    missed = 0
    print("| What | Measured | Target | |\n|---|---|---|---|")
    for benchmark in chosen:
        for row in benchmark():
            print(f"| {row.what} | {row.measured} | {row.target} | {'' if row.met else 'MISSED'} |", flush=True)
            missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
