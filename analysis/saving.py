"""Saving a run with its metrics and its report."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ..files.claims import claims
from ..files.log_files import PartialLog, append_rows, write_archive
from ..sim import LiveSource, Run, SceneRun, execute
from ..sim.loop import Watcher
from ..sim.loop.backends import BackendLike
from ..sim.loop.journal import Journal
from ..sim.loop.running import is_real_time
from ..sim.loop.signals import Interruption
from ..sim.reference.steering import planned_for
from ..sim.scene.plan import AnyPlan, Plan, Result_co
from ..sim.stored.folder import PARTIAL, StoredRun, check_free, check_room, write_run
from ..sim.stored.scene_run import AnyRun, arm_folders, result_of, with_changes, write_index
from .measuring.metrics import Metrics, adding_derived, measure, with_effort_parts, worst_of
from .measuring.outline import outline


def save_run(run: Run | SceneRun, folder: str | Path, *, report: bool = True, force: bool = False) -> Metrics:
    """Write a run folder. The log is safe on disk before the report is begun.

    A scene of several arms gets an ordinary run folder for each arm inside `folder`, and one summary of them all.
    """
    folder, runs, each = Path(folder), {}, []
    places = arm_folders(folder, run.runs)
    with claims():
        with Interruption(armed=False):  # a second Ctrl-C must not cost the log
            for place in {folder, *places.values()}:
                check_free(place, force)
            for name, place in places.items():
                runs[name] = with_effort_parts(run.runs[name])
                each.append(measure(runs[name]))
                write_run(runs[name], place, each[-1].as_dict())
            _summarise(run, folder, each)
        if report:
            _report(result_of(runs), folder, each)
    return worst_of(each)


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
    """`execute` and `save_run` in one, with the log written as it grows: a run that is killed keeps what it has done.

    Returns the `Run` of an `Experiment`, or the `SceneRun` of a `ScenePlan`, and its metrics. A simulation of any
    length takes the same memory, so its log is returned only as an `outline`.
    """
    folder = Path(folder)
    with claims():
        check_destination(planned_for(experiment, source), folder, force)
        journal = Journal(folder, command)
        if is_real_time(backend):  # its setpoints are resampled over the whole log, which must stay in memory
            result = with_changes(execute(experiment, backend, [journal, *watchers], source=source), command=command)
            return result, save_run(result, folder, report=report, force=True)
        runs = with_changes(execute(experiment, backend, watchers, journal, source=source), command=command).runs
        each = []
        with Interruption(armed=False):
            for name, place in arm_folders(folder, runs).items():
                runs[name], metrics = _from_the_journal(runs[name], place)
                each.append(metrics)
            result = result_of(runs)
            _summarise(result, folder, each)
        if report:
            _report(result, folder, each)
    return result, worst_of(each)


def check_destination(plan: AnyPlan, folder: Path, force: bool) -> None:
    """Refuse a folder that holds a run, unless `force`, or whose disk has no room for that of this plan."""
    for place in {folder, *arm_folders(folder, plan.experiments).values()}:
        check_free(place, force)
    path = plan.first.trajectory
    check_room(folder, len(plan.experiments) * len(path.t), len(path.world.loose))


def _from_the_journal(run: Run, folder: Path) -> tuple[Run, Metrics]:
    """Finish one arm's folder, and return its run with an outline of the log."""
    stored = StoredRun(folder)
    stored.run = run
    run, metrics = outline(stored)
    whole = len(run.log["t"]) == stored.log.count
    write_run(run, folder, metrics.as_dict(), None if whole else lambda path: _archive(stored, path, run.log))
    return run, metrics


def _archive(stored: StoredRun, path: Path, names: Iterable[str]) -> None:
    """A zip file is written one signal at a time, so those that are derived wait on disk after one pass."""
    derived = [name for name in names if name not in stored.log.names]
    with TemporaryDirectory(dir=stored.folder, prefix=".draft-") as scratch:
        for log in adding_derived(stored.run, stored.log.pieces()):
            append_rows(Path(scratch, PARTIAL), {name: log[name] for name in ("t", *derived)})
        sources = dict.fromkeys(stored.log.names, stored.log) | dict.fromkeys(
            derived, PartialLog(Path(scratch, PARTIAL))
        )
        write_archive(path, stored.log.count, sources, lambda name: (log[name] for log in sources[name].pieces([name])))


def _summarise(result: AnyRun, folder: Path, each: Sequence[Metrics]) -> None:
    if len(each) > 1:
        write_index(folder, result.first, worst_of(each).as_dict())


def _report(result: AnyRun, folder: Path, each: Sequence[Metrics]) -> None:
    from .pages.scene_report import write_reports  # matplotlib takes half a second to import

    write_reports(result, folder, each)
