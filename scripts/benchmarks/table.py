"""What the jobs share: their list, turns, and the rows of the table."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

from runner import Record, Runner

# Timed steps, and the five before them that no time includes.
STEPS = 105
TURNS = count(1)
Rows = Iterator[list[str]]
JOBS: dict[str, Callable[[Runner], Rows]] = {}


def job(function: Callable[[Runner], Rows]) -> Callable[[Runner], Rows]:
    JOBS[function.__name__.replace("_", "-")] = function
    return function


def stepping(dt: float, steps: int = STEPS) -> list[str]:
    return [f"time.dt={dt}", f"time.end={steps * dt}"]


def seconds(record: Record) -> float:
    return record.get("wall", record)["per_step"]


def whole_time(record: Record) -> float:
    return record.get("wall", record)["total"]


def in_turns(runs: Sequence[Callable[..., Record]], time: Callable[[Record], float] = seconds) -> list[Record]:
    """The runs take three turns, each of them afresh. Gives the median of each, with the extremes under `range`."""
    labels = [next(TURNS) for _ in range(3)]
    rounds = [[run(repeat=label) for run in runs] for label in labels]
    ordered = [sorted(records, key=time) for records in zip(*rounds, strict=True)]
    return [median | {"range": (time(least), time(most))} for least, median, most in ordered]


def shown(record: Record, time: Callable[[Record], float] = seconds) -> str:
    scale, unit = (1, "s") if time(record) >= 1 else (1e3, "ms")
    extremes = " to ".join(f"{scale * extreme:.3g}" for extreme in record.get("range", ()))
    return f"{scale * time(record):.3g} {unit}" + f" ({extremes})" * bool(extremes)


def iterations(record: Record) -> float:
    return record["solver"]["mean_iterations"]


def faster(
    title: str, ours: Record, beside: str, theirs: Record, target: float, time: Callable[[Record], float] = seconds
) -> list[str]:
    detail = f"{shown(ours, time)}, {iterations(ours):.1f} iterations"
    return [title, detail, f"{beside}: {shown(theirs, time)}", f"{time(theirs) / time(ours):.3g}", f"at least {target}"]


def agree(ours: float, theirs: float, what: str, within: float = 1e-3) -> None:
    """A ratio means nothing unless both sides solved the same problem."""
    if not abs(ours - theirs) <= within * abs(theirs):
        raise SystemExit(f"{what} is {ours}, but the peer's is {theirs}")


def at_most(errors: dict[str, float], limit: float) -> None:
    """The same for two methods that differ, and so need only both be right."""
    for what, error in errors.items():
        if not error <= limit:
            raise SystemExit(f"{what} is {error}, above {limit}")
