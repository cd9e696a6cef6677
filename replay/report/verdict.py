"""The answers, in plain words, to the two questions that a report opens with."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Entry
from tickcast.replay.evaluation.coverage import BASEL_WINDOW, Hits, traffic_light
from tickcast.replay.figures import SIGNIFICANCE, figure
from tickcast.replay.report.blocks import Judgement, Tone

ACCURACY = "Is the combined forecast better than the benchmarks?"
_VAR = "Is its VaR calibrated?"
_INTERVALS = "Are its intervals calibrated?"
_MIN_FOR_VAR = 100  # outcomes that do not overlap: below this, not even one 1% hit is expected
_MIN_FOR_INTERVALS = 30
_WORST_FIRST: tuple[Tone, ...] = ("bad", "caution", "muted", "neutral", "good")
_MAX_NAMES = 6

Row = Mapping[str, Any]


def listed(names: Iterable[str]) -> str:
    words = list(names)
    if len(words) > _MAX_NAMES:
        words[_MAX_NAMES - 1 :] = [f"{len(words) - _MAX_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def judge_accuracy(scores: pd.DataFrame) -> Judgement:
    """From the rows of one pipeline and horizon. The log score decides, and the CRPS may object."""
    rivals = scores[scores["model"] != PUBLISHED].set_index("model").sort_values("gap_log_score", ascending=False)
    if rivals.empty:
        return Judgement(ACCURACY, "muted", "There is no benchmark", "Add another model to the config to compare with.")
    p, gap = rivals["dm_p_log_score"], rivals["gap_log_score"]
    clear = p < SIGNIFICANCE
    beaten, winners = rivals.index[clear & (gap < 0)], rivals.index[clear & (gap > 0)]
    crps_winners = rivals.index[(rivals["dm_p_crps"] < SIGNIFICANCE) & (rivals["gap_crps"] < 0)]
    sentences = {
        "Its log score is significantly worse than that of {}.": winners,
        "It beats {} on log score, by more than chance would explain.": beaten,
        "It is ahead of {}, but that could be chance.": rivals.index[(p >= SIGNIFICANCE) & (gap <= 0)],
        "It is behind {}, but that could be chance.": rivals.index[(p >= SIGNIFICANCE) & (gap > 0)],
        "It cannot be tested against {}: the outcomes are too few, or the forecasts the same.": rivals.index[p.isna()],
        "On CRPS it is significantly worse than {}.": crps_winners,
    }
    detail = " ".join(sentence.format(listed(names)) for sentence, names in sentences.items() if len(names))
    if len(winners):
        return Judgement(ACCURACY, "bad", f"No: worse than {listed(winners)}", detail)
    if len(crps_winners):
        return Judgement(ACCURACY, "caution", f"No: worse than {listed(crps_winners)} on CRPS", detail)
    if len(beaten) == len(rivals):
        return Judgement(ACCURACY, "good", "Yes: better than every benchmark", detail)
    if len(beaten):
        return Judgement(ACCURACY, "neutral", f"Partly: clearly better than {len(beaten)} of {len(rivals)}", detail)
    if p.isna().all():
        return Judgement(ACCURACY, "muted", "Too little evidence to tell", detail)
    return Judgement(ACCURACY, "neutral", "Not clearly: no significant difference", detail)


def judge_var(row: Row, entry: Entry, overlap: int) -> Judgement:
    """`row` holds the published model's scores."""
    detail = (
        f"Losses passed the 1% VaR {_times(int(entry.hits('01').sum()))} in {len(entry):,} "
        f"({row['violations_01']:.1%}), and the 5% VaR {_times(int(entry.hits('05').sum()))} "
        f"({row['violations_05']:.1%})."
    )
    if (deep := entry.hits("01")).any():
        loss, expected = -entry["actual"][deep].mean(), entry["es_01"][deep].mean()
        detail += f" The 1% hits lost {figure(loss, '#.3g')} on average, against an ES of {figure(expected, '#.3g')}."
    light = traffic_light(entry.hits("01")[entry.last], overlap)
    if light.zone:
        detail += f" The Basel light is {light.zone}, with {light.hits} in the last {BASEL_WINDOW}."
    faults = _var_faults(row, entry, overlap, light.zone)
    if len(entry.last) < _MIN_FOR_VAR * overlap and not any(tone == "bad" for tone, _, _ in faults):
        return Judgement(_VAR, "muted", "Too few outcomes to tell", f"{detail} {_too_few(overlap)}")
    if faults:
        detail = " ".join(filter(None, [detail, *(sentence for _, _, sentence in faults)]))
        tone, headline, _ = min(faults, key=lambda fault: _WORST_FIRST.index(fault[0]))
        return Judgement(_VAR, tone, headline, detail)
    return Judgement(_VAR, "good", "Yes: it passes every backtest", detail)


def _var_faults(row: Row, entry: Entry, overlap: int, zone: str | None) -> list[tuple[Tone, str, str]]:
    """Each fault's tone, headline and sentence."""

    def failing(test: str, holds: Callable[[Hits, float], object] = lambda *_: True) -> str:
        return listed(
            f"{level:.0%}"
            for label, level in (("01", 0.01), ("05", 0.05))
            if row[f"{test}_p_{label}"] < SIGNIFICANCE and holds(entry.hits(label), level)
        )

    often = failing("kupiec", lambda hits, level: hits.mean() > level)
    seldom = failing("kupiec", lambda hits, level: hits.mean() <= level)
    # The test also rejects hits that keep apart, as those of an adaptive VaR can.
    runs = failing("independence", lambda hits, _: (hits[overlap:] & hits[:-overlap]).mean() > hits.mean() ** 2)
    faults: list[tuple[object, Tone, str, str]] = [
        (often, "bad", "No: it understates risk", "At {}, the hits are significantly too many."),
        (zone == "red", "bad", "No: the Basel light is red", ""),
        (
            failing("es"),
            "caution",
            "Partly: expected shortfall is too low",
            "At {}, hits go significantly past the ES.",
        ),
        (runs, "caution", "Partly: hits come in runs", "At {}, one hit makes the next more likely."),
        (seldom, "caution", "No: it overstates risk", "At {}, the hits are significantly too few."),
        (zone == "yellow", "caution", "Partly: the Basel light is yellow", ""),
    ]
    lesser: list[tuple[object, Tone, str, str]] = [
        (
            failing("independence"),
            "neutral",
            "Mostly: hits keep oddly apart",
            "At {}, a hit makes the next less likely.",
        ),
        (
            failing("christoffersen"),
            "caution",
            "Partly: one test rejects it",
            "At {}, the rate and the runs fail jointly.",
        ),
    ]
    found = [fault for fault in faults if fault[0]] or [fault for fault in lesser if fault[0]][:1]
    return [(tone, headline, sentence.format(levels)) for levels, tone, headline, sentence in found]


def judge_intervals(row: Row, entry: Entry, overlap: int) -> Judgement:
    """For a target that is no return, so that a low outcome is no loss."""
    below, above = (entry["actual"] < entry["q05"]).mean(), (entry["actual"] > entry["q95"]).mean()
    misshapen = bool(row["pit_p"] < SIGNIFICANCE)
    detail = (
        f"The 90% interval held {row['coverage_90']:.1%} of the outcomes: {below:.1%} fell below it and {above:.1%} "
        f"above.{' The PIT test rejects the shape of the densities.' * misshapen} "
        "The target is no return, so VaR and the Basel light do not apply."
    )
    wrong_width = row["coverage_p_90"] < SIGNIFICANCE
    if wrong_width and row["coverage_90"] < 0.9:
        return Judgement(_INTERVALS, "bad", "No: they are too narrow", detail)
    if len(entry.last) < _MIN_FOR_INTERVALS * overlap and not misshapen:
        return Judgement(_INTERVALS, "muted", "Too few outcomes to tell", f"{detail} {_too_few(overlap)}")
    if wrong_width:
        return Judgement(_INTERVALS, "caution", "No: they are too wide", detail)
    if misshapen:
        return Judgement(_INTERVALS, "caution", "Partly: the shape is off", detail)
    return Judgement(_INTERVALS, "good", "Yes: they pass every backtest", detail)


def summarise(judgements: Sequence[tuple[str, Judgement]], noun: str) -> Judgement:
    """One answer for several cases, each with its name. `noun` says what they are: horizons, say."""
    if len(judgements) == 1:
        return judgements[0][1]
    by_headline: dict[str, list[str]] = {}
    for name, one in judgements:
        by_headline.setdefault(one.headline, []).append(name)
    worst = min((one for _, one in judgements), key=lambda one: _WORST_FIRST.index(one.tone))
    question = worst.question if len({one.question for _, one in judgements}) == 1 else "Is it calibrated?"
    total = f"{len(judgements):,} {noun}"
    if len(by_headline) == 1:
        return Judgement(question, worst.tone, worst.headline, f"This holds for all {total}.")
    detail = " ".join(
        f"{headline} ({listed(names) if len(names) <= 3 else f'{len(names):,} {noun}'})."
        for headline, names in sorted(by_headline.items(), key=lambda pair: -len(pair[1]))[:_MAX_NAMES]
    )
    answers = Counter(one.headline.partition(":")[0] for _, one in judgements)
    usual, count = answers.most_common(1)[0]
    if len(answers) == 1:
        return Judgement(question, worst.tone, f"{usual}, for all {total}", detail)
    headline = f"{usual} for {count:,} of {total}"
    if usual != "No" and answers["No"]:
        headline += f"; no for {answers['No']:,}"
    return Judgement(question, "caution" if worst.tone == "bad" and usual != "No" else worst.tone, headline, detail)


def record_against_rivals(scores: pd.DataFrame) -> str:
    """For the rows of several cases: how often the published model clearly beats each other one, and loses to it."""
    rivals = scores[scores["model"] != PUBLISHED]
    clear, cases = rivals["dm_p_log_score"] < SIGNIFICANCE, rivals["model"].value_counts()
    findings = []
    for side, word in ((-1, "better"), (1, "worse")):
        counts = rivals["model"][clear & (side * rivals["gap_log_score"] > 0)].value_counts()
        by_share: dict[str, list[str]] = {}
        for model, count in counts.items():
            share = "throughout" if count == cases[model] else f"in {count:,} of {cases[model]:,}"
            by_share.setdefault(share, []).append(model)
        found = "; than ".join(f"{listed(models)} {share}" for share, models in by_share.items())
        findings.append(f"significantly {word} than {found}" if found else f"never significantly {word}")
    return "On log score it is {}. It is {}.".format(*findings)


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _too_few(overlap: int) -> str:
    return "The tests have little power here" + (", as the forecasts overlap." if overlap > 1 else ".")
