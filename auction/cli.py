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
Varied = Annotated[
    list[str] | None,
    typer.Option(
        "--vary", metavar="KEY=A,B,C", help="Values of a key to compare; the first is the baseline."
    ),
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
def study(
    case: CaseName,
    vary: Varied = None,
    folder: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Default: results/CASE-study.")
    ] = None,
    assignments: Assignments = None,
    days: Annotated[int | None, typer.Option(metavar="N", help="Short for --set study.days=N.")] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Short for --set study.seeds=N.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Default: one for each core. 0 runs in this process.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask cluster, in place of a local one.")
    ] = None,
) -> None:
    """Run a case's variants over days and seeds, and compare them with the first."""
    import auction
    from auction.case.document import parse_assignments
    from auction.results.folder import check_folder
    from auction.study.axes import parse_vary
    from auction.study.terminal import print_failures, print_study
    from auction.study.writing import STORE_FOLDER, STUDY_FILES

    short = {key: value for key, value in (("study.days", days), ("study.seeds", seeds)) if value is not None}
    loaded = auction.load_study(case, parse_vary(vary or []), parse_assignments(assignments or []) | short)
    folder = folder or Path(f"{default_folder(case)}-study")
    check_folder(folder, STUDY_FILES)
    try:
        result = auction.run_study(loaded, workers, scheduler, folder / STORE_FOLDER, progress=True)
    except KeyboardInterrupt:
        err.print("Stopped. Finished runs are stored, and the same command resumes the study.")
        raise typer.Exit(130) from None
    _warn(result.warnings)
    print_failures(result, err)
    if len(result.failures) == result.runs:
        raise NoResultError("no run finished, so nothing was written.")
    result.write(folder)
    print_study(result, out)
    out.print(f"Report: {folder / 'report.html'}")
    if result.failures:
        raise NoResultError(
            f"{len(result.failures):,} of {result.runs:,} runs failed; the results lack their days."
        )


@app.command()
def check(case: CaseName, assignments: Assignments = None, vary: Varied = None) -> None:
    """Validate a case and its files, and each variant of a study, without solving."""
    import auction
    from auction.case.document import Document, parse_assignments

    overrides = parse_assignments(assignments or [])
    if vary or "study" in Document.read(case).content or any(key.startswith("study.") for key in overrides):
        from auction.report.study.wording import described
        from auction.study.axes import parse_vary

        checked = auction.load_study(case, parse_vary(vary or []), overrides)
        _warn(list(checked.warnings))
        out.print(f"{checked.name}: is valid. {described(checked)}")
        return
    loaded = auction.load_case(case, overrides)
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
    date: Annotated[
        str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="gtfs: the service day.")
    ] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="gtfs: change an assumption.")
    ] = None,
) -> None:
    """Turn a publisher's files into a case."""
    from auction.case.document import parse_assignments
    from auction.importers import import_case

    for note in import_case(format_name, paths, folder, date, parse_assignments(assignments or [])):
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
