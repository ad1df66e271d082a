"""A weekly job: load, settle, issue, save. Needs: pip install pandas

The series are five agencies' daily approval polls (FiveThirtyEight's data, shipped with river).
Each week three simple models forecast 14 days, so two windows wait for their outcomes at a time.
"""

import tempfile
from pathlib import Path

import pandas as pd
from river import datasets

from sqensemble import PanelAggregator

OPTIONS = {"share": True, "level": [80]}


def job(folder, actuals, forecasts):
    """All that runs each week. If it fails, the last save is whole, and it can be run again."""
    model = PanelAggregator.load(folder)
    model.settle(actuals)  # all outcomes so far; those that nobody waits for are skipped
    combined = model.issue(forecasts)
    model.save(folder)
    return combined


def forecast(actuals):
    """Stands in for your own models."""
    cutoff, past = actuals["ds"].max(), actuals.groupby("unique_id")["y"]
    models = {
        "last": past.last(),
        "month": past.agg(lambda y: y.tail(28).mean()),
        "smooth": past.agg(lambda y: y.ewm(halflife=3).mean().iloc[-1]),
    }
    days = pd.DataFrame({"cutoff": cutoff, "ds": pd.date_range(cutoff, periods=15)[1:]})
    return pd.DataFrame(models).reset_index().merge(days, how="cross")


polls = pd.DataFrame([x for x, _ in datasets.TrumpApproval()])
polls["ds"] = polls.pop("ordinal_date").map(pd.Timestamp.fromordinal)
polls = polls.melt("ds", var_name="unique_id", value_name="y")
known = [polls[polls["ds"] <= day] for day in polls["ds"].unique()[-400::7]]  # week by week
windows = [forecast(actuals) for actuals in known]

with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary) / "model"
    # Once: learn from the past. Forecasts whose outcome is still to come are left pending.
    past = pd.concat(windows[:-8]).merge(known[-9], how="left")
    PanelAggregator(**OPTIONS).fit(past).save(folder)
    issued = pd.concat(job(folder, *week) for week in zip(known[-8:], windows[-8:], strict=True))
    model = PanelAggregator.load(folder)

print(issued.tail(3).round(dict.fromkeys(issued.select_dtypes("number"), 1)).to_string(), "\n")
print(model.summary().set_index("expert")[["weight", "mean_loss", "coverage_80"]].round(2), "\n")
print(f"{model.n_pending_} forecasts wait for their outcomes.")

backtest = PanelAggregator(**OPTIONS).predict_then_fit(pd.concat(windows).merge(polls, how="left"))
same = backtest["Squint"].tail(len(issued)).tolist() == issued["Squint"].tolist()
print("The job said what a backtest says:", same)
