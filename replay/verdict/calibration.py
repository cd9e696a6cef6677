"""Is the published forecast calibrated: its VaR if the target is a return, and otherwise its intervals?"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickcast.replay.evaluation.contest import Entry, level_of
from tickcast.replay.evaluation.coverage import BASEL_WINDOW, Hits, traffic_light
from tickcast.replay.evaluation.scores import reason_for
from tickcast.replay.figures import SIGNIFICANCE, amount, listed, percent
from tickcast.replay.verdict.judgement import WORST_FIRST, Judgement, Row, Tone

_VAR = "Is its VaR calibrated?"
_INTERVALS = "Are its intervals calibrated?"
_MIN_FOR_VAR = 100  # outcomes that do not overlap: below this, not even one 1% hit is expected
_MIN_FOR_INTERVALS = 30
_TEST_NAMES = {"kupiec": "the hit rate", "independence": "runs", "es": "ES", "acerbi_szekely": "ES"}


class _Fault(NamedTuple):
    tone: Tone
    headline: str
    claim: str
    sentence: str = ""  # takes the levels at which the fault shows


_OFTEN = _Fault("bad", "No: it understates risk", "its VaR understates risk", "At {}, the hits are clearly too many.")
_RED = _Fault("bad", "No: the Basel light is red", "the Basel light is red")
_SHALLOW = _Fault(
    "caution", "Partly: expected shortfall is too low", "its ES is too low", "At {}, hits go clearly past the ES."
)
_RUNS = _Fault(
    "caution", "Partly: hits come in runs", "its VaR's hits come in runs", "At {}, one hit makes the next more likely."
)
_SELDOM = _Fault("caution", "No: it overstates risk", "its VaR overstates risk", "At {}, the hits are clearly too few.")
_YELLOW = _Fault("caution", "Partly: the Basel light is yellow", "the Basel light is yellow")
_APART = _Fault(
    "neutral",
    "Mostly: hits keep oddly apart",
    "its VaR's hits keep oddly apart",
    "At {}, a hit makes the next less likely.",
)
_JOINT = _Fault(
    "caution", "Partly: one test rejects it", "one test rejects its VaR", "At {}, the rate and the runs fail jointly."
)
_UNSEEN = _Fault("bad", "No: a large loss had no forecast", "a large loss had no forecast")
_TOO_FEW = _Fault("muted", "Too few outcomes to tell", "there are too few outcomes to test it")


def judge_var(row: Row, entry: Entry, overlap: int) -> Judgement:
    """`row` holds the published model's scores."""
    light = traffic_light(entry.hits("01")[entry.last], overlap)
    counts = [
        f"the {percent(level_of(label))} VaR {_times(int(entry.hits(label).sum()))} ({row[f'violations_{label}']:.1%})"
        for label in entry.labels
    ]
    sentences = [f"In {len(entry):,} forecasts, losses passed {listed(counts)}."]
    if (deep := entry.hits("01")).any():
        loss, expected = -entry["actual"][deep].mean(), entry["es_01"][deep].mean()
        sentences.append(f"The 1% hits lost {amount(loss)} on average, against an ES of {amount(expected)}.")
    if light.zone:
        sentences.append(f"The Basel light is {light.zone}, with {light.hits} in the last {BASEL_WINDOW}.")
    faults = _var_faults(row, entry, overlap, light.zone)
    if len(entry.last) < _MIN_FOR_VAR * overlap and not any(fault.tone == "bad" for fault in faults):
        return _answer(_VAR, _TOO_FEW, [*sentences, _little_power(overlap)])
    untested = _untested(row, entry, overlap)
    sentences += [*(fault.sentence for fault in faults), untested]
    if faults:
        return _answer(_VAR, min(faults, key=lambda fault: WORST_FIRST.index(fault.tone)), sentences)
    if untested:
        claim = "its VaR is not fully tested"
        return _answer(_VAR, _Fault("neutral", "Not proven: some tests lack the outcomes to run", claim), sentences)
    return _answer(_VAR, _Fault("good", "Yes: it passes every backtest", "its VaR passes every backtest"), sentences)


def _var_faults(row: Row, entry: Entry, overlap: int, zone: str | None) -> list[_Fault]:
    def failing(*tests: str, where: Callable[[Hits, float], object] = lambda *_: True) -> str:
        return listed(
            percent(level_of(label))
            for label in entry.labels
            if any(row[f"{test}_p_{label}"] < SIGNIFICANCE for test in tests)
            and where(entry.hits(label), level_of(label))
        )

    def in_runs(hits: Hits, _level: float) -> bool:
        """The test also rejects hits that keep apart, as those of an adaptive VaR can."""
        return bool((hits[overlap:] & hits[:-overlap]).mean() > hits.mean() ** 2)

    faults: dict[_Fault, object] = {
        _UNSEEN: _missed_a_hit(entry),
        _OFTEN: failing("kupiec", where=lambda hits, level: hits.mean() > level),
        _RED: zone == "red",
        _SHALLOW: failing("es", "acerbi_szekely"),
        _RUNS: failing("independence", where=in_runs),
        _SELDOM: failing("kupiec", where=lambda hits, level: hits.mean() <= level),
        _YELLOW: zone == "yellow",
    }
    if not any(faults.values()):
        faults = {_APART: apart} if (apart := failing("independence")) else {_JOINT: failing("christoffersen")}
    return [fault._replace(sentence=fault.sentence.format(levels)) for fault, levels in faults.items() if levels]


def _missed_a_hit(entry: Entry) -> bool:
    """Whether an outcome without a forecast was beyond the last 1% VaR before it, which a desk would have gone by."""
    before = np.maximum(np.searchsorted(entry.outcome_times, entry.missed.times) - 1, 0)
    return bool((entry.missed.actual < -entry["var_01"][before]).any())


def _untested(row: Row, entry: Entry, overlap: int) -> str:
    """A sentence on the tests that are not defined, as those are no pass."""
    names = {
        f"{test}_p_{label}": f"{name} at {percent(level_of(label))}"
        for label in entry.labels
        for test, name in _TEST_NAMES.items()
    }
    missing = {name: column for column, name in reversed(names.items()) if math.isnan(row[column])}
    if overlap == 1 and not isinstance(row["traffic_light"], str):
        missing["the Basel light"] = "traffic_light"
    found = [f"{name} ({reason_for(row, column)})" for name, column in sorted(missing.items())]
    return f"Not tested: {listed(found)}." if found else ""


def judge_intervals(row: Row, entry: Entry, overlap: int) -> Judgement:
    """For a target that is no return, so that a low outcome is no loss."""
    below, above = (entry["actual"] < entry["q05"]).mean(), (entry["actual"] > entry["q95"]).mean()
    misshapen, wrong_width = row["pit_p"] < SIGNIFICANCE, row["coverage_p_90"] < SIGNIFICANCE
    sentences = [
        f"The 90% interval held {row['coverage_90']:.1%} of the outcomes: {below:.1%} fell below it and {above:.1%} "
        "above.",
        "The PIT test rejects the shape of the densities." if misshapen else "",
    ]
    if wrong_width and row["coverage_90"] < 0.9:
        found = _Fault("bad", "No: they are too narrow", "its intervals are too narrow")
    elif len(entry.last) < _MIN_FOR_INTERVALS * overlap and not misshapen:
        found = _TOO_FEW._replace(sentence=_little_power(overlap))
    elif wrong_width:
        found = _Fault("caution", "No: they are too wide", "its intervals are too wide")
    elif misshapen:
        found = _Fault("caution", "Partly: the shape is off", "its densities have the wrong shape")
    elif math.isnan(row["pit_p"] + row["coverage_p_90"]):
        found = _TOO_FEW
    else:
        found = _Fault("good", "Yes: they pass every backtest", "its intervals pass every backtest")
    scope = "The target is no return, so VaR and the Basel light do not apply."
    return _answer(_INTERVALS, found, [*sentences, found.sentence, scope])


def _answer(question: str, found: _Fault, sentences: list[str]) -> Judgement:
    return Judgement(question, found.tone, found.headline, " ".join(filter(None, sentences)), found.claim)


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _little_power(overlap: int) -> str:
    return "The tests have little power here" + (", as the forecasts overlap." if overlap > 1 else ".")
