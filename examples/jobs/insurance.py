"""Pricing motor insurance: claim frequency times claim size, from simulated policies to a tariff and its checks."""

import numpy as np
import pandas as pd

import implicit_sgd as sgd

REGION_RATES = {"coast": 1.0, "city": 1.5, "hills": 0.8}


def simulate(policies: int = 20_000) -> pd.DataFrame:
    """Young drivers and the city claim more often, and powerful cars cost more."""
    random = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "policy": [f"P{number:06}" for number in range(policies)],
            "year": random.integers(2020, 2025, policies),
            "exposure": random.uniform(0.1, 1, policies),
            "age": random.integers(18, 85, policies),
            "power": random.integers(40, 200, policies),
            "region": random.choice(list(REGION_RATES), policies),
            "make": [f"make {rank}" for rank in random.zipf(1.7, policies)],
        }
    )
    rate = 0.15 * table.region.map(REGION_RATES) * (1 + 2 * np.exp((18 - table.age) / 6))
    claims = random.poisson(rate * table.exposure)
    return table.assign(claims=claims, cost=random.gamma(2 * claims, 500 * (table.power / 100) ** 0.5))


policies = simulate()

# The last year is held out. `lump` gives the rare makes one level, which also takes that year's new makes.
frequency = sgd.fit(
    "claims ~ s(age) + relevel(factor(region), 'coast') + lump(make, n = 3) + offset(log(exposure))",
    policies,
    model="poisson",
    subset="year < 2024",
)
# A policy without a claim has the weight 0, so its mean cost of 0 / 0 does no harm.
severity = sgd.fit("I(cost / claims) ~ log(power)", policies, model="gamma", link="log", weights="claims")

held_out = frequency.check(policies, subset="year == 2024")
held_out.plot("insurance-check.svg")
by_age = frequency.effects(policies, type="mean", of="age", at={"exposure": 1}, subset="year < 2024")
by_age.plot("insurance-age.svg")

renewals = policies[policies.year == 2024].assign(exposure=1.0)
tariff = frequency.predict_frame(renewals, carry="policy").rename(columns={"prediction": "frequency"})
tariff["premium"] = tariff.frequency * severity.predict(renewals)
tariff.to_csv("insurance-tariff.csv", index=False)

relativities = frequency.estimate(ratio=True)
print(relativities, held_out, tariff.head(), sep="\n\n")
