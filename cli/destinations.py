"""Where a command's files go. Checked before the work begins."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from ..common.errors import InputError
from .options import Force


@dataclass(frozen=True)
class Destination:
    out: Annotated[Path | None, Option(help="Where to write the result; by default under runs/.")] = None
    force: Force = False

    def folder(self, label: str) -> Path:
        from ..sim.stored.folder import fresh_folder

        return self.out or fresh_folder(label)

    def file(self, default: str, beside: Path | None = None) -> Path:
        """--out, or `default` in a new folder under runs/, or the namesake of `beside`: it ends as `default` does."""
        from ..files.atomic import refuse_overwrite

        name = Path(default)
        path = beside.with_suffix(name.suffix) if beside else self.out or self.folder(name.stem) / name
        if path.suffix.lower() != name.suffix or path.is_dir():
            raise InputError(f"--out must name a file that ends in {name.suffix}; got {path}.")
        refuse_overwrite(path, self.force)
        return path


@dataclass(frozen=True)
class Reported(Destination):
    no_report: Annotated[bool, Option("--no-report", help="Write no HTML report.")] = False

    def page(self, default: str, beside: Path | None = None) -> Path | None:
        return None if self.no_report else self.file(default, beside)

    def file_and_report(self, default: str) -> tuple[Path, Path | None]:
        return (path := self.file(default)), self.page("report.html", path)
