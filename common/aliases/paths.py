"""The old paths of modules that have moved. A path that a table gives may itself have moved since."""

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
"""The modules that moved from a package into one of its subpackages, as {subpackage: module names}.

The names are separated by spaces. For example, "sim.stored": "result" says that `sim.result` became
`sim.stored.result`.
"""

_RENAMED_PACKAGES = {
    "analysis.judging": "analysis.stability",
    "analysis.pages": "analysis.reports",
    "scenarios.avoiding": "scenarios.collision",
    "sim.gui": "views",
}
"""The packages that were renamed or moved together with all their modules, as {old path: current path}."""

_MOVED = {
    "analysis.scenes": "common.aliases.functions",
    "analysis.measuring.outline": "analysis.measuring.decimation",
    "analysis.stability.growth": "analysis.stability.slow_poles",
    "analysis.stability.shakedown": "analysis.stability.nonlinear_checks",
    "calibration.sensing": "calibration.sensor_models",
    "calibration.steps": "calibration.alignment",
    "common.abreast": "common.simd_layout",
    "common.pieces": "common.chunks",
    "envs.goals.hands": "envs.goals.policy_adapter",
    "hardware.client.watch": "hardware.client.watchdog",
    "hardware.client.way_in": "hardware.client.approach_path",
    "hardware.transport": "hardware.transports",
    "identification.fitting.holding_out": "identification.fitting.cross_validation",
    "identification.outside_force": "identification.external_force",
    "models.toolbox.convex_pieces": "common.aliases.functions",
    "scenarios.collision.surroundings": "scenarios.collision.checker",
    "scenarios.collision.sweeping": "scenarios.collision.continuous_check",
    "scenarios.collision.ways": "scenarios.collision.path_planner",
    "scenarios.kinds.touching": "scenarios.kinds.contact",
    "scenarios.planning.pacing": "scenarios.planning.time_parameterization",
    "scenarios.waypoints": "scenarios.block_o scenarios.kinds.waypoints",
    "sim.backend": "sim.plant.engine sim.loop.backend",
    "sim.compiled_loop": "sim.loop.compiled_loop",
    "sim.fast_backend": "sim.loop.backends",
    "sim.folder": "sim.loop.journal sim.stored.folder",
    "sim.gui.drawing": "views.bullet.drawing",
    "sim.gui.scene": "views.bullet.scene",
    "sim.gui.trail": "views.bullet.trail",
    "sim.log_files": "files.log_files",
    "sim.loop.compiled_loop": "sim.plant.integrator sim.compiled.kernels",
    "sim.loop.recorded": "sim.loop.recorded_signals",
    "sim.loop.signals": "sim.loop.interrupts",
    "sim.loop.ticks": "sim.loop.control_loop",
    "sim.loop.together": "sim.compiled.batched_loop",
    "sim.plant.frozen": "sim.plant.linearized",
    "sim.pybullet_backend": "sim.loop.backends",
    "sim.scene.run": "common.aliases.functions sim.loop.running",
    "sim.scene.steering": "sim.reference.limiter sim.reference.cartesian_setpoint",
    "sim.stored.log_files": "files.log_files",
    "views.company": "views.scene_context",
    "views.knobs": "views.gain_sliders",
    "views.one_page": "views.html_replay",
    "views.scenes": "views.driving",
}
"""The modules that were moved or renamed one by one, as {old dotted path: new dotted path}.

A module that was split has several new paths, separated by spaces.
"""
for _folder, _names in _NOW_IN_A_FOLDER.items():
    for _name in _names.split():
        _MOVED[f"{_folder.partition('.')[0]}.{_name}"] = f"{_folder}.{_name}"

ADDED_PATHS: dict[str, list[str]] = {}
"""The extra import paths that `also_at_top` has registered, as {alias: [real module]} in full dotted names."""


def current_paths(module: str) -> list[str]:
    """Return where to find the code that an earlier release had at the dotted import path `module`.

    The result lists full dotted module names: one if the module moved, and several if it was split. It is empty if
    `module` is not a path that has moved.
    """
    if module in ADDED_PATHS or not module.startswith("psmlab."):
        return ADDED_PATHS.get(module, [])
    name = module.removeprefix("psmlab.")
    if name in _MOVED:
        return [f"psmlab.{new}" for new in _MOVED[name].split()]
    for old, new in _RENAMED_PACKAGES.items():
        if name == old or name.startswith(f"{old}."):
            return [f"psmlab.{new}{name.removeprefix(old)}"]
    return []
