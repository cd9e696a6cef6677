import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    runs: Annotated[list[Path], Argument(metavar="DIR...", help="The --out folders of replays.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Write comparison.csv and comparison.html here.")] = None,
    start: Annotated[str | None, Option("--from", metavar="DATE", help="Compare outcomes from this date.")] = None,
    until: Annotated[str | None, Option(metavar="DATE", help="Compare outcomes up to this date.")] = None,
) -> None:
    """Set replays side by side on their common dates, each tested against the first."""
    from tickcast.replay.comparison import compare
    from tickcast.replay.scoreboard import print_scoreboard

    comparison = compare(runs, start=start, until=until)
    for note in comparison.notes:
        print(note, file=sys.stderr)
    print_scoreboard(comparison.scores, comparison.reference, "run")
    if out:
        comparison.write(out)
        print(f"Results are in {out}. Open {out / 'comparison.html'}")
