//! The market's smile against the fitted one.

use std::iter::zip;

use serde_json::Value;

use super::{Exchange, View, asset_name, grouped, items, number, shown_time, text, trades};
use crate::base::Shown;
use crate::report::{Axis, Figure, Mark, Panel, Record, Series};

/// A basket's figure has a panel for each of its first stocks.
const MOST_PANELS: usize = 6;

pub const SMILE_FIT: View = View {
    name: "quotes",
    records: |exchange| {
        let quotes = items(&exchange.answer["quotes"]).iter();
        exchange.rows(quotes.map(|quote| Record::default().with("", quote)))
    },
    list: Some("quotes"),
    figure: |exchange| {
        let Exchange { answer, .. } = exchange;
        let x = if exchange.asked("annuity").is_null() {
            Axis::plain("Strike", "price units")
        } else {
            Axis::percent("Strike")
        };
        let y = volatility_axis(exchange);
        let (quotes, family) = (by_expiry(&answer["quotes"]), text(&answer["model"]["type"]));
        let panels = [smiles(Panel::new(LEGEND, x.clone(), y), &quotes), misses(x, &quotes)];
        Figure::new(format!("Market against the fitted {family} smile"), panels)
            .noting(quality(answer))
    },
};

pub const BASKET_FIT: View = View {
    name: "quotes",
    records: |exchange| {
        let stocks = items(&exchange.answer["quotes"]).iter().enumerate();
        let records = stocks.flat_map(|(place, quotes)| {
            let stock = Record::default()
                .with("asset", &asset_name(&exchange.answer["assets"], place).into());
            items(quotes).iter().map(move |quote| stock.clone().with("", quote))
        });
        exchange.rows(records)
    },
    list: None,
    figure: |Exchange { answer, .. }| {
        let stocks = items(&answer["quotes"]);
        let panels = stocks.iter().enumerate().take(MOST_PANELS).map(|(place, quotes)| {
            let title = format!("{}. {LEGEND}", asset_name(&answer["assets"], place));
            smiles(
                Panel::new(
                    title,
                    Axis::plain("Strike", "price units"),
                    Axis::percent("Implied volatility"),
                ),
                &by_expiry(quotes),
            )
        });
        let title =
            format!("Market against the fitted {} smiles", text(&answer["distribution"]["type"]));
        let shown = format!("{} of {} stocks.", stocks.len().min(MOST_PANELS), stocks.len());
        Figure::new(title, panels).noting(format!("{shown} {}", quality(answer)))
    },
};

pub const RATES_FIT: View = View {
    name: "quotes",
    records: |exchange| {
        let record = |(quote, fitted): (&Value, _)| {
            Record::default().with("", &quote["trade"]).omitting(fitted, &["id"])
        };
        zip(items(&exchange.asked("quotes")), items(&exchange.answer["quotes"]))
            .map(record)
            .collect()
    },
    list: Some("quotes"),
    figure: |exchange| {
        let asked = exchange.asked("quotes");
        let answer = &exchange.answer;
        let quotes = zip(items(&asked), items(&answer["quotes"]));
        let quotes = grouped(
            quotes.map(|(quote, fitted)| {
                // Both sides of the money are one smile.
                let kind = trades::kind(&quote["trade"]).replace("floor", "cap");
                let smile = kind.replace(" payer", "").replace(" receiver", "");
                Fitted::new(smile, &quote["trade"], fitted)
            }),
            Fitted::smile,
        );
        let x = Axis::percent("Strike");
        let panels = [
            smiles(Panel::new(LEGEND, x.clone(), Axis::basis_points("Normal volatility")), &quotes),
            misses(x, &quotes),
        ];
        Figure::new(
            format!("Market against the fitted {} model", text(&answer["model"]["type"])),
            panels,
        )
        .noting(quality(answer))
    },
};

pub const LEGEND: &str = "Dots: market. Lines: model";

pub struct Fitted {
    smile: String,
    strike: f64,
    market: f64,
    model: f64,
}

impl Fitted {
    fn new(smile: String, terms: &Value, fitted: &Value) -> Self {
        // A quote that was left out has a volatility of 0.
        let market =
            fitted["market_volatility"].as_f64().filter(|&market| market > 0.0).unwrap_or(f64::NAN);
        Self {
            smile,
            strike: number(&terms["strike"]),
            market,
            model: number(&fitted["model_volatility"]),
        }
    }

    fn smile(&self) -> String {
        self.smile.clone()
    }
}

pub fn by_expiry(quotes: &Value) -> Vec<(String, Vec<Fitted>)> {
    let mut quotes: Vec<&Value> = items(quotes).iter().collect();
    quotes.sort_by(|a, b| number(&a["expiry"]).total_cmp(&number(&b["expiry"])));
    grouped(
        quotes.into_iter().map(|quote| Fitted::new(shown_time(&quote["expiry"]), quote, quote)),
        Fitted::smile,
    )
}

pub fn smiles(panel: Panel, smiles: &[(String, Vec<Fitted>)]) -> Panel {
    panel.with(smiles.iter().enumerate().flat_map(|(colour, (name, quotes))| {
        let market = Series::new(
            "",
            Mark::Dots,
            colour,
            quotes.iter().map(|quote| [quote.strike, quote.market]),
        );
        [
            market,
            Series::new(
                name,
                Mark::Line,
                colour,
                quotes.iter().map(|quote| [quote.strike, quote.model]),
            ),
        ]
    }))
}

fn misses(x: Axis, smiles: &[(String, Vec<Fitted>)]) -> Panel {
    let series = smiles.iter().enumerate().map(|(colour, (name, quotes))| {
        Series::new(
            name,
            Mark::Beads,
            colour,
            quotes.iter().map(|quote| [quote.strike, quote.model - quote.market]),
        )
    });
    Panel::new("Model less market", x, Axis::basis_points("Volatility")).with(series)
}

pub fn volatility_axis(exchange: &Exchange) -> Axis {
    match (exchange.asked("convention") == "normal", exchange.asked("forward").is_null()) {
        (true, false) => Axis::basis_points("Normal volatility"),
        (true, true) => Axis::plain("Normal volatility", "price units"),
        (false, _) => Axis::percent("Implied volatility"),
    }
}

pub fn quality(answer: &Value) -> String {
    let (factor, unit) = if answer["objective"] == "price" {
        (1.0, "in the measure of the price objective")
    } else {
        (1e4, "bp of volatility")
    };
    let [typical, largest] = ["rmse", "max_error"]
        .map(|name| Shown::to_digits(factor * number(&answer["fit"][name]), 3));
    format!("The root mean square miss is {typical} and the largest {largest} {unit}.")
}
