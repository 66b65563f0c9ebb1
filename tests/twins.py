"""Synthetic fits that differ from a given one in stated ways, and need no calibration."""

import dataclasses
import datetime as dt

import numpy as np

_IN_CURRENCY = ("strike", "bid", "ask", "price", "model_price", "width")


def with_slices(fit, change, **fields):
    slices = tuple(one._replace(**change(one)) for one in fit.slices)
    return dataclasses.replace(fit, slices=slices, **fields)


def renamed(fit, name, scale=1.0, exchange=None):
    """Another underlying, at a multiple of the price."""
    quotes = fit._quotes.assign(**{x: scale * fit._quotes.columns[x] for x in _IN_CURRENCY})
    fields = {"underlying": name, "spot": scale * fit.spot, "_quotes": quotes}
    fields["_clock"] = fit._clock | {"exchange": exchange}
    return with_slices(fit, lambda one: {"forward": scale * one.forward}, **fields)


def with_carry(fit, spot=5000.0, rate=0.04, dividend=0.01):
    def carry(one):
        forward = spot * np.exp((rate - dividend) * one.maturity)
        return {"forward": forward, "discount": np.exp(-rate * one.maturity)}

    return with_slices(fit, carry, spot=spot, _stated_spot=None)


def days_later(fit, days):
    """Each tenor keeps its law and its rates."""

    def moved(date):
        return str(dt.date.fromisoformat(date) + dt.timedelta(days))

    return with_slices(fit, lambda x: {"expiry": moved(x.expiry)}, quote_date=moved(fit.quote_date))
