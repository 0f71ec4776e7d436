"""Write the four class_*.csv files beside this script: a simulated school class, for docs/covariates.md."""

from pathlib import Path

import numpy as np
import pandas as pd

NUM_PUPILS = 26
NUM_WAVES = 4
SAME_SEX = 1.0  # log rate ratios; delinquency has no effect
SAME_PRIMARY_SCHOOL = 0.5
MUTUAL = 0.3  # the probability that an event is answered within its wave
MEMORY = 0.4  # what a tie adds to its pair's rate in the next wave
NO_ANSWER = {2: [5, 17], 3: [9]}  # by wave, the pupils who did not fill in the questionnaire


def draw_ties(rng: np.random.Generator, base: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Who names whom, as an array of waves × senders × receivers."""
    waves = [np.zeros(base.shape, bool)]
    for _ in range(NUM_WAVES):
        rate = factor * (base + MEMORY * waves[-1])
        one_way = rng.poisson((1 - MUTUAL) * rate) > 0
        answered = rng.poisson(MUTUAL * rate) > 0
        waves.append((one_way | answered | answered.T) & ~np.eye(NUM_PUPILS, dtype=bool))
    return np.array(waves[1:])


def main() -> None:
    rng = np.random.default_rng(1)
    folder = Path(__file__).parent
    sex = rng.choice(["F", "M"], NUM_PUPILS)
    school = rng.integers(6, size=NUM_PUPILS)
    clique = rng.integers(4, size=NUM_PUPILS)
    same_school = (school[:, None] == school) & ~np.eye(NUM_PUPILS, dtype=bool)
    base = np.where(clique[:, None] == clique, 0.2, 0.01)
    factor = np.exp(SAME_SEX * (sex[:, None] == sex) + SAME_PRIMARY_SCHOOL * same_school)
    ties = pd.DataFrame(np.argwhere(draw_ties(rng, base, factor)) + 1, columns=["wave", "source", "target"])

    labels = range(1, NUM_PUPILS + 1)
    pupils = pd.DataFrame({"node": labels, "sex": sex})
    usual = rng.integers(1, 5, NUM_PUPILS)
    for wave in range(1, NUM_WAVES + 1):
        score = pd.Series(usual + rng.integers(2, size=NUM_PUPILS), dtype="Int64")
        pupils[f"delinquency_{wave}"] = score.mask(pupils["node"].isin(NO_ANSWER.get(wave, [])))

    rows = [(wave, m, n) for wave, absent in NO_ANSWER.items() for m in absent for n in labels if m != n]
    unanswered = pd.DataFrame(rows, columns=ties.columns)
    recorded = ~pd.MultiIndex.from_frame(ties).isin(rows)
    pairs = pd.DataFrame(np.argwhere(same_school) + 1, columns=["source", "target"])

    order = ["source", "target", "wave"]
    ties.loc[recorded, order].to_csv(folder / "class_friends.csv", index=False)
    unanswered[order].to_csv(folder / "class_unanswered.csv", index=False)
    pupils.to_csv(folder / "class_pupils.csv", index=False)
    pairs.assign(same_primary_school=1).to_csv(folder / "class_pairs.csv", index=False)


if __name__ == "__main__":
    main()
