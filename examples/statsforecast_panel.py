"""Combining statsforecast's models and their intervals. Run it with: make statsforecast"""

import pandas as pd
from river import datasets
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, HistoricAverage, Naive, SeasonalNaive
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mse

from sqensemble import PanelAggregator

# Five polling agencies' daily figures, from FiveThirtyEight by way of river.
polls = pd.DataFrame([x for x, _ in datasets.TrumpApproval()])
df = polls.rename(columns={"ordinal_date": "ds"}).melt("ds", var_name="unique_id", value_name="y")
df["ds"] = df.groupby("unique_id").cumcount()

models = [Naive(), SeasonalNaive(7), HistoricAverage(), AutoETS(model="ANN")]
forecaster = StatsForecast(models, freq=1)
# The windows overlap: six steps ahead from every third step.
backtest = forecaster.cross_validation(df=df, h=6, step_size=3, n_windows=100, level=[80])

model = PanelAggregator(level=[80])
combined = model.predict_then_fit(backtest)
print(model.summary()[["expert", "weight", "mean_loss", "wis", "coverage_80"]].round(3), end="\n\n")

# The result goes into utilsforecast as it is, and the two agree on the loss.
scores = evaluate(combined.drop(columns="cutoff"), [mse], agg_fn="mean")
print(scores.round(3), end="\n\n")
ours = model.summary().set_index("expert").loc["(ensemble)", "mean_loss"]
assert abs(scores["Squint"].item() / ours - 1) < 1e-5

future = model.predict(forecaster.forecast(df=df, h=1, level=[80]))
print(future[["unique_id", "ds", "Squint-lo-80", "Squint", "Squint-hi-80"]].round(2))
