"""Make the tutorial's three tables from vega-datasets 3.3.1.

npm pack vega-datasets@3.3.1 && tar xzf vega-datasets-3.3.1.tgz
python examples/data/derive.py package/data
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd

AIRPORTS, MINUTES, WEEKS = 30, 180, 12
FIRST_DAY = pd.Timestamp("2001-01-01")  # a Monday


def main(source: Path, out: Path) -> None:
    flights = pd.read_parquet(source / "flights-3m.parquet")
    flights = flights[flights["date"].between(FIRST_DAY, FIRST_DAY + pd.Timedelta(weeks=WEEKS), "left")]
    busiest = flights["origin"].value_counts().index[:AIRPORTS]
    flights = flights[flights["origin"].isin(busiest) & flights["destination"].isin(busiest)]
    late = flights.loc[flights["delay"] >= MINUTES, ["origin", "destination", "date"]]
    late.sort_values(["date", "origin", "destination"]).to_csv(out / "delays.csv", index=False)

    ends = np.sort(flights[["origin", "destination"]].to_numpy(str), axis=1)
    routes = flights.groupby([ends[:, 0], ends[:, 1]]).size()
    every = pd.MultiIndex.from_tuples(itertools.combinations(sorted(busiest), 2), names=["source", "target"])
    routes.reindex(every, fill_value=0).rename("flights").to_csv(out / "routes.csv")

    airports = pd.read_csv(source / "airports.csv", index_col="iata").loc[sorted(busiest)]
    zone = pd.cut(airports["longitude"], [-180, -104, -83, 0], labels=["west", "centre", "east"])
    airports[["city"]].assign(region=zone).rename_axis("node").to_csv(out / "airports.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(__file__).parent)
