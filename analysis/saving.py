"""Saving a run to a run folder, with its metrics and its report."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ..common.parallel.standby import hand_over
from ..files.claims import claims
from ..files.log_files import PartialLog, append_rows, write_archive
from ..sim import LiveSource, Run, SceneRun, execute
from ..sim.compiled.batches import compile_loop_kernels
from ..sim.loop import Watcher
from ..sim.loop.backends import BackendLike
from ..sim.loop.interrupts import Interruption
from ..sim.loop.journal import Journal
from ..sim.loop.running import is_real_time
from ..sim.reference.steering import steered_plan
from ..sim.scene.coupling import CoupledPlan, LoopPlan
from ..sim.scene.plan import Plan, Result_co
from ..sim.stored.folder import PARTIAL_LOG_FILE, StoredRun, check_disk_space, check_folder_unused, write_run
from ..sim.stored.scene_run import AnyRun, arm_folders, is_teleoperation, result_of, with_changes, write_index
from .measuring.decimation import decimated_run
from .measuring.metrics import Metrics, add_derived_signals, measure, overall_metrics, with_effort_parts
from .reports.saved_plots import is_saving_plots


def save_run(run: Run | SceneRun, folder: str | Path, *, report: bool = True, force: bool = False) -> Metrics:
    """Write a finished run to a run folder, as `run.json`, `log.npz` and `report.html`.

    The log is safe on disk before the report is begun. A scene with several arms gets an ordinary run folder for each
    arm inside `folder`, and one summary of them all.

    Args:
        run: The run of one arm, or of a scene.
        folder: The run folder, which is created if it does not exist.
        report: Whether to write the HTML report.
        force: Whether to replace a run that is already in the folder.

    Returns:
        The run's metrics. For a scene, each value is that of the arm for which it is largest.

    Raises:
        InputError: The folder already holds a run and `force` is not set, is in use, or cannot be written.
    """
    folder = Path(folder)
    runs = {}
    arm_metrics = []
    folders = arm_folders(folder, run.runs, is_teleoperation(run))
    with claims():
        with Interruption(armed=False):  # a second Ctrl-C must not cost the log
            for destination in {folder, *folders.values()}:
                check_folder_unused(destination, force)
            for name, destination in folders.items():
                runs[name] = with_effort_parts(run.runs[name])
                arm_metrics.append(measure(runs[name]))
                write_run(runs[name], destination, arm_metrics[-1].as_dict())
            _write_scene_summary(run, folder, arm_metrics)
        if report:
            _write_reports(result_of(runs), folder, arm_metrics)
    return overall_metrics(run, arm_metrics)


def record(
    experiment: Plan[Result_co],
    folder: str | Path,
    backend: BackendLike = None,
    watchers: Sequence[Watcher] = (),
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
    source: LiveSource | None = None,
) -> tuple[Result_co, Metrics]:
    """Run an experiment or a scene and save it, writing the log to disk as it grows.

    This does the work of `execute` and `save_run` in one call, and a run that is killed keeps what it has logged.
    The memory of a simulation does not grow with its log, so a long log is returned decimated, as by `decimated_run`.
    The folder has the whole log.

    Args:
        experiment: The `Experiment`, the `ScenePlan` or the `Teleoperation` to run.
        folder: The run folder, which is created if it does not exist.
        backend: The backend or its name, as for `execute`. The default is pybullet, or mujoco for a scene or a world
            with objects.
        watchers: Callbacks, each of which is called with the loop between two batches of ticks.
        report: Whether to write the HTML report.
        force: Whether to replace a run that is already in the folder.
        command: The command line to store with the run, and to show in its report.
        source: A source of live setpoints, which steers the run in place of the planned motion.

    Returns:
        The `Run` of an `Experiment` or the `SceneRun` of any other plan, and its metrics.

    Raises:
        InputError: The folder already holds a run and `force` is not set, is in use, cannot be written or has too
            little disk space; or `execute` refuses the run before it starts.
    """
    folder = Path(folder)
    with claims():
        check_destination(steered_plan(experiment, source), folder, force)
        journal = Journal(folder, command)
        if is_real_time(backend):  # a real arm's setpoints are resampled over the whole log, so keep it in memory
            result = with_changes(execute(experiment, backend, [journal, *watchers], source=source), command=command)
            return result, save_run(result, folder, report=report, force=True)
        runs = with_changes(execute(experiment, backend, watchers, journal, source=source), command=command).runs
        arm_metrics = []
        with Interruption(armed=False):
            for name, destination in arm_folders(folder, runs, isinstance(experiment, CoupledPlan)).items():
                runs[name], metrics = _finish_from_journal(runs[name], destination)
                arm_metrics.append(metrics)
            result = result_of(runs)
            _write_scene_summary(result, folder, arm_metrics)
        if report:
            _write_reports(result, folder, arm_metrics)
    return result, overall_metrics(result, arm_metrics)


def prepare_for_a_run(backend: str | None) -> None:
    """Do what a simulated run on the named `backend` and its report need first. The standby process calls this.

    It compiles the control loop's kernels into the disk cache if they are not there, and loads the plotting code. The
    first process is meanwhile planning the path, which needs other kernels.
    """
    compile_loop_kernels(backend == "fast")
    from .reports import page, plots, scene_report  # noqa: F401

    page.warm_up()
    if backend != "fast":  # which would end its run before these were ready
        for count in (9, 7, 7):  # the joints' positions, their efforts, and the parts of those
            plots.prepare_joint_panels(count)


def check_destination(plan: LoopPlan, folder: Path, force: bool) -> None:
    """Raise `InputError` if the run of `plan` cannot be saved in `folder`.

    `plan` is the experiment or the scene that is about to be run.

    It cannot if the folder already holds a run and `force` is false, or if the disk has too little space for the log.
    """
    for destination in {folder, *arm_folders(folder, plan.experiments, isinstance(plan, CoupledPlan)).values()}:
        check_folder_unused(destination, force)
    path = plan.first.trajectory
    check_disk_space(folder, len(plan.experiments) * len(path.t), len(path.world.loose))


def _finish_from_journal(run: Run, folder: Path) -> tuple[Run, Metrics]:
    """Write one arm's final run files into `folder`, from the partial log that was saved there during the run.

    Return the run and its metrics. If the log is long, the returned run's log is thinned out for plotting.
    """
    stored = StoredRun(folder)
    stored.run = run
    run, metrics = decimated_run(stored)
    is_complete = len(run.log["t"]) == stored.log.count
    write_run(
        run, folder, metrics.as_dict(), None if is_complete else lambda path: _write_log_archive(stored, path, run.log)
    )
    return run, metrics


def _write_log_archive(stored: StoredRun, path: Path, names: Iterable[str]) -> None:
    """Write the log of `stored` to `path` as an .npz file, without loading all of it into memory.

    Signals in `names` that the stored log lacks, such as the gravity efforts, are computed and written too. An .npz
    file must be written one signal at a time. So those signals are first computed in one pass, into a temporary log on
    disk.
    """
    derived = [name for name in names if name not in stored.log.names]
    with TemporaryDirectory(dir=stored.folder, prefix=".draft-") as scratch:
        for log in add_derived_signals(stored.run, stored.log.chunks()):
            append_rows(Path(scratch, PARTIAL_LOG_FILE), {name: log[name] for name in ("t", *derived)})
        derived_log = PartialLog(Path(scratch, PARTIAL_LOG_FILE))
        sources = dict.fromkeys(stored.log.names, stored.log) | dict.fromkeys(derived, derived_log)
        write_archive(path, stored.log.count, sources, lambda name: (log[name] for log in sources[name].chunks([name])))


def _write_scene_summary(result: AnyRun, folder: Path, arm_metrics: Sequence[Metrics]) -> None:
    """Write a run.json into `folder` that lists the arms of a scene or a teleoperation, with their worst metrics."""
    if len(arm_metrics) > 1 or is_teleoperation(result):
        write_index(folder, result.runs, result.first, overall_metrics(result, arm_metrics).as_dict())


def _write_reports(result: AnyRun, folder: Path, arm_metrics: Sequence[Metrics]) -> None:
    """Write the HTML reports of a run or a scene into `folder`.

    Any standby process does the work, unless the plots are to be saved as files too, for which they are needed here.
    """
    job = partial(_import_and_write_reports, result, folder, arm_metrics)
    if is_saving_plots():
        job()
    else:
        hand_over(job)


def _import_and_write_reports(result: AnyRun, folder: Path, arm_metrics: Sequence[Metrics]) -> None:
    """Import the plotting code, and write the HTML reports of a run or a scene into `folder`."""
    from .reports.scene_report import write_reports  # matplotlib takes half a second to import

    write_reports(result, folder, arm_metrics)
