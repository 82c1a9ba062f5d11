"""Forecasts without images, through flarepipe's commands, beside NOAA's and those of Leka et al. (2019).

Run it from the checkout: python -m benchmarks.forecast [disk] [leka] [regions] [june] [speed]
The real files are in FLAREPIPE_TEST_DATA; see tests/README.md. Classes are operational, as NOAA's were.
"""

import csv
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from tests.standin.swpc import july_2026, serving

DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", "../shared/data"))
REGIONS, FLARES = DATA / "forecasts/regions_2010_2019.csv", DATA / "forecasts/flares_2010_2019.csv"
LISTS = ("--regions", REGIONS, "--catalog", FLARES)
ROTATION = 27  # days in a block of the bootstrap, since activity lasts for weeks


def flarepipe(*words):
    line = [sys.executable, "-m", "flarepipe", *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def import_rows(rows, work):
    with (work / "samples.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    flarepipe("import", work / "samples.csv", *LISTS, "--horizon", 24, "--workdir", work)


def whole_disk(work, is_training_year, first, last):
    """Each day's whole-disk chances in the years from `first` to `last`, by a model of other years."""
    import_rows([row for row in rows_of(REGIONS) if is_training_year(int(row["time"][:4]))], work)
    flarepipe("fit", "--covariates", "history,spots", "--workdir", work)
    period = ("--time", f"{first}-01-01", "--until", f"{last}-12-31")
    days = json.loads(flarepipe("predict", *period, *LISTS, "--json", "--workdir", work))["days"]
    return {
        d["forecast_time"][:10]: d["whole_disk"] for d in days if d["whole_disk"]["scope"] == "whole disk"
    }


def scores(chance, event):
    """AUC, and Brier skill against the period's own rate."""
    return np.array([roc_auc_score(event, chance), 1 - np.mean((chance - event) ** 2) / np.var(event)])


def gain(ours, theirs, event):
    """Our scores less theirs, with 95% intervals by a moving-block bootstrap."""
    rng, gains = np.random.default_rng(0), []
    while len(gains) < 1000:
        starts = rng.integers(len(event) - ROTATION + 1, size=len(event) // ROTATION)
        days = (starts[:, None] + np.arange(ROTATION)).ravel()
        if event[days].any():
            gains.append(scores(ours[days], event[days]) - scores(theirs[days], event[days]))
    bounds = np.percentile(gains, [2.5, 97.5], axis=0)
    parts = zip(scores(ours, event) - scores(theirs, event), *bounds, strict=True)
    return " / ".join("{:+.3f} ({:+.3f} to {:+.3f})".format(*part) for part in parts)


def show(name, chance, event, more=""):
    auc, skill = scores(chance, event)
    print(
        f"  {name:10} {auc:.3f} / {skill:6.3f}, mean {chance.mean() / event.mean():.2f} of the rate  {more}"
    )


def disk(work):
    ours = {}
    for year in range(2010, 2020):
        ours |= whole_disk(work, year.__ne__, year, year)
    noaa = {row["day"]: row["m_or_above"] for row in rows_of(DATA / "forecasts/noaa_issued_2010_2019.csv")}
    days = [day for day in sorted(ours) if noaa.get(day)]
    flared = {row["peak_time"][:10] for row in rows_of(FLARES) if row["class"][0] in "MX"}
    event = np.array([day in flared for day in days])
    mine, theirs = np.array([(ours[day]["p_m_or_above"], float(noaa[day])) for day in days]).T
    print(f"M or above on {len(days):,} days, {event.sum()} with a flare; each year held out")
    show("NOAA", theirs, event)
    show("flarepipe", mine, event, f"gain {gain(mine, theirs, event)}")


def leka(work):
    ours = whole_disk(work, lambda year: year < 2016, 2016, 2017)
    methods = defaultdict(list)
    for row in rows_of(DATA / "forecasts/leka2019_2016_2017.csv"):
        methods[row["method"]].append(row)
    for name, outcome in (("c_or_above", "event_c"), ("m_or_above", "event_m")):
        event = np.array([row[outcome] == "1" for row in methods["NOAA"]])
        mine = np.array([ours[row["day"]][f"p_{name}"] for row in methods["NOAA"]])
        print(f"{name} on {len(event)} days, {event.sum()} with a flare; fitted on 2010-2015")
        show("flarepipe", mine, event)
        issued = {
            method: np.array([float(row[name] or "nan") for row in rows]) for method, rows in methods.items()
        }
        for method, theirs in issued.items():
            if (given := theirs >= 0).any():  # on the days on which it gave a forecast
                more = f"{given.sum()} days, our gain {gain(mine[given], theirs[given], event[given])}"
                show(method, theirs[given], event[given], more)


def regions(work):
    days = [row for row in rows_of(REGIONS) if abs(int(row["lon"])) <= 60]
    patches = {}
    for row in rows_of(DATA / "forecasts/sharp_daily.csv"):
        keywords = {name: value for name, value in row.items() if name.isupper()}
        for noaa in row["noaa_ars"].replace(",", " ").split():
            patches.setdefault((row["day"], noaa), keywords)
    import_rows(
        [row | patches[key] for row in days if (key := (row["time"][:10], row["noaa"])) in patches], work
    )
    models = "history,spots,sharp,history+spots,history+sharp,history+sharp+spots"
    flarepipe("evaluate", "--split", "region", "--models", models, "--jobs", 1, "--workdir", work)
    found = defaultdict(dict)
    for row in rows_of(work / "scores/scores.csv"):
        if row["part"] == "test" and row["mean"]:
            found[row["model"]][row["metric"]] = float(row["mean"])
    print(f"{len(rows_of(work / 'samples.csv')):,} region-days within 60°; C or above, and M or above")
    for model, values in found.items():
        print(
            "  {:20} {auc_c:.3f} / {brier_skill_c:6.3f}   {auc:.3f} / {brier_skill:6.3f}".format(
                model, **values
            )
        )


def june(work):
    """The built-in model beside NOAA's chances for each region, on the days of SWPC's real replies."""
    events = DATA / "swpc/edited_events_20260701.json"
    lists = ("--regions", DATA / "swpc/solar_regions_20260703.json", "--catalog", events)
    period = ("--time", "2026-06-09", "--until", "2026-06-30")
    days = json.loads(flarepipe("predict", "--model", "builtin", *period, *lists, "--json"))["days"]
    rows = [row for day in days for row in day["predictions"]]
    flares = list(csv.DictReader(flarepipe("catalog", events).splitlines()))
    for name, letters in (("p_c_or_above", "CMX"), ("p_m_or_above", "MX")):
        flared = {(f["peak_time"][:10], f["noaa"]) for f in flares if f["goes_class"][0] in letters}
        event = np.array([(row["forecast_time"][:10], row["noaa"]) in flared for row in rows])
        print(f"{name} on {len(rows)} region-days of June 2026, {event.sum()} with a flare")
        for title, key in (("NOAA", f"noaa_{name}"), ("flarepipe", name)):
            show(title, np.array([row[key] for row in rows]), event)


def speed(work):
    def timed(title, limit, *flags):
        runs = []
        for _ in range(3):
            used, started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
            flarepipe("predict", "--model", "builtin", *flags, "--workdir", work)
            runs.append(
                (time.perf_counter() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used)
            )
        print(
            "  {}: {:.2f} s, {:.2f} s of CPU; the limit is {} s".format(title, *np.min(runs, axis=0), limit)
        )

    with serving(july_2026(DATA)) as swpc:
        timed("--time latest on loopback", 3, "--time", "latest", "--swpc-url", swpc.url)
    timed("five years from files", 60, "--time", "2011-01-01", "--until", "2015-12-31", *LISTS, "--json")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (disk, leka, regions, june, speed)}
    for chosen in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"== {chosen} ==", flush=True)
            parts[chosen](Path(scratch))
