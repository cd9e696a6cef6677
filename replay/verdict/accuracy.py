"""Is the published forecast better than the other models': as a density, and as a VaR?"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import level_of, risk_losses
from tickcast.replay.evaluation.scores import BENCHMARK, INPUT
from tickcast.replay.figures import SIGNIFICANCE, listed, p_value, percent
from tickcast.replay.verdict.judgement import Judgement, Row, Tone, preposition

ACCURACY = "Is the combined forecast better than the benchmarks?"
VAR_ACCURACY = "Does its VaR track the risk better than the others'?"
_LARGE_GAP = 0.5  # in log score

Answer = tuple[Tone, str, str]  # with a headline and a claim

_UNTESTED: Answer = ("muted", "Too little evidence to tell", "there is too little evidence to compare it")


def judge_accuracy(scores: Sequence[Row]) -> Judgement:
    """From the rows of one pipeline and horizon. The log score decides, and the CRPS may object."""
    rivals = sorted((row for row in scores if row["model"] != PUBLISHED), key=_strongest_first)
    if not rivals:
        advice = "Add another model to the config to compare with."
        return Judgement(ACCURACY, "muted", "There is no benchmark", advice, "it has no benchmark")
    sides = {row["model"]: side(row, "log_score") for row in rivals}
    # A model that fails wildly now and then has a large gap, but too erratic a one for the test.
    erratic = {row["model"] for row in rivals if sides[row["model"]] == 0 and row["gap_log_score"] < -_LARGE_GAP}
    sentences = []
    for role, plural in ((BENCHMARK, "the benchmarks"), (INPUT, "its own inputs")):
        own = [row["model"] for row in rivals if row["role"] == role]
        clauses = [
            form.format(listed(names))
            for wanted, form in (
                (-1, "it is clearly worse than {}"),
                (1, "it is clearly better than {}"),
                ("erratic", "it is far ahead of {}, but too unevenly for the test to confirm it"),
                (0, "its difference from {} could be chance"),
                (None, "it cannot be tested against {} (too few outcomes, or the same forecasts)"),
            )
            if (names := [model for model in own if ("erratic" if model in erratic else sides[model]) == wanted])
        ]
        sentences += [f"Among {plural}, {'; '.join(clauses)}."] * bool(clauses)
    if best := next((row for row in rivals if row["role"] == INPUT), None):
        sentences.append(_against_best_input(best, next(row for row in scores if row["model"] == PUBLISHED)))
    if on_crps := [row["model"] for row in rivals if side(row, "crps") == -1]:
        sentences.append(f"On CRPS it is clearly worse than {listed(on_crps)}.")
    tone, headline, claim = _on_accuracy(rivals, sides, on_crps)
    return Judgement(ACCURACY, tone, headline, " ".join(sentences), claim)


def _on_accuracy(rivals: Sequence[Row], sides: dict[str, int | None], on_crps: list[str]) -> Answer:
    benchmarks, inputs = ([row["model"] for row in rivals if row["role"] == role] for role in (BENCHMARK, INPUT))
    if winners := [model for model, own in sides.items() if own == -1]:
        return "bad", f"No: worse than {listed(winners)}", "another model forecasts better"
    if on_crps:
        return "caution", f"No: worse than {listed(on_crps)} on CRPS", "another model forecasts better on CRPS"
    beaten = [model for model, own in sides.items() if own == 1]
    if len(beaten) == len(rivals):
        whom = " and ".join(["every benchmark"] * bool(benchmarks) + ["its best input"] * bool(inputs))
        return "good", f"Yes: better than {whom}", f"it beats {whom}"
    if benchmarks and set(benchmarks) <= set(beaten):
        level = next(model for model in inputs if model not in beaten)
        claim = "it beats the benchmarks but not its own best input"
        return "neutral", f"Partly: it beats the benchmarks, but not its own input {level}", claim
    if beaten:
        headline = f"Partly: clearly better than {len(beaten)} of {len(rivals)} other models"
        return "neutral", headline, "it beats some of the other models"
    if all(own is None for own in sides.values()):
        return _UNTESTED
    return "neutral", "Not clearly: no significant difference", "it does about as well as the other models"


def _against_best_input(row: Row, published: Row) -> str:
    gap, p = row["common_log_score"] - published["common_log_score"], row["dm_p_log_score"]
    if not gap * row["gap_log_score"] > 0.0:  # the scoreboard's figure, unless that disagrees with the test's
        gap = row["gap_log_score"]
    if math.isnan(p):
        return f"Its best input is {row['model']}."
    where = f"{abs(gap):.3f} of log score {'ahead of' if gap <= 0 else 'behind'}" if round(gap, 3) else "level with"
    return f"It is {where} its best input, {row['model']} ({_p(p)})."


def judge_var_accuracy(scores: Sequence[Row], labels: Sequence[str]) -> Judgement | None:
    """By the quantile loss and the FZ0 loss at each level. None if no other model has a VaR."""
    losses = risk_losses(labels)
    rivals = [row for row in scores if row["model"] != PUBLISHED and not math.isnan(row[f"gap_{losses[0]}"])]
    if not rivals:
        return None
    sides = {row["model"]: [side(row, loss) for loss in losses] for row in rivals}
    judged = [row for row in rivals if row["role"] == BENCHMARK] or rivals
    noun = "benchmark" if judged[0]["role"] == BENCHMARK else "input"
    # Clearly ahead on one loss, and behind on none.
    beaten = [row["model"] for row in judged if 1 in sides[row["model"]] and all(row[f"gap_{n}"] > 0 for n in losses)]
    winners = [model for model, own in sides.items() if -1 in own]
    published = next(row for row in scores if row["model"] == PUBLISHED)
    sentences = [_against_best(published, judged, label, noun) for label in labels]
    sentences += [f"On quantile loss or FZ0 loss it is clearly better than {listed(beaten)}."] * bool(beaten)
    if mixed := [row["model"] for row in judged if 1 in sides[row["model"]] and row["model"] not in beaten + winners]:
        sentences.append(f"Against {listed(mixed)} it is clearly ahead on one loss, but behind on another.")
    sentences += [f"On one of these losses it is clearly worse than {listed(winners)}."] * bool(winners)
    answer: Answer
    if winners:
        answer = "caution", f"No: a higher loss than {listed(winners)}", "another model's VaR has a lower loss"
    elif len(beaten) == len(judged):
        answer = "good", f"Yes: a lower loss than every {noun}", f"its VaR has a lower loss than every {noun}'s"
    elif beaten:
        headline = f"Partly: a clearly lower loss than {len(beaten)} of {len(judged)} {noun}s"
        answer = "neutral", headline, f"its VaR beats some of the {noun}s"
    elif all(own is None for row in sides.values() for own in row):
        answer = _UNTESTED
    else:
        answer = "neutral", "Not clearly: no significant difference", "its VaR does about as well as the others"
    return Judgement(VAR_ACCURACY, answer[0], answer[1], " ".join(filter(None, sentences)), answer[2])


def _against_best(published: Row, rivals: Sequence[Row], label: str, noun: str) -> str:
    column = f"common_quantile_loss_{label}"
    best = min((row for row in rivals if row[column] > 0.0), key=lambda row: row[column], default=None)
    if best is None or math.isnan(change := published[column] / best[column] - 1.0):
        return ""
    return (
        f"At {percent(level_of(label))}, its quantile loss is {abs(change):.1%} {'above' if change > 0 else 'below'} "
        f"that of the best {noun}, {best['model']} ({_p(best[f'dm_p_quantile_loss_{label}'])})."
    )


def record_against_rivals(scores: Iterable[Row], noun: str) -> str:
    """For the rows of several cases: how often the published model clearly beats each other one, and loses to it."""
    rivals = [
        (row["model"] + " (an input)" * (row["role"] == INPUT), row) for row in scores if row["model"] != PUBLISHED
    ]
    cases, sentences = Counter(name for name, _ in rivals), []
    for wanted, word in ((1, "better"), (-1, "worse")):
        by_share: dict[str, list[str]] = {}
        for name, count in Counter(name for name, row in rivals if side(row, "log_score") == wanted).most_common():
            share = (
                f"{preposition(noun)} {count:,} of {cases[name]:,} {noun}s"
                if count < max(cases.values())
                else "throughout"
            )
            by_share.setdefault(share, []).append(name)
        found = "; than ".join(f"{listed(names)} {share}" for share, names in by_share.items())
        sentences.append(f"clearly {word} than {found}" if found else f"never clearly {word} than another model")
    return "On log score it is {}. It is {}.".format(*sentences)


def side(row: Row, score: str) -> int | None:
    """1 if the published model is significantly better than this one, -1 if worse, 0 if neither; None if untested."""
    if math.isnan(p := row[f"dm_p_{score}"]):
        return None
    return 0 if p >= SIGNIFICANCE else 1 if (row[f"gap_{score}"] < 0) == (score == "log_score") else -1


def _strongest_first(row: Row) -> float:
    return math.inf if math.isnan(gap := row["gap_log_score"]) else -gap


def _p(p: float) -> str:
    return "too few outcomes to test" if math.isnan(p) else f"p = {p_value(p)}".replace("= <", "< ")
