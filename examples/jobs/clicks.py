"""A click model on a simulated log: one pass over a file, checks on a later day, and scores for each impression."""

import numpy as np
import pandas as pd

import implicit_sgd as sgd

LOG_ODDS_PER_POSITION = -0.25


def simulate(impressions: int = 60_000) -> pd.DataFrame:
    """A few sites have most of the traffic, and new ones keep coming."""
    random = np.random.default_rng(4)
    sites = random.zipf(1.4, impressions) % 5000
    table = pd.DataFrame(
        {
            "impression": np.arange(impressions),
            "day": np.sort(random.integers(1, 8, impressions)),
            "site": [f"site{site}.example" for site in sites],
            "device": random.choice(["desktop", "phone", "tablet"], impressions),
            "position": random.integers(1, 9, impressions),
        }
    )
    log_odds = random.normal(-1.5, 0.7, 5000)[sites] + LOG_ODDS_PER_POSITION * table.position
    chance = 1 / (1 + np.exp(-log_odds - 0.4 * (table.device == "phone")))
    return table.assign(chance=chance, click=(random.random(impressions) < chance).astype(int))


simulate().to_csv("clicks.csv", index=False)

formula = "click ~ position + device + lump(site, min = 100)"
fit = sgd.fit(formula, "clicks.csv", model="binomial", passes=1, subset="day < 7", save="clicks-model.json")

last_day = fit.check("clicks.csv", subset="day == 7")
last_day.plot("clicks-check.svg")
effects = fit.effects("clicks.csv", of=["position", "device"], subset="day == 7")

scores = sgd.load("clicks-model.json").predict_frame("clicks.csv", carry="impression", subset="day == 7").dropna()
scores.to_csv("clicks-scores.csv", index=False)

print(last_day, effects, scores.head(), sep="\n\n")
