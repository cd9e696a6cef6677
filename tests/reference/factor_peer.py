"""statsmodels' DynamicFactorMQ, on the table and with the parameters of one of our factor models."""

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ


def frames(table):
    """The monthly series and the target, from a table whose first row is a January."""
    monthly = pd.DataFrame(table, pd.period_range("1990-01", periods=len(table), freq="M")).add_prefix("x")
    target = monthly.pop(monthly.columns[-1]).iloc[2::3].to_frame("y")
    return monthly, target.set_axis(target.index.asfreq("Q"))


def peer_model(table, factors, lags):
    monthly, target = frames(table)
    return DynamicFactorMQ(
        monthly, endog_quarterly=target, factors=1, factor_multiplicities=factors, factor_orders=lags, standardize=False
    )


def peer_results(model, table):
    factors, lagged = model.dynamics.shape
    root = np.linalg.cholesky(model.shock_covariance)[np.tril_indices(factors)]
    parameters = (model.loadings.ravel(), model.dynamics.ravel(), root, model.persistence, model.variances)
    return peer_model(table, factors, lagged // factors).smooth(np.concatenate(parameters))


def peer_news(before, after, month):
    """The effects of each series' revisions, and of its new values, on the target in that row of the table."""
    date = after.model._index[month]
    news = after.news(
        before, impact_date=date, impacted_variable="y", comparison_type="previous", revisions_details_start=True
    )
    names = after.model.endog_names
    return tuple(
        details["impact"].groupby(level).sum().reindex(names, fill_value=0.0).to_numpy()
        for details, level in (
            (news.revision_details_by_impact, "revised variable"),
            (news.details_by_impact, "updated variable"),
        )
    )
