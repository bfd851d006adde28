"""The options that say where a command writes its files. The paths are checked before the work begins."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from ..common.errors import InputError
from .options import Overwrite


@dataclass(frozen=True)
class OutputOptions:
    """The options that say where to write a result, and whether to overwrite an earlier one."""

    out: Annotated[
        Path | None,
        Option(help="The file or folder to write the result to. By default it goes in a new folder under runs/."),
    ] = None
    force: Overwrite = False

    def folder(self, label: str) -> Path:
        """Return the output folder: --out, or else an unused path under runs/ whose name starts with `label`."""
        from ..sim.stored.folder import fresh_folder

        return self.out or fresh_folder(label)

    def file(self, default: str, beside: Path | None = None) -> Path:
        """Return the path of the file that a command is to write, which is --out if that was given.

        Args:
            default: The file's name if --out was not given. The file then goes in a new folder under runs/. The
                returned path must have the same suffix as this name.
            beside: The path of another output file. If it is given, the result is that path with its suffix replaced by
                the suffix of `default`.

        Raises:
            InputError: The path has the wrong suffix or is a folder, or the file exists and --force was not given.
        """
        from ..files.atomic import refuse_overwrite

        name = Path(default)
        path = beside.with_suffix(name.suffix) if beside else self.out or self.folder(name.stem) / name
        if path.suffix.lower() != name.suffix or path.is_dir():
            raise InputError(
                f"--out must name a file that ends in {name.suffix}; got {path}. Give --out a file name with that "
                "suffix, and not a folder."
            )
        refuse_overwrite(path, self.force)
        return path


@dataclass(frozen=True)
class ReportOptions(OutputOptions):
    """The output options of a command that also writes an HTML report."""

    no_report: Annotated[bool, Option("--no-report", help="Do not write the HTML report.")] = False

    def page(self, default: str, beside: Path | None = None) -> Path | None:
        """Return the path at which to write the HTML report, or None if --no-report was given.

        If `beside` is given, the path is `beside` with the suffix of `default`. If not, it is --out, or else a file
        named `default` in a new folder under runs/.
        """
        return None if self.no_report else self.file(default, beside)

    def file_and_report(self, default: str) -> tuple[Path, Path | None]:
        """Return two paths: that of the command's output file, and that of its HTML report.

        The first is --out, or else a file named `default` in a new folder under runs/. The second is the same path with
        the suffix .html, or None if --no-report was given.
        """
        path = self.file(default)
        return path, self.page("report.html", path)
