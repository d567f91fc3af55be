"""The command line. Heavy imports wait until a command needs them, so that `--help` is instant."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from auction.importers import FORMATS
from clearing.errors import InputError, NoResultError

app = typer.Typer(
    help="Simulate day-ahead, FCR and aFRR auctions with vehicle fleets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A bundled name, a TOML file, or a folder with case.toml.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case, by its dotted path."),
]


@app.command()
def run(
    case: CaseName,
    folder: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Default: results/CASE.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Clear a case, and write its tables and its report."""
    import auction
    from auction.case.document import parse_assignments
    from auction.results.folder import check_folder
    from auction.results.terminal import print_summary
    from auction.results.writing import RESULT_FILES

    loaded = auction.load_case(case, parse_assignments(assignments or []))
    folder = folder or default_folder(case)
    check_folder(folder, RESULT_FILES)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the result fails its audit")
        result = auction.run(loaded)
    result.write(folder)
    _warn(result.summary["warnings"])
    print_summary(result, out)
    out.print(f"Report: {folder / 'report.html'}")
    if violations := result.summary["audit"]:
        raise NoResultError(
            "\n".join(
                ["the result fails its audit; do not quote it.", *(v["message"] for v in violations[:20])]
            )
        )


@app.command()
def check(case: CaseName, assignments: Assignments = None) -> None:
    """Validate a case and its files, without solving."""
    import auction
    from auction.case.document import parse_assignments

    loaded = auction.load_case(case, parse_assignments(assignments or []))
    _warn(list(loaded.warnings))
    out.print(f"{loaded.name}: is valid. Days: {len(loaded.days)}. Simulated bidders: {len(loaded.bidders)}.")


@app.command()
def cases() -> None:
    """List the bundled cases and studies."""
    from auction.bundled_cases import bundled_cases

    for each in sorted(bundled_cases().values(), key=lambda each: each.kind):
        out.print(f"{each.name:<17} {each.kind:<6} {each.title}")


@app.command()
def new(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A bundled case or study.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy a bundled case, to edit."""
    from auction.bundled_cases import copy_bundled

    copy_bundled(case, folder)
    out.print(f"Copied. Edit {folder / 'case.toml'}.")


@app.command("import")
def import_files(
    format_name: Annotated[str, typer.Argument(metavar="FORMAT", help=f"One of: {', '.join(FORMATS)}.")],
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="As downloaded.")],
    folder: Annotated[Path, typer.Option("--out", metavar="DIR", help="Gets case.toml and its tables.")],
) -> None:
    """Turn a publisher's files into a case."""
    from auction.importers import import_case

    for note in import_case(format_name, paths, folder):
        out.print(f"note: {note}")
    out.print(f"Wrote {folder / 'case.toml'}.")


def default_folder(case: str) -> Path:
    path = Path(case).absolute()
    return Path("results") / (
        path.parent.name if path.name == "case.toml" else path.name.removesuffix(".toml")
    )


def _warn(texts: list[str]) -> None:
    for text in texts:
        err.print(f"warning: {text}", style="yellow")


def main() -> None:
    try:
        app(prog_name="fleetclear")
    except (InputError, NoResultError, OSError) as error:
        err.print(f"error: {error}", style="red")
        sys.exit(3 if isinstance(error, NoResultError) else 2)
