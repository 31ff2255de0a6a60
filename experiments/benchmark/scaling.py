"""How the command's time and memory grow with the book, the workers and the partitions."""

import collections
import filecmp
import statistics
from pathlib import Path
from typing import NamedTuple

import click

import diffprice as dp
from diffprice.example import FOLDER
from diffprice.runs.driver import PARTITION_SIZE
from experiments.benchmark.timing import CommandRun, run_command

_WORKERS = {0: "One process", 1: "One worker", 2: "Two workers"}
_MANY_PARTITIONS = 100


class _Case(NamedTuple):
    policies: int
    workers: int
    partition_size: int = PARTITION_SIZE

    @property
    def partitions(self) -> int:
        return -(-self.policies // self.partition_size)


def run(size: int, rounds: int, scratch: Path) -> None:
    """Value books of a tenth to ten times that size, check that the workers write the same file, and print."""
    sizes = (max(size // 10, 1), size, 10 * size)
    for policies in sizes:
        dp.example_policies(policies).write_parquet(scratch / f"{policies}.parquet")
    whole = [_Case(policies, workers) for policies in sizes for workers in _WORKERS]
    cut = [_Case(size, workers, -(-size // _MANY_PARTITIONS)) for workers in _WORKERS]

    _value(whole[0], scratch)  # Compiles.
    runs = collections.defaultdict(list)
    for _ in range(rounds):
        for case in whole + cut:
            runs[case].append(_value(case, scratch))
    seconds = {case: statistics.median(run.seconds for run in own) for case, own in runs.items()}
    peaks = {case: max(run.peak_bytes for run in own) / 1e9 for case, own in runs.items()}

    click.echo("\ndiffprice value with greeks, Parquet to Parquet. Memory is the peak of all processes together.")
    click.echo(f"{'':30}" + "".join(f"{name:>22}" for name in _WORKERS.values()))
    for policies in sizes:
        cases = [_Case(policies, workers) for workers in _WORKERS]
        click.echo(f"{policies:21,} policies" + "".join(f"{seconds[c]:12.1f} s{peaks[c]:5.2f} GB" for c in cases))
    ratios = [seconds[_Case(10 * size, workers)] / seconds[_Case(size, workers)] for workers in _WORKERS]
    click.echo(f"{'Last row over the one before':>30}" + "".join(f"{ratio:22.1f}" for ratio in ratios))
    overheads = [
        (seconds[case] - seconds[few]) / max(case.partitions - few.partitions, 1)
        for case, few in ((case, _Case(size, case.workers)) for case in cut)
    ]
    click.echo(f"{'Each further partition':>30}" + "".join(f"{1e3 * each:19.0f} ms" for each in overheads))
    files = [scratch / f"{sizes[-1]}.parquet", _output(whole[-1], scratch)]
    click.echo("  Bytes a policy: {:.0f} read, {:.0f} written.".format(*(f.stat().st_size / sizes[-1] for f in files)))


def _value(case: _Case, scratch: Path) -> CommandRun:
    arguments = ["value", scratch / f"{case.policies}.parquet", "--assumptions", FOLDER / "assumptions.toml"]
    arguments += ["--out", _output(case, scratch), "--partition-size", case.partition_size]
    _output(case, scratch).unlink(missing_ok=True)
    result = run_command(arguments + ["--workers", case.workers] * bool(case.workers), scratch)
    alone = _output(case._replace(workers=0), scratch)
    if not filecmp.cmp(_output(case, scratch), alone, shallow=False):
        raise click.ClickException(f"With {case}, the results differ from those of one process.")
    return result


def _output(case: _Case, scratch: Path) -> Path:
    return scratch / f"out-{case.policies}-{case.workers}.parquet"
