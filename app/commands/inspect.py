from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from tickcast.engine.base.errors import TickcastError

if TYPE_CHECKING:
    from tickcast.state.checkpoint import Checkpoint
    from tickcast.state.store import CheckpointStore

_MAX_NAMES = 8


def command(
    state: Annotated[str, Argument(metavar="STATE", help="A state directory or URL, or one checkpoint file.")],
    settings: Annotated[bool, Option("--settings", help="Also list every setting of each pipeline.")] = False,
) -> None:
    """Check the checkpoints in a store and say what they hold. Exits with 1 if any cannot be used."""
    from tickcast.state.store import CheckpointStore

    store = CheckpointStore(state)
    if store.root.endswith(".ckpt"):
        groups = [[store.root]]
    else:  # the second form is for a pipeline's own folder
        groups = [paths for name in (*store.pipelines(), "") if (paths := store.paths(name))]
    if not groups:
        raise TickcastError(f"{store.root} holds no checkpoint. `replay --state` and `run --state` write them.")
    sound = [_show(store, paths, settings) for paths in groups]
    if not all(sound):
        raise Exit(1)


def _show(store: "CheckpointStore", paths: list[str], with_settings: bool) -> bool:
    """Prints one pipeline's newest usable checkpoint, then a line for each file. Returns whether all are usable."""
    newest, files, sound = None, [], True
    for path in paths:
        try:
            checkpoint = store.load(path)
        except TickcastError as error:
            verdict, sound = f"cannot be used: {str(error).partition('cannot be used: ')[2]}", False
        else:
            verdict = f"{store.filesystem.size(path) / 1000:,.0f} kB, ok" + ", described above" * (newest is None)
            newest = newest or checkpoint
        files.append(f"{path.rpartition('/')[2]}  {verdict}")
    facts = (_facts(newest) if newest else {}) | {"files": files}
    if newest and with_settings:
        facts["settings"] = [f"{key} = {value}" for key, value in newest.identity.items()]
    print(newest.pipeline if newest else paths[0].split("/")[-2])
    for label, lines in facts.items():
        for number, line in enumerate(lines):
            print(f"  {'' if number else label:<10} {_printable(line)}")
    return sound


def _facts(checkpoint: "Checkpoint") -> dict[str, list[str]]:
    from tickcast.engine.base.releases import RELEASES
    from tickcast.engine.base.times import NEVER, to_iso
    from tickcast.state.checkpoint import NO_JOURNAL
    from tickcast.state.continuation import release_of

    state, identity = checkpoint.state, checkpoint.identity
    last = "" if state["last_tick_time"] == NEVER else f", the last on {to_iso(state['last_tick_time'])}"
    kinds = {key: kind for key, kind in identity.items() if key.startswith("models.") and key.endswith(".kind")}
    live = checkpoint.journal_offset != NO_JOURNAL
    release = release_of(identity)
    return {
        "ticks": [f"{checkpoint.ticks:,}{last}"],
        "data to": [] if state["last_arrival"] == NEVER else [to_iso(state["last_arrival"])],
        "journal": [f"through offset {checkpoint.journal_offset}" if live else "none: `run` can go live from here"],
        "targets": [_some(list(state["lanes"]))],
        "models": [", ".join(f"{key[len('models.') : -len('.kind')]} ({kind})" for key, kind in kinds.items())],
        "defaults": [] if release == RELEASES[-1] else [f"those of release {release}, which it keeps as it goes on"],
        "waiting": [f"{sum(len(own['waiting']) for own in state['lanes'].values()):,} for an outcome"],
        "set aside": [
            f"{sum(tally.values()):,} {cause}: {_some(sorted(tally, key=tally.get, reverse=True))}"
            for cause, tally in state["counts"]["by_cause"].items()
        ],
    }


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMES
    return ", ".join(names[:_MAX_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def _printable(text: str) -> str:
    """Series names come from the feed, and must not drive the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
