"""The ``ctmpc`` command. Each subcommand imports what it needs only when it runs."""

from __future__ import annotations

import argparse
import io
import json
import re
import signal
import sys
import time
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from .errors import CheckError, InfeasibleError, InputError, NoDesignError, SolverError

if TYPE_CHECKING:
    from .publishing.catalogue import Notebook

_EXIT_STATUS: dict[type[Exception], int] = {
    CheckError: 1,
    SolverError: 1,
    InfeasibleError: 1,
    InputError: 2,
    OSError: 2,
    NoDesignError: 3,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 is a value, not an option

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal can show an ε
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        args = _parser(arguments[:1] == ["design"]).parse_args(arguments)
        return args.handler(args) or 0
    except BrokenPipeError:
        sys.stdout = None  # the reader has gone, as in `ctmpc chapters | head`
        return 141
    except tuple(_EXIT_STATUS) as error:
        print(f"ctmpc: {error}", file=sys.stderr)
        return next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        print("ctmpc: interrupted; earlier output is untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)


def _parser(with_design: bool) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ctmpc",
        description="Collective Tube MPC: build the book, re-run it, or design a controller.",
        epilog="Exit status: 0 done, 1 a chapter or check failed, 2 bad input, 3 no design exists.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("ctmpc-book"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: Any, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(handler=handler)
        return subparser

    build = command("build", _build, "execute the chapters and build the book")
    run = command("run", _run, "execute one chapter with new parameters")
    chapters = command("chapters", _chapters, "list the chapters and their parameters")
    design = command("design", None, "design a certified controller from a plant and data")
    reproduce = command("reproduce", _reproduce, "make a figure again and compare its data")

    run.add_argument("chapter", help="its name, with or without the number")
    chapters.add_argument("chapter", nargs="?", help="list only this one")
    reproduce.add_argument("record", type=Path, metavar="FIGURE.json", help="the figure's record")
    for subparser, default in ((build, "_build"), (run, None), (reproduce, None)):
        where = f"output folder (default: {default or 'a new one under _runs/'})"
        subparser.add_argument("--out", type=Path, default=default, metavar="DIR", help=where)
        subparser.add_argument(
            "-p",
            dest="pairs",
            nargs=2,
            action="append",
            default=[],
            metavar=("NAME", "VALUE"),
            help="set a parameter; VALUE is YAML",
        )
    for subparser in (build, run):
        subparser.add_argument("--params", type=Path, metavar="FILE", help="parameters, as YAML")
        subparser.add_argument("--force", action="store_true", help="ignore earlier results")
        subparser.add_argument("--no-html", action="store_true", help="only execute")
    build.add_argument("--pdf", action="store_true", help="also typeset book.pdf (needs TeX)")
    build.add_argument("--jobs", type=int, metavar="N", help="chapters to run at once")
    if with_design:
        from .files import design_command

        design_command.add_arguments(design)
        design.set_defaults(handler=design_command.run)
    return parser


def _values(args: argparse.Namespace, notebooks: Sequence[Notebook]) -> dict[Any, Any]:
    """Collect the parameters of ``--params`` and ``-p``; the latter win."""
    from .files.yaml_text import read_yaml

    values = read_yaml(args.params) if getattr(args, "params", None) else None
    if not isinstance(values, dict | None):
        raise InputError(f"{args.params} must hold lines of the form `name: value`.")
    declared = {name: p for notebook in notebooks for name, p in notebook.parameters.items()}
    typed = {k: declared[k].parse(text) if k in declared else text for k, text in args.pairs}
    return (values or {}) | typed


def _new_run_folder(name: str) -> Path:
    stamp = time.strftime("%Y%m%d-%H%M%S")
    folder, count = Path("_runs", f"{name}-{stamp}"), 1
    while any(folder.parent.glob(f"{folder.name}*")):
        count += 1
        folder = folder.with_name(f"{name}-{stamp}-{count}")
    return folder


def _report(out: Path, args: argparse.Namespace) -> None:
    print(f"Results are in {out}" if args.no_html else f"Open {out / 'html' / 'index.html'}")


def _build(args: argparse.Namespace) -> None:
    from .publishing.build import book_jobs, build
    from .publishing.catalogue import notebook_paths, read_notebook

    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs must be at least 1, but is {args.jobs}.")
    notebooks = [read_notebook(path) for path in notebook_paths()]
    build(
        book_jobs(notebooks, _values(args, notebooks)),
        args.out,
        whole_book=True,
        html=not args.no_html,
        pdf=args.pdf,
        force=args.force,
        workers=args.jobs,
    )
    _report(args.out, args)
    if args.pdf:
        print(f"The PDF is {args.out / 'book.pdf'}")


def _run(args: argparse.Namespace) -> None:
    from .publishing.build import Job, build
    from .publishing.catalogue import find_notebook

    notebook = find_notebook(args.chapter)
    job = Job(notebook, notebook.changes(_values(args, [notebook])))
    out = args.out or _new_run_folder(notebook.name)
    build([job], out, html=not args.no_html, force=args.force)
    _report(out, args)


def _chapters(args: argparse.Namespace) -> None:
    from .publishing.catalogue import find_notebook, notebook_paths, read_notebook

    chosen = [find_notebook(args.chapter)] if args.chapter else map(read_notebook, notebook_paths())
    for notebook in chosen:
        print(f"{notebook.path.stem}: {notebook.title}")
        for name, parameter in notebook.parameters.items():
            print(f"  {f'{name} = {json.dumps(parameter.default)}':<26}  {parameter.meaning}")
        print()


def _reproduce(args: argparse.Namespace) -> None:
    from .publishing.catalogue import find_notebook
    from .publishing.records import read_record
    from .publishing.reproduce import reproduce

    record = read_record(args.record)
    notebook = find_notebook(record["chapter"])
    out = args.out or _new_run_folder(notebook.name)
    reproduce(args.record, notebook, out, _values(args, [notebook]))
