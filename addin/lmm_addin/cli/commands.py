"""What each command does. Each returns its exit status, and imports only what it needs."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from lmm_addin.atomic import write_whole
from lmm_addin.cells.files import read_file
from lmm_addin.cells.ranges import MESSAGE_PREFIX, Argument, Cell
from lmm_addin.cli.output import as_text, progress_bar, show, write_csv
from lmm_addin.hosting.declaration import FUNCTIONS, ORIGINS_BAR, ORIGINS_MARK
from lmm_addin.hosting.spill import NOT_AVAILABLE, is_failure
from lmm_addin.options.parsing import option_name, text_entries
from lmm_addin.options.vocabulary import OPTIONS
from lmm_addin.templates.catalogue import TEMPLATES, template_content
from lmm_engine.errors import InputError
from lmm_engine.runtime.workload import showing_progress

_FAILURES_SHOWN = 5  # the rest are in the table
BOOK_FUNCTIONS = {
    "price": "LMM_PRICE",
    "vega": "LMM_SENSITIVITY",
    "hedge": "LMM_HEDGE",
    "delta": "LMM_DELTA",
    "trades": "LMM_TRADES",
    "explain": "LMM_EXPLAIN",
    "stress": "LMM_STRESS",
    "reserve": "LMM_RESERVE",
}


def _write_table(path: Path, rows: list[list[Any]]) -> None:
    text = io.StringIO()
    write_csv(rows, text)
    write_whole(path, text.getvalue().encode("utf-8", "replace"))


def market_table(arguments: Namespace) -> int:
    """Run any command that gives a worksheet function's result."""
    market, options = _market(arguments)
    inputs, more = [arguments.market, arguments.curve], []
    if arguments.command == "bounds":
        more = [Argument("", arguments.expiries), Argument("", arguments.tenors)]
    elif arguments.command in BOOK_FUNCTIONS:
        inputs.append(arguments.trades)
        more = [_trades(arguments)]
    if arguments.command == "explain":
        inputs.append(arguments.after)
        more.insert(0, _market(Namespace(**vars(arguments) | {"market": arguments.after}))[0])
    elif arguments.command == "stress":
        more += [Argument("", arguments.curve_shifts), Argument("", arguments.vol_shifts)]
    function = FUNCTIONS[BOOK_FUNCTIONS.get(arguments.command) or f"LMM_{arguments.command.upper()}"]
    origins = ORIGINS_MARK + ORIGINS_BAR.join(argument.origin for argument in (market, *more))
    spill = function.call(*(argument.value for argument in (market, *more)), options, origins)
    if is_failure(spill):
        raise InputError(spill[0][1].removeprefix(MESSAGE_PREFIX))
    if arguments.output is None:
        show(spill)
    elif arguments.output.resolve() in (
        path.resolve() for path in inputs if path
    ) or arguments.output.suffix.lower().startswith(".xl"):
        raise InputError(
            "The output is a CSV file, and must not be an input itself. Give another name, ending in .csv."
        )
    else:
        _write_table(arguments.output, spill)
    if failed := sum(NOT_AVAILABLE in row for row in spill):
        print(f"{MESSAGE_PREFIX}Rows with no result: {failed}. The Status column says why.", file=sys.stderr)
    return int(failed > 0)


def _trades(arguments: Namespace) -> Argument:
    return read_file(arguments.trades, arguments.trades_sheet, arguments.trades_range, usual_sheet="Trades")


def _market(arguments: Namespace) -> tuple[Argument, str]:
    """Return the market with the options that are left for the function, once LMM_MARKET has taken those of a bare
    matrix.
    """
    market, options = read_file(arguments.market, arguments.sheet, arguments.range), "; ".join(arguments.options)
    if arguments.curve is None:
        return market, options
    curve = read_file(arguments.curve, arguments.curve_sheet, arguments.curve_range)
    origins = ORIGINS_MARK + ORIGINS_BAR.join(["", curve.origin, market.origin])
    joined = FUNCTIONS["LMM_MARKET"].call(options, curve.value, market.value, origins)
    left = [f"{key}={value or ''}" for key, value, _ in text_entries(options) if not _is_of_the_market(key)]
    return Argument("", joined), "; ".join(left)


def _is_of_the_market(key: Cell) -> bool:
    name = option_name(key)
    return name is not None and OPTIONS[name].group == "market"


def recalc(arguments: Namespace) -> int:
    from lmm_addin.headless.recalc import recalculate_file

    book: Path = arguments.book
    usual = book.with_stem(f"{book.stem}-{'values' if arguments.values else 'recalculated'}")
    target = book if arguments.in_place else arguments.output or usual
    if arguments.values and target.exists() and book.exists() and target.samefile(book):
        raise InputError("--values would remove the workbook's own formulas. Give another name for the copy, or none.")
    if target.suffix.lower() != book.suffix.lower():
        raise InputError(f"The output must end in {book.suffix}, like the workbook, or Excel will not open it.")
    outcome = recalculate_file(book, target, arguments.keep_stored, arguments.values)
    kept = f", and kept the stored values of {outcome.kept_count}" if outcome.kept_count else ""
    print(f"Recalculated {outcome.formula_count} formulas into {target}{kept}")
    if outcome.changes:
        print(f"{len(outcome.changes)} changed, though they depend on no LMM_ formula and on nothing volatile:")
        print("\n".join(outcome.changes))
    for problem in outcome.problems:
        print(problem, file=sys.stderr)
    return int(bool(outcome.problems))


def _free_name(stem: str) -> Path:
    names = (Path(f"{stem}.xlsx" if number == 1 else f"{stem}-{number}.xlsx") for number in range(1, 10_000))
    return next(name for name in names if not name.exists())


def new(arguments: Namespace) -> int:
    if arguments.list:
        print(as_text([[name, text] for name, text in TEMPLATES.items()]))
        return 0
    target = arguments.output or _free_name(f"lmm-{arguments.template}")
    if target.exists():
        raise InputError(f"{target} already exists. Give another name, or delete it first.")
    if arguments.market or arguments.trades or arguments.before or arguments.options:
        return _new_desk(arguments, target)
    write_whole(target, template_content(arguments.template))
    print(f"Wrote {target}")
    return 0


def _new_desk(arguments: Namespace, target: Path) -> int:
    from lmm_addin.templates.desk import OwnFiles
    from lmm_addin.templates.desk_inputs import OwnMarket
    from lmm_addin.templates.workbooks import filled_desk

    if arguments.template != "desk" or not (arguments.market and arguments.trades):
        raise InputError(
            "Only the desk's workbook is filled, from both files: lmm new desk --market FILE --trades FILE."
        )
    if target.suffix.lower() != ".xlsx":
        raise InputError("The output must end in .xlsx, or Excel will not open it.")

    def own_market(market: Argument, options: str) -> OwnMarket:
        return OwnMarket.of(market.cells().not_empty("Give a market sheet, with its blocks' titles."), options)

    today, before = own_market(*_market(arguments)), None
    if arguments.before:
        shared = text_entries("; ".join(arguments.options))
        undated = [f"{key}={value or ''}" for key, value, _ in shared if option_name(key) != "valuation date"]
        earlier = read_file(arguments.before, arguments.sheet, arguments.range)
        before = own_market(earlier, "; ".join([*undated, *arguments.before_options]))
    trades = _trades(arguments).cells().not_empty("Give a table of trades, with its header.")
    content, problems = filled_desk(OwnFiles(market=today, before=before, trades=trades.rows))
    write_whole(target, content)
    print(f"Wrote {target}")
    for problem in sorted(problems, key=lambda problem: MESSAGE_PREFIX not in problem)[:_FAILURES_SHOWN]:
        print(problem, file=sys.stderr)
    return int(bool(problems))


def demo(arguments: Namespace) -> int:
    from lmm_addin import LMM_HEDGE, LMM_SENSITIVITY
    from lmm_addin.headless.package import Package
    from lmm_addin.headless.recalc import keep_values_only, recalculate
    from lmm_addin.templates.markets import paper_blocks

    package, target = Package(template_content("paper")), _free_name("lmm-paper")
    outcome = recalculate(package)
    write_whole(target, package.content())
    for problem in outcome.problems:
        raise InputError(problem)
    keep_values_only(package)
    write_whole(copy := _free_name(f"{target.stem}-values"), package.content())
    fit, bounds, hedge = (outcome.results[f"{sheet}!D4"] for sheet in ("Fit", "Bounds", "Hedge"))
    met = sum(row[fit[0].index("Status")] == "ok" for row in fit[1:])
    market = [row for title, rows in paper_blocks().items() for row in ([title], *rows, [])]
    position, picked = "short 100mm 5Yx3Y payer", "Type, Expiry, Tenor, Notional, Premium"
    few_legs = LMM_HEDGE(market, position, f"method=vega; max legs=4; columns={picked}")
    vega = LMM_SENSITIVITY(market, position, "output=buckets; expiry buckets=2Y, 5Y, 10Y; tenor buckets=1Y, 2Y, 5Y")
    print(f"The paper's market of 6 November 2000: one covariance meets {met} of its {len(fit) - 1} quotes.")
    print(f"\nBounds on the 5Y expiry, in %\n{as_text([bounds[0], *(row for row in bounds if row[0] == '5Y')])}")
    print(f"\nThe vega of a {position}, for one vol point: expiries down, tenors across\n{as_text(vega)}")
    print(f"\nThe paper's static hedge of it has {len(hedge) - 1} legs. These few hedge its vega\n{as_text(few_legs)}")
    print(f"\nWrote {target}, and {copy}, which opens without Excel or the add-in.")
    print("For the workbook that a desk keeps open, run lmm new desk.")
    return 0


def install(arguments: Namespace) -> int:
    from lmm_addin.excel.install import install

    addin, manual = install(arguments.to)
    print(
        f"Wrote {addin}\nWrote {manual}, for the manual route\nStart Excel and type =LMM_HELP(). "
        "If that fails, run lmm doctor."
    )
    return 0


def uninstall(arguments: Namespace) -> int:
    from lmm_addin.excel.install import uninstall

    print("\n".join(f"Removed {path}" for path in uninstall(arguments.to)) or "The add-in is not installed there.")
    return 0


def doctor(arguments: Namespace) -> int:
    from lmm_addin.excel.doctor import checks

    failed = False
    for check in checks(arguments.to):
        mark = {True: "ok  ", False: "FAIL", None: "skip"}[check.passed]
        print(f"{mark}  {check.subject}" + ("" if check.passed else f"\n      {check.remedy}"), flush=True)
        failed |= check.passed is False
    return int(failed)


def simulate(arguments: Namespace) -> int:
    from lmm_addin.cli.charts import histogram
    from lmm_engine.api import Trial, hedging_experiment

    with showing_progress(lambda items, count: progress_bar(items, count, delay=0)):
        experiment = hedging_experiment(Trial(paths=arguments.paths, seed=arguments.seed, noise=arguments.noise))
    rows = experiment.rows()
    table: list[list[Any]] = [list(rows[0]), *(list(row.values()) for row in rows)]
    arguments.output.mkdir(parents=True, exist_ok=True)
    _write_table(arguments.output / "hedging.csv", table)
    write_whole(arguments.output / "hedging.png", histogram(experiment.profits))
    show(table)
    print(
        f"In {experiment.infeasible:.0%} of the steps no covariance met the noisy quotes, and the nearest was used.",
        file=sys.stderr,
    )
    print(f"Wrote hedging.csv and hedging.png in {arguments.output}", file=sys.stderr)
    return 0


def backtest(arguments: Namespace) -> int:
    from lmm_addin.cli.backtest import CHART, DEFAULT_WATCH, PNL_CHART, TABLE, backtest

    if arguments.jobs == 0:
        raise InputError("--jobs must be 1 or more, or -1 for every core.")
    watch = DEFAULT_WATCH if arguments.watch is None else arguments.watch
    trades = arguments.trades and read_file(arguments.trades, usual_sheet="Trades")
    outcome = backtest(
        arguments.files,
        "; ".join(arguments.options),
        arguments.output,
        watch,
        arguments.jobs,
        arguments.scheduler,
        trades,
    )
    kept = f", {outcome.resumed} kept from an earlier run" if outcome.resumed else ""
    print(f"{outcome.days} days, {len(outcome.failures)} failed{kept}")
    for failure in outcome.failures[:_FAILURES_SHOWN]:
        print(failure, file=sys.stderr)
    for name, change in outcome.daily_changes.items():
        print(f"Rms daily change in the vol of {name}: {change:.3g}")
    print(f"Wrote {TABLE}{f', {PNL_CHART}' if trades else ''} and {CHART} in {arguments.output}")
    return int(bool(outcome.failures))
