"""The ``papers`` command. Each command imports what it needs, so that ``--help`` is instant."""

import argparse
import csv
import gc
import io
import logging
import os
import re
import signal
import sys
import textwrap
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import papers
from papers.errors import InputError, RunError, printable, warnings_kept
from papers.estimators.methods import METHODS

DONE, FAILED, BAD_INPUT = 0, 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    stop, code = _Stop(), DONE
    options = argparse.Namespace(from_shell=arguments is None, stop=stop, advice="")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A meter's name may not fit the terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    if options.from_shell:
        # On exit, asyncio would complain of a kernel that was stopped on purpose.
        logging.getLogger("asyncio").setLevel(logging.CRITICAL)
        # An older ipykernel's debugger would write to the terminal, from here and from the kernel.
        os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")
    try:
        _parser().parse_args(arguments, options)
        code = options.command(options) or DONE
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, RunError):
            return _complain(str(error), FAILED)
        # A library may turn an interruption into an error of its own, as a failed import does.
        if stop.requested or isinstance(error, KeyboardInterrupt):
            exec("")  # Else Python may remember one that fell in an exec, and end by the signal.
            return _complain(f"interrupted{options.advice}", FAILED)
        if isinstance(error, InputError):
            return _complain(" ".join(str(error).split()), BAD_INPUT)
        if isinstance(error, OSError):
            return _complain(str(error), FAILED)
        raise
    return code


class _Stop:
    """Handles a request to stop like Ctrl-C: workers end, and earlier output stays."""

    def __init__(self) -> None:
        self.requested = False
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, self._interrupt)
        # Windows has no such signal, and nohup asks for it to be ignored.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._hang_up)

    def _interrupt(self, *_: object) -> NoReturn:
        self.requested = True
        raise KeyboardInterrupt

    def _hang_up(self, *_: object) -> NoReturn:
        """The terminal, the shell and a parent each pass this on; none may cut the clean-up."""
        for stop in (signal.SIGHUP, signal.SIGTERM):
            signal.signal(stop, lambda *_: None)
        self._interrupt()


def _list(options: argparse.Namespace) -> None:
    from papers.lab.contents import Contents
    from papers.publish import catalogue

    for chapter in [options.chapter] if options.chapter else catalogue.chapters():
        parameters = catalogue.parameters(chapter)
        print(f"{chapter}: {catalogue.menu_title(chapter)}")
        for name, default, meaning in parameters:
            line = f"{name} = {default}".ljust(32) + f"  {meaning}"
            print(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent=" " * 36))
        if options.chapter:
            names = f"for --only: {', '.join(Contents.of(chapter).names)}"
            print(textwrap.fill(names, 100, initial_indent="  ", subsequent_indent="    "))
        print()


def _run(options: argparse.Namespace) -> None:
    from papers.publish import catalogue

    with warnings_kept([]):  # The page shows them.
        settings = catalogue.settings(options.chapter, _parameters(options))

    from papers.publish.chapter import run_chapter

    where = options.out, options.jobs, options.scheduler
    run_chapter(settings, *where, only=options.only, overwrite=options.overwrite)
    print(f"wrote {options.out / settings.chapter}.html")


def _sweep(options: argparse.Namespace) -> None:
    from papers.publish.sweep import listed_values, sweep

    fixed = _parameters(options, *options.over)
    over = {name: listed_values(name, text) for name, text in options.over}
    where = options.out, options.jobs, options.scheduler
    sweep(options.chapter, fixed, over, options.only, *where, options.overwrite)
    print(f"wrote {options.out / 'index.html'}")


def _parameters(options: argparse.Namespace, *swept: Sequence[str]) -> dict[str, object]:
    from papers.publish import catalogue

    catalogue.require_once((name for name, _ in [*options.parameters, *swept]), "the command")
    return catalogue.read_parameters(options.files) | dict(options.parameters)


def _diff(options: argparse.Namespace) -> int:
    from papers.publish.diff import report

    lines, agree = report(options.first, options.second)
    print(printable("\n".join(lines)))
    return DONE if agree else FAILED


def _book(options: argparse.Namespace) -> None:
    from papers.publish.book import build_book

    trial_run = {} if options.trials is None else {"trials": options.trials}
    build_book(options.out, options.runs, trial_run, options.overwrite)
    print(f"wrote {options.out / 'index.html'}")


def _estimate(options: argparse.Namespace) -> None:
    if options.from_shell:
        _load_for_good("pandapower", "papers.publish.estimation")
    if options.stop.requested:  # Some libraries swallow any error while they are imported.
        raise KeyboardInterrupt
    from papers.compiled import announcing
    from papers.publish.estimation import estimate_files

    given = vars(options)
    spelling = {name: given[name] for name in ("meters", "encoding", "date_order", "timezone")}
    names = "unobservable", "zero_injection", "alpha", "trust_network", "independent"
    running = "form", "jobs", "scheduler", "resume", "overwrite"
    choices = {name: given[name] for name in (*names, *running)}
    # A program that calls `main` has its own idea of what goes to stderr.
    with announcing(_say_compiling) if options.from_shell else nullcontext():
        estimate_files(
            options.network, options.readings, options.method, options.out, spelling, **choices
        )


def _load_for_good(*modules: str) -> None:
    """Import them out of the garbage collector's sight, which saves a quarter of a short run."""
    gc.disable()
    try:
        for module in modules:
            import_module(module)
        gc.freeze()
    finally:
        gc.enable()


def _say_compiling() -> None:
    _complain(
        "compiling numerical kernels; this takes up to a minute, and they are then kept", DONE
    )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        print(papers.__version__)
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="papers",
        description="Rerun the book on state estimation with bad data, or check your own grid.",
        epilog="Exit codes: 0 done, 2 bad input, 1 anything else.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    listing = commands.add_parser("list", help="show the chapters and their parameters")
    listing.add_argument("chapter", nargs="?", metavar="CHAPTER", help="show this one only")
    listing.set_defaults(command=_list)

    run = commands.add_parser("run", help="execute one chapter")
    run.set_defaults(command=_run)

    sweep = commands.add_parser("sweep", help="compute a chapter over the values of parameters")
    sweep.add_argument(
        "--over",
        nargs=2,
        action="append",
        required=True,
        metavar=("NAME", "VALUES"),
        help="a parameter and its values, such as '[0.1, 0.5]'; repeat it for every combination",
    )
    sweep.set_defaults(command=_sweep, advice="; repeat the command to go on with the other points")
    for command in (run, sweep):
        _add_chapter(command)

    diff = commands.add_parser("diff", help="say what differs between two runs of a chapter")
    diff.add_argument("first", type=Path, metavar="A", help="a run's folder, or one table's CSV")
    diff.add_argument("second", type=Path, metavar="B", help="the other one")
    diff.set_defaults(command=_diff)

    book = commands.add_parser("book", help="execute every chapter and build the site")
    book.add_argument(
        "--runs", type=Path, metavar="DIR", help="keep the chapters' runs here, and reuse them"
    )
    book.add_argument(
        "--trials", type=_count, metavar="N", help="trials of every experiment, for a quick draft"
    )
    book.set_defaults(command=_book)

    estimate = commands.add_parser("estimate", help="find a grid's state, and what is wrong in it")
    estimate.add_argument(
        "network",
        metavar="NETWORK",
        help="a pandapower case name, pandapower .json or .xlsx, MATPOWER .m or .mat, or a .zip "
        "or folder of CGMES profiles",
    )
    estimate.add_argument(
        "readings",
        nargs="?",
        type=Path,
        metavar="READINGS",
        help="a CSV, xlsx or Parquet file (default: the network's own measurement table)",
    )
    methods = ", ".join(f"{method.name} ({method.label})" for method in METHODS.values())
    estimate.add_argument(
        "--method",
        choices=METHODS,
        default="robust",
        metavar="M",
        help=f"{methods}; default: robust",
    )
    estimate.add_argument(
        "--unobservable",
        choices=("raise", "skip", "fill"),
        default="raise",
        help="if the readings do not determine every bus: stop, estimate the rest, or also fill "
        "the gaps with the network's own loads and generation; default: raise",
    )
    estimate.add_argument(
        "--zero-injection",
        type=_zero_injection,
        default="auto",
        metavar="WHERE",
        help="where nothing is injected: auto (empty buses, unless readings say otherwise), all "
        "(empty buses), none, or buses such as 3,7,North; default: auto",
    )
    estimate.add_argument(
        "--alpha",
        type=_rate,
        default=0.05,
        metavar="A",
        help="the false-alarm rate of the tests; default: 0.05",
    )
    estimate.add_argument(
        "--trust-network",
        action="store_true",
        help="blame single meters only, and correct no status, tap, impedance, clock, unit or sign",
    )
    estimate.add_argument(
        "--independent",
        action="store_true",
        help="give each snapshot the result that it has alone: pool and join none",
    )
    estimate.add_argument(
        "--meters",
        type=Path,
        metavar="FILE",
        help="READINGS has a column for each meter, and this table says what each measures",
    )
    estimate.add_argument("--encoding", help="of READINGS, such as cp1250 (default: detected)")
    estimate.add_argument(
        "--date-order",
        choices=("dmy", "mdy", "ymd"),
        help="of dates in READINGS (default: detected)",
    )
    estimate.add_argument(
        "--timezone",
        metavar="ZONE",
        help="of times in READINGS that have none, such as Europe/Berlin; they then become UTC",
    )
    estimate.add_argument(
        "--format",
        dest="form",
        choices=("csv", "parquet"),
        default="csv",
        help="of the tables in DIR; default: csv",
    )
    estimate.add_argument(
        "--resume", action="store_true", help="go on with a job that was cut short in DIR"
    )
    _add_workers(estimate, "the snapshots")
    advice = "; repeat the command with --resume to keep any snapshots that were finished"
    estimate.set_defaults(command=_estimate, advice=advice)

    for command in (run, sweep, book, estimate):
        command.add_argument("--out", type=Path, required=True, metavar="DIR", help="output folder")
        command.add_argument(
            "--overwrite",
            action="store_true",
            help="also replace files that no earlier run of this kind has written there",
        )
    return parser


def _add_chapter(command: argparse.ArgumentParser) -> None:
    command.add_argument("chapter", metavar="CHAPTER", help="a name from `papers list`")
    command.add_argument(
        "-p",
        "--parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter: a number, true or false, a name, or a list such as '[1, 2]'",
    )
    command.add_argument(
        "-f",
        "--parameters-file",
        "--parameters_file",
        dest="files",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="read parameters from a YAML file; -p wins over it",
    )
    command.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="NAME",
        help="compute just this figure, table or claim, such as fig4; it may be repeated",
    )
    _add_workers(command, "the trials")
    # argparse would take -1e-3 or -1,2 for an option.
    command._negative_number_matcher = re.compile(r"-\.?\d")


def _add_workers(command: argparse.ArgumentParser, work: str) -> None:
    where = command.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_count, metavar="N", help="workers (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help=f"run {work} on a Dask cluster")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _rate(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number between 0 and 1, not {text!r}")


def _zero_injection(text: str) -> str | list[int | str]:
    """As in a file of readings, a whole number is a bus's index, and anything else its name."""
    if text.strip().lower() in ("auto", "all", "none"):
        return text.strip().lower()
    cells = [
        cell.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for cell in row
    ]
    if not (cells and all(cells)):
        raise argparse.ArgumentTypeError(
            f"must be auto, all, none or a list of buses, not {text!r}"
        )
    return [int(cell) if cell.isdecimal() else cell for cell in cells]


def _complain(message: str, code: int) -> int:
    with suppress(OSError):  # The terminal may be gone.
        print(f"papers: {printable(message)}", file=sys.stderr)
    return code
