"""The benchmarks' jobs in svy. Usage: svy_jobs.py JOB FOLDER, as by_svy() in measure.R calls it."""

import sys
import time
from pathlib import Path

import polars as pl
import svy

# survey::calibrate()'s tolerance. svy's default of 1e-4 is too loose to compare estimates.
TOLERANCE = 1e-7


def table(folder):
    rows = pl.read_csv(folder / "rows.csv", infer_schema_length=None)
    sample = svy.Sample(rows, svy.Design(stratum="stratum", psu="psu", wgt="d"))
    items = pl.read_csv(folder / "items.csv")["item"].to_list()
    controls = {name: dict(pl.read_csv(folder / f"{name}.csv").iter_rows()) for name in ("region", "sex_age")}

    def job():
        answered = sample.wrangling.filter_records(svy.col("answered"))
        raked = answered.weighting.rake(controls=controls, tol=TOLERANCE)
        return [result for by in ("region", "age") for result in raked.estimation.mean(items, by=by)]

    return job


def bootstrap(folder, adjust):
    rows = pl.read_csv(folder / "rows.csv", infer_schema_length=None).with_row_index("unit")
    frame = pl.read_csv(folder / "frame.csv")
    sample = svy.Sample(rows, svy.Design(stratum="region", psu="unit", wgt="d"))

    def job():
        counts = {name: dict(frame[name].value_counts().iter_rows()) for name in ("region", "age")}
        replicated = sample.weighting.create_bs_wgts(n_reps=200, rstate=1)
        answered = replicated.wrangling.filter_records(svy.col("y").is_not_null())
        return [adjust(answered.weighting, counts, frame).estimation.total("y", method="replication")]

    return job


def rake(weighting, counts, frame):
    return weighting.rake(controls=counts, tol=TOLERANCE)


def calibrate(weighting, counts, frame):
    categories = {svy.Cat(name): count for name, count in counts.items()}
    return weighting.calibrate(controls=categories | {name: frame[name].sum() for name in ("x1", "x2")})


JOBS = {
    "table": table,
    "raking": lambda folder: bootstrap(folder, rake),
    "linear": lambda folder: bootstrap(folder, calibrate),
}


def main(name, folder):
    job = JOBS[name](folder)
    # The rule of seconds() in measure.R.
    times = []
    while len(times) < 3 and sum(times) < 10:
        started = time.perf_counter()
        results = job()
        times.append(time.perf_counter() - started)
    estimates = [
        {
            "term": cell.y,
            "by": cell.by[0] if cell.by else None,
            "level": cell.by_level[0] if cell.by else None,
            "estimate": cell.est,
            "se": cell.se,
            "seconds": min(times),
        }
        for result in results
        for cell in result.estimates
    ]
    pl.DataFrame(estimates).write_csv(folder / "estimates.csv")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
