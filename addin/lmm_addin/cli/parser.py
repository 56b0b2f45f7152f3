"""The `lmm` command. It exits with 1 on an error in the input or a result, 2 on bad usage, and 130 on Ctrl-C."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from lmm_addin.cells.ranges import MESSAGE_PREFIX
from lmm_addin.cli import commands
from lmm_addin.cli.output import progress_bar
from lmm_addin.hosting.declaration import unhurried
from lmm_addin.templates.catalogue import TEMPLATES
from lmm_engine.api import Trial
from lmm_engine.errors import LmmError
from lmm_engine.runtime.workload import showing_progress

_TABLES = {
    "fit": "each quote beside the model's vol",
    "calibrate": "the calibrated covariance",
    "check": "the quotes that conflict",
    "bounds": "bounds on the vols of unquoted options",
    "price": "each trade's price, delta and vega",
    "vega": "the trades' vega to each quote",
    "hedge": "the quoted options that hedge the trades",
    "delta": "the trades' delta to each point of the curves",
    "trades": "the trades as they were read",
    "explain": "each trade's P&L between two markets, by its causes",
    "stress": "the change in the trades' value for shifts of the curves and the vols",
    "reserve": "each trade's share of the model reserve",
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("lmm", description="Calibrate the Libor Market Model by semidefinite programming.")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[argparse.Namespace], int], text: str) -> argparse.ArgumentParser:
        command_parser = choices.add_parser(name, help=text, description=text, allow_abbrev=False)
        command_parser.set_defaults(run=run)
        return command_parser

    def takes_options(command_parser: argparse.ArgumentParser) -> None:
        command_parser.add_argument(
            "--options", action="append", default=[], metavar="TEXT", help='such as "model=stationary; tolerance=0.25"'
        )

    def places_market(command_parser: argparse.ArgumentParser) -> None:
        command_parser.add_argument("--sheet", help="by default the only one, or the one called Market")
        command_parser.add_argument("--range", help="such as A1:P19, Vols!A:Z or a defined name")
        command_parser.add_argument(
            "--curve", type=Path, metavar="FILE", help="the curve, if it is in a file or range of its own"
        )
        command_parser.add_argument("--curve-sheet", metavar="SHEET")
        command_parser.add_argument("--curve-range", metavar="RANGE")

    def places_trades(command_parser: argparse.ArgumentParser) -> None:
        command_parser.add_argument(
            "--trades-sheet", metavar="SHEET", help="by default the only one, or the one called Trades"
        )
        command_parser.add_argument("--trades-range", metavar="RANGE")

    command("demo", commands.demo, "write the paper's workbook here, recalculate it and print the main results")
    new = command("new", commands.new, "copy a template out, or fill the desk's from your own files")
    new.add_argument("template", nargs="?", default="paper", choices=TEMPLATES)
    new.add_argument("-o", "--output", type=Path, metavar="FILE")
    new.add_argument("--list", action="store_true", help="describe the templates")
    new.add_argument("--market", type=Path, metavar="FILE", help="a CSV or xlsx market sheet")
    new.add_argument("--trades", type=Path, metavar="FILE", help="a CSV or xlsx table of trades")
    new.add_argument("--before", type=Path, metavar="FILE", help="yesterday's market sheet")
    takes_options(new)
    new.add_argument(
        "--before-options", action="append", default=[], metavar="TEXT", help="for yesterday alone, such as its date"
    )
    places_market(new)
    places_trades(new)
    recalc = command("recalc", commands.recalc, "recalculate a workbook without Excel")
    recalc.add_argument("book", type=Path)
    where = recalc.add_mutually_exclusive_group()
    where.add_argument("-o", "--output", type=Path, metavar="FILE", help="by default BOOK-recalculated, beside it")
    where.add_argument("--in-place", action="store_true", help="overwrite the workbook")
    recalc.add_argument(
        "--keep-stored", action="store_true", help="keep the stored value of each cell that depends on no LMM_ formula"
    )
    recalc.add_argument(
        "--values", action="store_true", help="write BOOK-values, with no formulas, which opens without the add-in"
    )
    for name, text in _TABLES.items():
        table = command(name, commands.market_table, f"{text}: a table on a terminal, CSV in a pipe")
        table.add_argument("market", type=Path, help="a CSV or xlsx market sheet; with --curve, a bare matrix of vols")
        if name == "explain":
            table.add_argument("after", type=Path, help="the later market")
        for shifts in ("--curve-shifts", "--vol-shifts") if name == "stress" else ():
            table.add_argument(shifts, metavar="SHIFTS", help=f'such as {shifts}="-10, 0, 10"')
        if name in commands.BOOK_FUNCTIONS:
            table.add_argument("trades", type=Path, help="a CSV or xlsx table of trades")
            places_trades(table)
        takes_options(table)
        places_market(table)
        table.add_argument("-o", "--output", type=Path, metavar="FILE", help="write CSV to this file")
        for terms in ("--expiries", "--tenors") if name == "bounds" else ():
            table.add_argument(terms, default="1Y,2Y,3Y,5Y,10Y", metavar="TERMS", help="default: %(default)s")
    for name, run, text in (
        ("install", commands.install, "build the add-in and place it in Excel's start folder"),
        ("uninstall", commands.uninstall, "remove what install placed"),
        ("doctor", commands.doctor, "check the set-up, and name each remedy"),
    ):
        command(name, run, text).add_argument("--to", type=Path, metavar="DIR", help="in place of Excel's start folder")
    simulate = command("simulate", commands.simulate, "run the paper's delta-hedging experiment")
    simulate.add_argument("--paths", type=int, default=Trial.paths, help="default: %(default)s")
    simulate.add_argument("--seed", type=int, default=Trial.seed, help="default: %(default)s")
    simulate.add_argument(
        "--noise", type=float, default=Trial.noise, help="the quotes' largest relative error; default: %(default)s"
    )
    simulate.add_argument(
        "-o", "--output", type=Path, default=Path("lmm-simulation"), metavar="DIR", help="default: %(default)s"
    )
    backtest = command("backtest", commands.backtest, "calibrate each day of a history; run it again to resume")
    backtest.add_argument(
        "files", type=Path, nargs=2, metavar="FILE", help="the curves and the quotes, as CSV with a Date column"
    )
    takes_options(backtest)
    backtest.add_argument("--watch", metavar="OPTIONS", help='whose model vols to record; default: "1Yx5Y, 1Yx10Y-2Y"')
    backtest.add_argument("--trades", type=Path, metavar="FILE", help="a book, whose daily P&L is explained")
    backtest.add_argument("--jobs", type=int, default=-1, help="local processes; default: one for each core")
    backtest.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster that has this package installed")
    backtest.add_argument(
        "-o", "--output", type=Path, default=Path("lmm-backtest"), metavar="DIR", help="default: %(default)s"
    )
    return parser


def main(words: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(words)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a letter in the user's labels
    try:
        with showing_progress(progress_bar), unhurried():
            status = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except LmmError as error:
        print(f"{MESSAGE_PREFIX}{error}", file=sys.stderr)
    except OSError as error:
        print(
            f"{MESSAGE_PREFIX}Cannot use {error.filename or 'a file'}: {error.strerror}. "
            "Check the name and its folder.",
            file=sys.stderr,
        )
    return 1
