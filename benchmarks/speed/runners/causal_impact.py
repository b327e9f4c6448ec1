"""pycausalimpact with its defaults and the series' season, for `benchmarks.impact`."""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd
from causalimpact import CausalImpact


def predicted_total(rows, past, period):
    """Its predicted total after the start, the 95% limits, and the processor time."""
    table = pd.DataFrame(rows)
    seasons = [{"period": period}] if period > 1 else []
    began = time.process_time()
    try:
        found = CausalImpact(table, [0, past - 1], [past, len(table) - 1], nseasons=seasons)
        totals = found.summary_data["cumulative"]
        limits = list(totals[["predicted", "predicted_lower", "predicted_upper"]])
    except (ValueError, np.linalg.LinAlgError):
        limits = [np.nan] * 3
    return [*limits, time.process_time() - began]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.random.seed(1)
    print(json.dumps([predicted_total(*case) for case in json.load(sys.stdin)]))
