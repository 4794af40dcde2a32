"""Races with more than one factor."""

from itertools import product
from math import sqrt
from typing import Any

import numpy as np
import pyvinecopulib as vine
import QuantLib as ql

from race import Race, Work
from terms import TODAY, YEAR, black_scholes, flat, instrument, lognormal, no_smile, priced_by, quote, trade

RATE = 0.03


def spread_chain() -> Race:
    legs, rho = [(90, 0.3), (80, 0.2)], 0.75
    trades = [trade("spread", "call", strike, 365) for strike in np.linspace(0.5, 40, 1000).round(3).tolist()]
    calls, pair = list(map(instrument, trades)), [lognormal(spot, RATE, 0, level) for spot, level in legs]
    peers = {"QuantLib, Pearson": priced_by(ql.PearsonSpreadEngine(*pair, rho), calls)}
    for nodes in [10, 20]:
        engine = ql.ChoiBasketEngine(pair, ql.Matrix([[1, rho], [rho, 1]]), nodes)
        peers[f"QuantLib, Choi {nodes}"] = priced_by(engine, calls)
    assets = [{"spot": spot, "model": black_scholes(level)} for spot, level in legs]
    return Race(
        route="price/two-asset",
        request={
            "rate": RATE,
            "assets": assets,
            "copula": {"type": "gaussian", "rho": rho},
            "trades": trades,
        },
        peers=peers,
        truth=priced_by(ql.PearsonSpreadEngine(*pair, rho, 1e-12, 100_000, 10), calls)(),
        accuracy=1e-7,
    )


def copula_fit() -> Race:
    """Nine years of daily returns from Student's t. The sides must agree on the best log-likelihood."""
    days, random = 2260, np.random.default_rng(1)
    shocks = random.multivariate_normal([0, 0], [[1, 0.75], [0.75, 1]], days)
    returns = (0.01 * shocks / np.sqrt(random.chisquare(4, (days, 1)) / 4)).round(9)
    kinds = vine.families
    families = [kinds.gaussian, kinds.student, kinds.clayton, kinds.gumbel, kinds.frank]
    controls = vine.FitControlsBicop(families, num_threads=2)

    def best() -> Any:
        return vine.Bicop.from_data(np.asfortranarray(vine.to_pseudo_obs(returns)), controls).loglik()

    return Race(
        route="calibrate/copula",
        request={"observations": returns.tolist()},
        peers={"vinecopulib": best},
        truth=best(),
        accuracy=0.01,
        read=lambda answer: answer["fits"][0]["log_likelihood"],
    )


def local_volatility_quanto() -> Race:
    """One call, so that no work is shared between strikes. QuantLib gets a ladder of grids."""
    home, paid, dividend_yield, fx, rho = 0.02, 0.04, 0.01, 0.15, 0.6
    times, spots = [0.25, 1.0, 2.0], [50.0, 80.0, 100.0, 130.0, 180.0]
    rows = [[0.5, 0.35, 0.26, 0.2, 0.21], [0.45, 0.32, 0.25, 0.2, 0.2], [0.42, 0.3, 0.245, 0.205, 0.2]]
    call = trade("european", "call", 100, 730)

    # QuantLib does not hold the first row flat back to today, and sizes its grid by the Black volatility.
    surface = ql.FixedLocalVolSurface(
        TODAY, [0.0, *times], spots, np.transpose([rows[0], *rows]).tolist(), YEAR
    )
    surface.enableExtrapolation()
    process = ql.GeneralizedBlackScholesProcess(
        quote(100),
        flat(dividend_yield),
        flat(paid),
        ql.BlackVolTermStructureHandle(no_smile(0.3)),
        ql.LocalVolTermStructureHandle(surface),
    )
    # Its exchange rate is the inverse of the service's.
    quanto = ql.FdmQuantoHelper(flat(paid).currentLink(), flat(home).currentLink(), no_smile(fx), -rho, 1.0)

    def on_grid(steps: int, nodes: int, damped: int) -> Work:
        engine = ql.FdBlackScholesVanillaEngine(
            process, quanto, steps, nodes, damped, ql.FdmSchemeDesc.Douglas(), True
        )
        return priced_by(engine, [instrument(call)])

    ladder = product([100, 200, 400, 800], [800, 1600, 3200], [0, 1])
    smile = {"type": "local_volatility", "times": times, "spots": spots, "volatilities": rows}
    request = {
        "asset_rate": home,
        "payment_rate": paid,
        "asset": {"spot": 100, "dividend_yield": dividend_yield, "model": smile},
        "fx": {"spot": 1.2, "model": black_scholes(fx)},
        "dependence": {"type": "local_volatility", "rho": rho},
        "trades": [call],
    }
    return Race(
        route="price/quanto",
        request=request,
        peers={
            f"QuantLib, {grid[1]} nodes and {grid[0]} steps, {grid[2]} damped": on_grid(*grid)
            for grid in ladder
        },
        truth=on_grid(4000, 8000, 2)(),
        accuracy=1e-5,
    )


def swaption_cube() -> Race:
    curve, calendar = flat(RATE), ql.NullCalendar()
    cube = list(
        product([1, 2, 3, 5, 7, 10], [1, 2, 5, 7, 10], np.linspace(0.02, 0.038, 10).round(4).tolist())
    )
    index = ql.IborIndex(
        "yearly", ql.Period("365D"), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, YEAR, curve
    )

    def payer(expiry: int, tenor: int, strike: float) -> Any:
        dates = ql.Schedule([TODAY + 365 * (expiry + year) for year in range(tenor + 1)])
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, YEAR, dates, index, 0, YEAR)
        return ql.Swaption(swap, ql.EuropeanExercise(dates[0]))

    (slow, fast), (first, second), rho = (0.08, 0.7), (0.01, 0.012), -0.7
    swaptions, g2 = [payer(*terms) for terms in cube], ql.G2(curve, slow, first, fast, second, rho)
    covariance = [[first * first, rho * first * second], [rho * first * second, second * second]]
    model = {
        "type": "lgm",
        "kappa": [slow, fast],
        "theta": [0, 0],
        "y0": [0, 0],
        "phi": 0,
        "covariance": covariance,
    }
    trades = [
        {
            "type": "swaption",
            "side": "payer",
            "expiry": expiry,
            "tenor": tenor,
            "frequency": 1,
            "strike": strike,
        }
        for expiry, tenor, strike in cube
    ]
    return Race(
        route="price/rates",
        request={"model": model, "curve": RATE, "trades": trades},
        peers={
            f"QuantLib, G2 on {intervals} intervals": priced_by(
                ql.G2SwaptionEngine(g2, 6.5, intervals), swaptions
            )
            for intervals in [16, 32, 64, 128, 256]
        },
        truth=priced_by(ql.G2SwaptionEngine(g2, 7.5, 1000), swaptions)(),
        accuracy=1e-8,
    )


def particles() -> Race:
    """The service calibrates a local correlation and then prices. NumPy is told the correlation."""
    stocks, paths, steps, own, of_index = 10, 20_000, 50, 0.3, 0.2
    rho = (stocks * (of_index / own) ** 2 - 1) / (stocks - 1)

    def simulate() -> Any:
        random, levels, deviation = (
            np.random.default_rng(1),
            np.full((stocks, paths), 100.0),
            own / sqrt(steps),
        )
        for _ in range(steps):
            shocks = sqrt(rho) * random.standard_normal(paths) + sqrt(1 - rho) * random.standard_normal(
                levels.shape
            )
            levels *= np.exp(deviation * shocks - deviation**2 / 2)
        return (levels.mean(axis=0) - 100).clip(0).mean()

    request = {
        "rate": 0,
        "assets": stocks * [{"spot": 100, "weight": 1 / stocks, "model": black_scholes(own)}],
        "target": {"type": "index", "model": black_scholes(of_index)},
        "horizon": 1,
        "particles": paths,
        "paths": paths,
        "steps_per_year": steps,
        "trades": [trade("european", "call", 100, 365)],
    }
    return Race(
        route="price/local-correlation",
        request=request,
        peers={"NumPy, simulation alone": simulate},
        truth=ql.blackFormula(ql.Option.Call, 100, 100, of_index),
        accuracy=0.4,
        target=3,
    )
