"""Saving a run with its metrics and its report."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ..files.claims import claims
from ..files.log_files import PartialLog, append_rows, write_archive
from ..sim import Backend, Experiment, Run, execute
from ..sim.loop import Watcher
from ..sim.loop.journal import Journal
from ..sim.loop.signals import Interruption
from ..sim.stored.folder import PARTIAL, REPORT, StoredRun, check_free, check_room, write_run
from .measuring.metrics import Metrics, adding_derived, measure, with_effort_parts
from .measuring.outline import outline


def save_run(run: Run, folder: str | Path, *, report: bool = True, force: bool = False) -> Metrics:
    """Write a run folder. The log is safe on disk before the report is begun."""
    with claims():
        with Interruption(armed=False):  # a second Ctrl-C must not cost the log
            run, folder = with_effort_parts(run), Path(folder)
            metrics = measure(run)
            check_free(folder, force)
            write_run(run, folder, metrics.as_dict())
        if report:
            _report(run, folder, metrics)
    return metrics


def record(
    experiment: Experiment,
    folder: str | Path,
    backend: Backend | str | None = None,
    watchers: Sequence[Watcher] = (),
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
) -> tuple[Run, Metrics]:
    """`execute` and `save_run` in one, with the log written as it grows: a run that is killed keeps what it has done.

    A simulation of any length takes the same memory, so its log is returned only as an `outline`.
    """
    folder = Path(folder)
    with claims():
        check_free(folder, force)
        check_room(folder, len(experiment.trajectory.t), len(experiment.trajectory.world.loose))
        journal = Journal(folder, command)
        if isinstance(backend, Backend) and backend.real_time:  # its setpoints are resampled over the whole log
            run = replace(execute(experiment, backend, [journal, *watchers]), command=command)
            return run, save_run(run, folder, report=report, force=True)
        run = replace(execute(experiment, backend, watchers, journal), command=command)
        with Interruption(armed=False):
            stored = StoredRun(folder)
            stored.run = run
            run, metrics = outline(stored)
            whole = len(run.log["t"]) == stored.log.count
            write_run(run, folder, metrics.as_dict(), None if whole else lambda path: _archive(stored, path, run.log))
        if report:
            _report(run, folder, metrics)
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


def _report(run: Run, folder: Path, metrics: Metrics) -> None:
    from .pages.report import write_report  # matplotlib takes half a second to import

    write_report(run, folder / REPORT, metrics)
