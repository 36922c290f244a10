"""An event study on a simulated panel of firms: fixed effects, clustered errors, a table of models and a plot."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import implicit_sgd as sgd

EFFECT_PER_YEAR = 0.1

# Errors are clustered by firm, so a firm's own effect can have none. The study does not use them.
warnings.filterwarnings("ignore", "no standard errors for", sgd.FitWarning)


def simulate(firms: int = 300) -> pd.DataFrame:
    """Half of the firms are treated in 2015, and larger ones more often. The effect then grows each year."""
    random = np.random.default_rng(2)
    table = pd.MultiIndex.from_product([range(firms), range(2010, 2020)], names=["firm", "year"]).to_frame(index=False)
    size = random.normal(size=firms)
    treated = (size + random.normal(size=firms) > 0)[table.firm]
    capital = size[table.firm] + random.normal(size=len(table))
    trend = 0.03 * (table.year - 2010) + EFFECT_PER_YEAR * treated * (table.year - 2014).clip(lower=0)
    sales = np.exp(size[table.firm] + 0.3 * capital + trend + random.normal(0, 0.2, len(table)))
    return table.assign(treated=treated.astype(int), capital=capital, sales=sales)


panel = simulate()

pooled = sgd.fit("log(sales) ~ I(treated * (year >= 2015)) + capital", panel, cluster="firm")
within = sgd.fit("log(sales) ~ I(treated * (year >= 2015)) + capital | firm + year", panel, cluster="firm")
table = sgd.compare(pooled, within, labels=["Pooled", "Fixed effects"], format="markdown")
Path("panel-models.md").write_text(table)

# The years from the event, with the year before it as the reference. Firms that are never treated stay there.
since = 'relevel(factor(ifelse(treated == 1, year - 2015, -1)), "-1")'
events = sgd.fit(f"log(sales) ~ {since} + capital | firm + year", panel, cluster="firm")
events.plot(file="panel-events.svg", terms=since)
no_earlier_trend = events.test(*(f"{since}{year}" for year in range(-5, -1)))
mean_effect = events.estimate("(" + " + ".join(f"{since}{year}" for year in range(5)) + ") / 5")

print(table, f"Test of no effect before the event: {no_earlier_trend}", mean_effect.to_frame().iloc[0, 1:], sep="\n")
