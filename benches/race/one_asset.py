"""Races on one stock."""

from functools import partial
from math import exp, sqrt
from typing import Any

import numpy as np
import pyfeng
import QuantLib as ql

from race import Race
from terms import black_scholes, flat, instrument, lognormal, priced_by, quote, trade

SPOT, RATE, YIELD = 138.1, 0.03, 0.01
HESTON = {"v0": 0.029, "kappa": 1.5, "theta": 0.0707, "sigma": 0.63, "rho": -0.76}
STOCK = {"spot": SPOT, "dividend_yield": YIELD, "model": {"type": "heston"} | HESTON}
EXPIRIES = [30, 61, 91, 182, 273, 365, 548, 730, 1095, 1825]

KNOCK_OUT = trade("barrier", "put", SPOT, 365) | {"barrier": 120, "direction": "down", "knock": "out"}
GRID = {"time": 100, "spot": 200, "variance": 100}


def heston(parameters: dict[str, float] = HESTON) -> Any:
    return ql.HestonModel(ql.HestonProcess(flat(RATE), flat(YIELD), quote(SPOT), *parameters.values()))


def exact_prices(trades: list[dict[str, Any]]) -> Any:
    return priced_by(ql.AnalyticHestonEngine(heston(), 1e-12, 100_000), list(map(instrument, trades)))()


def chain(kind: str, option: str, strikes: int) -> list[dict[str, Any]]:
    """At each expiry, from 2.5 deviations of a 20% volatility below the spot to 1.5 above."""
    return [
        trade(kind, option, round(SPOT * exp(0.2 * sqrt(days / 365) * score), 4), days)
        for days in EXPIRIES
        for score in np.linspace(-2.5, 1.5, strikes)
    ]


def heston_chain() -> Race:
    trades = chain("european", "call", 100)
    calls = list(map(instrument, trades))
    strikes = np.reshape([terms["strike"] for terms in trades], (len(EXPIRIES), -1))

    def by_cosines(terms: int) -> Any:
        v0, kappa, theta, sigma, rho = HESTON.values()
        model = pyfeng.HestonCos(v0, vov=sigma, rho=rho, mr=kappa, theta=theta, intr=RATE, divr=YIELD)
        model.n_cos = terms
        return np.ravel([model.price(strikes[i], SPOT, days / 365) for i, days in enumerate(EXPIRIES)])

    peers = {"QuantLib, exponential fitting": priced_by(ql.ExponentialFittingHestonEngine(heston()), calls)}
    for order in [32, 64, 144]:
        peers[f"QuantLib, Laguerre {order}"] = priced_by(ql.AnalyticHestonEngine(heston(), order), calls)
    for terms in [128, 256, 512]:
        peers[f"PyFENG, {terms} cosines"] = partial(by_cosines, terms)
    request = {"rate": RATE, "asset": STOCK, "trades": trades}
    return Race(
        route="price/vanilla", request=request, peers=peers, truth=exact_prices(trades), accuracy=1e-6
    )


def heston_calibration() -> Race:
    def quoted(terms: dict[str, Any], price: float) -> dict[str, float]:
        years, strike = terms["expiry"], terms["strike"]
        forward, discount = SPOT * exp((RATE - YIELD) * years), exp(-RATE * years)
        deviation = ql.blackFormulaImpliedStdDev(
            ql.Option.Call, strike, forward, price, discount, 0, 0.2, 1e-12
        )
        return {"expiry": years, "strike": strike, "volatility": deviation / sqrt(years)}

    trades = chain("european", "call", 10)
    quotes = list(map(quoted, trades, exact_prices(trades)))

    def fit(order: int) -> list[float]:
        model = heston({"v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 0.5, "rho": -0.5})
        engine = ql.AnalyticHestonEngine(model, order)

        def helper(expiry: float, strike: float, volatility: float) -> Any:
            life, measure = ql.Period(round(365 * expiry), ql.Days), ql.BlackCalibrationHelper.ImpliedVolError
            market = SPOT, strike, quote(volatility), flat(RATE), flat(YIELD)
            made = ql.HestonModelHelper(life, ql.NullCalendar(), *market, measure)
            made.setPricingEngine(engine)
            return made

        stop = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        model.calibrate([helper(**each) for each in quotes], ql.LevenbergMarquardt(), stop)
        return [model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()]

    return Race(
        route="calibrate/smile",
        request={"rate": RATE, "spot": SPOT, "dividend_yield": YIELD, "family": "heston", "quotes": quotes},
        peers={f"QuantLib, Laguerre {order}": partial(fit, order) for order in [32, 64]},
        truth=list(HESTON.values()),
        accuracy=1e-3,
        read=lambda answer: [answer["model"][name] for name in HESTON],
    )


def heston_barrier() -> Race:
    """The truth is the limit of finer grids, which QuantLib misses by 0.019 on this one."""
    engine = ql.FdHestonBarrierEngine(heston(), *GRID.values())
    return Race(
        route="price/path-dependent",
        request={"rate": RATE, "asset": STOCK, "trades": [KNOCK_OUT], "grid": GRID},
        peers={"QuantLib, ADI": priced_by(engine, [instrument(KNOCK_OUT)])},
        truth=0.2842,
        accuracy=0.003,
        peer_accuracy=0.03,
    )


def american_chain() -> Race:
    """QuantLib's fixed-point engine is far ahead of its trees and grids. It gets a ladder of settings."""
    trades, process = chain("american", "put", 100), lognormal(SPOT, RATE, YIELD, 0.25)
    puts = list(map(instrument, trades))
    engine, rule = ql.QdFpAmericanEngine, ql.QdFpLegendreScheme
    schemes = {"fast": engine.fastScheme(), "accurate": engine.accurateScheme()}
    for sizes in [(11, 5, 9, 41), (11, 5, 15, 41), (15, 5, 13, 81), (15, 8, 15, 81), (21, 6, 15, 41)]:
        schemes[str(sizes)] = rule(*sizes)
    finest = engine(process, engine.highPrecisionScheme(), engine.FP_A)
    return Race(
        route="price/path-dependent",
        request={"rate": RATE, "asset": STOCK | {"model": black_scholes(0.25)}, "trades": trades},
        peers={
            f"QuantLib, fixed point {name}": priced_by(engine(process, scheme), puts)
            for name, scheme in schemes.items()
        },
        truth=priced_by(finest, puts)(),
        accuracy=1e-4,
    )


def cva() -> Race:
    """The service simulates too, and gives delta and gamma. QuantLib only prices the trades today."""
    plain = [trade("european", "call", 133, 365), trade("european", "put", 138, 146)]
    parts = [
        priced_by(ql.FdHestonVanillaEngine(heston(), *GRID.values()), list(map(instrument, plain))),
        priced_by(ql.FdHestonBarrierEngine(heston(), *GRID.values()), [instrument(KNOCK_OUT)]),
    ]
    request = {
        "rate": RATE,
        "assets": [STOCK],
        "trades": [*plain, KNOCK_OUT],
        "counterparty": {"recovery": 0.4, "hazard": 0.066},
        "sensitivities": ["delta", "gamma"],
        "simulation": {"paths": 100_000, "dates": 50},
        "grid": GRID,
    }
    return Race(
        route="cva",
        request=request,
        peers={"QuantLib, ADI prices alone": lambda: sum(price for part in parts for price in part())},
        truth=21.2155,
        accuracy=0.01,
        peer_accuracy=0.05,
        target=4,
        read=lambda answer: answer["value"],
    )
