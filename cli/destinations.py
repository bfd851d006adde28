"""Where a command's files go. Checked before the work begins."""

from pathlib import Path

from ..common.errors import InputError
from ..files.atomic import refuse_overwrite
from ..sim.folder import fresh_folder


def destination(out: Path | None, default: str, force: bool, suffixes: tuple[str, ...] = ()) -> Path:
    """`out`, or `default` in a new folder under runs/. It must end as `default` does, or in one of `suffixes`."""
    out = out or fresh_folder(Path(default).stem) / default
    allowed = (Path(default).suffix, *suffixes)
    if out.suffix.lower() not in allowed or out.is_dir():
        raise InputError(f"--out must name a file that ends in {' or '.join(allowed)}; got {out}.")
    refuse_overwrite(out, force)
    return out


def file_and_report(out: Path | None, default: str, force: bool, no_report: bool) -> tuple[Path, Path | None]:
    """A result, and the page beside it."""
    out = destination(out, default, force)
    return out, None if no_report else destination(out.with_suffix(".html"), "report.html", force)
