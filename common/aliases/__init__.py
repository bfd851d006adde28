"""All that keeps a program working which was written against a release. psmlab itself uses none of it.

This file has the old paths of modules that have moved. `members` has the old members of classes, and `functions` has
the functions that others have replaced.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NOW_IN_A_FOLDER = {
    "analysis.judging": "chirp margins probing response",
    "analysis.measuring": "forces metrics outline",
    "analysis.pages": "force_plots motion_reports page plots report response_report run_plots workspace",
    "hardware.client": "approach backend guard inspection rehearsal remote_arm",
    "hardware.served": "moves operating reporting server virtual_psm",
    "hardware.transports": "crtk_client dds dds_types messages topics",
    "identification.evidence": "replay samples sources spectra",
    "identification.fitting": "amplifiers convex fit least_squares prior regressor report scoring servo",
    "identification.validating": "checks validation validation_report",
    "models.dvrk": "dvrk_files instrument",
    "models.maths": "algebra closed_form inertial packing spatial",
    "models.toolbox": "branches lagrange mesh_inertia numerical_ik representations sensitivity singularities workspace",
    "models.urdf": "appearance urdf_writer",
    "scenarios.from_files": "goals noise recorded replay smoothing",
    "scenarios.kinds": "joint_moves probes splines touching",
    "scenarios.planning": "compensation feasibility fitting interpolation motion placement relax timing",
    "sim.loop": "experiment monitor recorded signals simulated",
    "sim.plant": "bullet bullet_arm contact drives imperfections integrator motors",
    "sim.stored": "result true_tip",
}
_ELSEWHERE = {
    "analysis.scenes": "common.aliases.functions",
    "hardware.transport": "hardware.transports",
    "models.toolbox.convex_pieces": "common.aliases.functions",
    "scenarios.waypoints": "scenarios.block_o scenarios.kinds.waypoints",
    "sim.backend": "sim.plant.engine sim.loop.backend",
    "sim.compiled_loop": "sim.plant.integrator sim.compiled.kernels",
    "sim.fast_backend": "sim.loop.backends",
    "sim.folder": "sim.loop.journal sim.stored.folder",
    "sim.gui": "views",
    "sim.log_files": "files.log_files",
    "sim.loop.compiled_loop": "sim.plant.integrator sim.compiled.kernels",
    "sim.loop.together": "sim.compiled.together",
    "sim.scene.run": "common.aliases.functions sim.loop.running",
    "sim.scene.steering": "sim.reference.limiter sim.reference.fingers",
    "sim.stored.log_files": "files.log_files",
    "sim.pybullet_backend": "sim.loop.backends",
    "views.scenes": "views.driving",
}
_VIEWS = "frames knobs layout live meshes one_page shapes video viewers web web.page web.server web.stage window"
_ELSEWHERE |= {f"sim.gui.{name}": f"views.{name}" for name in _VIEWS.split()}
_ELSEWHERE |= {f"sim.gui.{name}": f"views.bullet.{name}" for name in ("drawing", "scene", "trail")}
_MOVED = {f"psmlab.{old}": [f"psmlab.{name}" for name in new.split()] for old, new in _ELSEWHERE.items()}


def also_at_top(package: str, modules: Mapping[str, Sequence[str]]) -> None:
    """Make `package.module` the very same module as `package.folder.module`, for the modules of each folder."""
    _MOVED.update({f"{package}.{n}": [f"{package}.{folder}.{n}"] for folder, names in modules.items() for n in names})


class _OldPaths:
    """Finds one when it is first imported. A module that was split becomes one with the names of all its parts."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        parts = [import_module(name) for name in _MOVED[module.__name__]]
        vars(module).update({name: value for part in parts for name, value in vars(part).items() if name[:2] != "__"})
        sys.modules[module.__name__] = module if parts[1:] else parts[0]


def keep_old_paths(package: str) -> None:
    """They are attributes of their package too."""

    def attribute(name: str) -> ModuleType:
        if f"{package}.{name}" not in _MOVED:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return import_module(f"{package}.{name}")

    vars(sys.modules[package])["__getattr__"] = attribute


for _folder, _names in _NOW_IN_A_FOLDER.items():
    also_at_top(f"psmlab.{_folder.split('.')[0]}", {_folder.split(".")[1]: _names.split()})
sys.meta_path.insert(0, _OldPaths())
