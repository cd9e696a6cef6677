"""The answer to one of the verdict's questions, and one answer for many targets or horizons."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from tickcast.replay.figures import counted, listed

Tone = Literal["good", "neutral", "caution", "bad", "muted", ""]
Row = Mapping[str, Any]  # of scores.csv

WORST_FIRST: tuple[Tone, ...] = ("bad", "caution", "muted", "neutral", "good")
_MAX_SENTENCES = 6
_MAX_NAMED = 4
_MANY = 20  # cases, among which a test at 5% is expected to reject one


class Judgement(NamedTuple):
    """`claim` is the headline as a clause that names no model, such as `its VaR understates risk`."""

    question: str
    tone: Tone
    headline: str
    detail: str
    claim: str = ""

    def doubted(self, cause: str) -> "Judgement":
        """A test can pass on data that is wrong, so a warning takes the place of a yes. `cause` is a clause."""
        if self.tone != "good":
            return self
        detail = f"The tests find no fault, but they cannot see what the warning says. {self.detail}"
        return Judgement(self.question, "caution", f"In doubt: {cause}", detail, "a warning leaves the answer in doubt")


def summarise(judgements: Sequence[tuple[str, Judgement]], noun: str) -> Judgement:
    """One answer for several cases, each with its name. `noun` says what one is: a horizon, say."""
    if len(judgements) == 1:
        return judgements[0][1]
    groups: dict[str, list[str]] = {}
    examples: dict[str, Judgement] = {}
    for name, one in judgements:
        groups.setdefault(one.claim, []).append(name)
        examples[one.claim] = one
    severity = {claim: WORST_FIRST.index(one.tone) for claim, one in examples.items()}
    claims = sorted(groups, key=lambda claim: (-len(groups[claim]), severity[claim]))
    usual, worst = claims[0], min(claims, key=severity.__getitem__)
    question = examples[usual].question if len({one.question for _, one in judgements}) == 1 else "Is it calibrated?"
    at = preposition(noun)
    total, tone = counted(len(judgements), noun), examples[worst].tone
    if len(claims) == 1:
        claim = f"{usual} {at} {f'both {noun}s' if len(judgements) == 2 else f'all {total}'}"
        return Judgement(question, tone, _opening(claim), "", claim)
    is_fault = {claim: one.tone in ("bad", "caution") for claim, one in examples.items()}
    other = worst if worst != usual and is_fault[worst] else claims[1]
    clauses = {own: f"{_place(groups[own], noun, len(judgements), own == usual)} {own}" for own in (usual, other)}
    first, second = groups if len(judgements) == 2 else (usual, other)
    headline = f"{clauses[first]}, {'while' if is_fault[other] != is_fault[usual] else 'and'} {clauses[second]}"
    faulty = sum(len(groups[own]) for own in claims if is_fault[own] and own not in (usual, other))
    if faulty and is_fault[other]:  # the worst fault must not hide the lesser ones
        headline += f" and {at} {faulty:,} more it falls short in another way"
    claim = headline if is_fault[second] or examples[first].tone == "good" else clauses[first]
    sentences = [
        f"{_opening(at)} {counted(len(groups[own]), noun)}"
        + f" ({listed(groups[own])})" * (len(groups[own]) <= _MAX_NAMED)
        + f", {own}."
        for own in claims[:_MAX_SENTENCES]
        if own not in (usual, other) or (own == other and 1 < len(groups[own]) <= _MAX_NAMED)  # else it is said above
    ]
    if rest := sum(len(groups[own]) for own in claims[_MAX_SENTENCES:] if own != other):
        sentences.append(f"The table gives the answers for the other {rest:,}.")
    if len(judgements) >= _MANY and is_fault[worst]:
        sentences.append("Some failures are chance, as each test rejects one sound forecast in twenty.")
    if tone == "bad" and 2 * sum(one.tone == "bad" for _, one in judgements) < len(judgements):
        tone = "caution"
    return Judgement(question, tone, _opening(headline), " ".join(sentences), claim)


def _place(names: list[str], noun: str, total: int, with_total: bool) -> str:
    """Where a claim holds: `over 10 days`, `for AAPL`, `at 2 of 3 horizons` or `at 2`."""
    if len(names) > 1:
        return f"{preposition(noun)} {len(names):,}" + f" of {counted(total, noun)}" * with_total
    if noun != "horizon":
        return f"for {names[0]}"
    return f"in the {names[0]}" if names[0].endswith("cast") else names[0]


def preposition(noun: str) -> str:
    return {"horizon": "at", "target": "for"}.get(noun, "in")


def _opening(clause: str) -> str:
    return clause[:1].upper() + clause[1:]
