"""Combining the output of statsforecast's cross_validation. Needs: pip install statsforecast"""

import pandas as pd
from river import datasets
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, HistoricAverage, Naive, SeasonalNaive

from sqensemble import PanelAggregator

# Seven series from river: five polling agencies, their consensus, and the flow in a water pipe.
polls = pd.DataFrame([x | {"consensus": y} for x, y in datasets.TrumpApproval()])
polls["flow"] = pd.Series([y for _, y in datasets.WaterFlow()])
df = polls.drop(columns="ordinal_date").assign(ds=range(len(polls)))
df = df.melt("ds", var_name="unique_id", value_name="y")

models = [Naive(), SeasonalNaive(24), HistoricAverage(), AutoETS(model="ANN")]
forecaster = StatsForecast(models, freq=1)
# The windows overlap: six steps ahead from every third step. There are intervals too.
backtest = forecaster.cross_validation(df=df, h=6, step_size=3, n_windows=200, level=[90])

model = PanelAggregator()
combined = model.predict_then_fit(backtest)
print(combined[["unique_id", "ds", "cutoff", "y", "Naive", "AutoETS", "Squint"]].tail(), end="\n\n")

# The series differ in scale, so judge each by itself. Combining does not always help: the flow has
# a few outages, and weights that adapt to one are wrong when it ends.
losses = model.summary(per_series=True).pivot(
    index="unique_id", columns="expert", values="mean_loss"
)
print(losses.round(2).to_string(), end="\n\n")
print(model.weights_.round(2), end="\n\n")
print(model.predict(forecaster.forecast(df=df, h=1)).round(2).to_string())
