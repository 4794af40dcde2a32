//! `/v1/xva`

use serde_json::{Value, json};
use sklar::Problem;

use crate::study::*;
use crate::support::dice::Dice;
use crate::support::*;

const HAZARD: f64 = 0.03;
const LOSS: f64 = 0.6;

/// A request without trades, in two currencies whose rates and pair are correlated.
fn two_currencies(dice: &mut Dice) -> Value {
    let currencies = ["EUR", "USD"].map(|name| {
        let short_rate = json!({"mean_reversion": dice.between(0.0, 0.1), "volatility": dice.between(0.004, 0.01)});
        json!({"name": name, "rate": dice.between(0.02, 0.04), "short_rate": short_rate})
    });
    let [a, b, c] = [(); 3].map(|()| dice.between(-0.4, 0.4));
    json!({"valuation_date": "2027-01-13", "market": {
        "currencies": currencies,
        "fx": [and(&lognormal(1.2, dice.between(0.1, 0.2)), json!({"pair": "EURUSD"}))],
        "correlation": {"names": ["EUR", "USD", "EURUSD"], "matrix": [[1, a, b], [a, 1, c], [b, c, 1]]},
        "credits": [{"name": "C", "recovery": 1.0 - LOSS, "hazard": HAZARD}],
    }})
}

/// The CVA of `held` on one date, against the price of `priced` times the expected loss until then.
fn compare(
    dice: &mut Dice,
    study: &mut Study,
    [held, priced]: [Value; 2],
    date: &str,
) -> Result<(), Problem> {
    let market = two_currencies(dice);
    let book = try_ask("portfolio", &and(&market, json!({"trades": [priced]})))?;
    let request = and(&market, json!({"trades": [held], "netting_sets": [{"counterparty": "C"}]}));
    let mut ask = || {
        let simulation = json!({"dates": [date], "seed": dice.draw(1..u32::MAX)});
        try_ask("xva", &with(&request, "/simulation", simulation))
    };
    let answers = [ask()?, ask()?];
    let years = number(&answers[0]["netting_sets"][0]["profile"][1]["time"]);
    let truth =
        Figure::read(&book["value"], &book["error"]).times(-LOSS * (-HAZARD * years).exp_m1());
    if study.is_vouched(&answers[0], "", &answers[0]["total"]["error"]) {
        let found = answers.map(|own| Figure::read(&own["total"]["cva"], &own["total"]["error"]));
        study.weigh(found[0], truth, 100.0, || format!("{request} on {date}"));
        study.note_scatter(found);
    }
    Ok(())
}

#[test]
fn a_swap_in_either_currency() {
    Study::run("XVA, a swap before its start | its swaption's price", 60, |dice, study| {
        let year = dice.draw(2028..2036);
        let swap = json!({
            "side": dice.pick(&["payer", "receiver"]), "index": dice.pick(&["ESTR", "EURIBOR6M", "SOFR"]),
            "notional": 100, "fixed_rate": dice.between(0.025, 0.035),
            "start": format!("{year}-02-20"), "maturity": format!("{}-02-20", year + dice.draw(1..15)),
        });
        let date = format!("{year}-02-10");
        let swaption = json!({"type": "swaption", "swap": swap, "exercise_dates": [date]});
        compare(dice, study, [and(&swap, json!({"type": "swap"})), swaption], &date)
    });
}

#[test]
fn a_forward_on_a_pair() {
    Study::run("XVA, an FX forward under two random rates | a call's price", 60, |dice, study| {
        let date = format!("{}-06-15", dice.draw(2027..2032));
        let forward = json!({"type": "forward", "underlying": "EURUSD", "strike": dice.between(1.1, 1.3), "expiry": date, "quantity": 100});
        let call = and(&forward, json!({"type": "european", "option": "call"}));
        compare(dice, study, [forward, call], &date)
    });
}
