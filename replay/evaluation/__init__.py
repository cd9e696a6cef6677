"""Scores and statistical tests of a table of forecasts."""

import pandas as pd


def score_table(forecasts: pd.DataFrame) -> pd.DataFrame:
    """A row for each pipeline, model and horizon."""
    scored = forecasts[forecasts["actual"].notna()]
    terms = scored[["pipeline", "model", "horizon", "log_score", "crps"]].copy()
    terms.insert(3, "rmse", (scored["actual"] - scored["mean"]) ** 2)
    for column in forecasts.columns[forecasts.columns.str.startswith("var_")]:
        terms[column.replace("var", "violations")] = (scored["actual"] < -scored[column]).astype(float)
    groups = terms.groupby(["pipeline", "model", "horizon"])
    table = groups.mean()
    table["rmse"] **= 0.5
    table.insert(0, "n", groups.size())
    return table.reset_index()
