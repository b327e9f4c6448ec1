"""Prophet with its defaults, for `benchmarks.daily`."""

import pandas as pd
from prophet import Prophet
from work import serve


def forecast(start, values, steps, country):
    model = Prophet(interval_width=0.95)
    if country:
        model.add_country_holidays(country)
    model.fit(pd.DataFrame({"ds": pd.date_range(start, periods=len(values)), "y": values}))
    table = model.predict(model.make_future_dataframe(steps, include_history=False))
    return {
        "forecast": list(table["yhat"]),
        "lower": list(table["yhat_lower"]),
        "upper": list(table["yhat_upper"]),
    }


if __name__ == "__main__":
    serve(globals())
