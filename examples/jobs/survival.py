"""A simulated clinical trial: hazard ratios, a test of proportional hazards, and survival curves by arm."""

import numpy as np
import pandas as pd

import implicit_sgd as sgd

HAZARD_RATIO = 0.7


def simulate(patients: int = 1500) -> pd.DataFrame:
    """The drug lowers the hazard by a constant share. Late-stage patients die early, so stage is not proportional."""
    random = np.random.default_rng(3)
    table = pd.DataFrame(
        {
            "arm": random.choice(["control", "drug"], patients),
            "age": random.integers(40, 80, patients),
            "stage": random.choice(["early", "late"], patients),
        }
    )
    risk = np.where(table.arm == "drug", HAZARD_RATIO, 1) * np.exp(0.03 * (table.age - 60))
    lifetime = 24 * (random.exponential(size=patients) / risk) ** np.where(table.stage == "late", 1.3, 0.7)
    follow_up = random.uniform(12, 60, patients)
    return table.assign(months=np.minimum(lifetime, follow_up).round(1), died=lifetime <= follow_up)


trial = simulate()

first = sgd.fit("Surv(months, died) ~ arm + age + stage", trial, model="cox").check(trial)
first.plot("survival-schoenfeld.svg")

# The test rejects stage, so each stage gets a baseline hazard of its own.
fit = sgd.fit("Surv(months, died) ~ arm + age + strata(stage)", trial, model="cox")
ratios = fit.estimate("armdrug", "10 * age", ratio=True)
fit.effects(trial, type="mean", of="arm", scale="survival").plot("survival-curves.svg")
gains = fit.effects(trial, of="arm", times=[12, 24, 36])
gains.to_frame().to_csv("survival-gains.csv", index=False)

print(first, ratios, gains, sep="\n\n")
