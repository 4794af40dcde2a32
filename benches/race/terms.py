"""Markets and trades, written for QuantLib and for the service. Days are 365 to a year."""

from typing import Any

import QuantLib as ql

from race import Work

TODAY, YEAR = ql.Date(2, ql.January, 2026), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}


def quote(value: float) -> Any:
    return ql.QuoteHandle(ql.SimpleQuote(value))


def flat(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, YEAR))


def no_smile(volatility: float) -> Any:
    return ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, YEAR)


def lognormal(spot: float, rate: float, dividend_yield: float, volatility: float) -> Any:
    surface = ql.BlackVolTermStructureHandle(no_smile(volatility))
    return ql.BlackScholesMertonProcess(quote(spot), flat(dividend_yield), flat(rate), surface)


def black_scholes(volatility: float) -> dict[str, Any]:
    return {"type": "black_scholes", "volatility": volatility}


def trade(kind: str, option: str, strike: float, days: int) -> dict[str, Any]:
    return {"type": kind, "option": option, "strike": strike, "expiry": days / 365}


def instrument(terms: dict[str, Any]) -> Any:
    """QuantLib's form of one of the service's trades. A barrier is down and out."""
    payoff = ql.PlainVanillaPayoff(SIDES[terms["option"]], terms["strike"])
    last = TODAY + round(365 * terms["expiry"])
    match terms["type"]:
        case "american":
            return ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, last))
        case "barrier":
            return ql.BarrierOption(
                ql.Barrier.DownOut, terms["barrier"], 0, payoff, ql.EuropeanExercise(last)
            )
        case "spread":
            return ql.BasketOption(ql.SpreadBasketPayoff(payoff), ql.EuropeanExercise(last))
        case _:
            return ql.VanillaOption(payoff, ql.EuropeanExercise(last))


def priced_by(engine: Any, instruments: list[Any]) -> Work:
    """Building the instruments is not timed. Setting the engine drops their cached prices."""

    def price(held: Any) -> Any:
        held.setPricingEngine(engine)
        return held.NPV()

    return lambda: [price(held) for held in instruments]
