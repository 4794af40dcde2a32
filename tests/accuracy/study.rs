//! Counting how often an error covers the truth, and by how much.

use serde_json::{Value, json};
use sklar::Problem;

use crate::support::dice::Dice;
use crate::support::*;

/// A standard error covers a miss of so many times itself, which a normal law passes 0.27% of the time.
const DEVIATIONS: f64 = 3.0;

/// No reference is surer than this share of a trade's size, so a smaller miss counts as this.
const RESOLUTION: f64 = 1e-14;

/// These say that the error cannot be trusted, or that the model is not the one that was asked for.
const DISCLAIMERS: [&str; 4] = ["few_paths", "heavy_tails", "target_not_reached", "smile_missed"];

/// A number with what is known of its error.
#[derive(Clone, Copy, Debug, Default)]
pub struct Figure {
    pub value: f64,
    /// A bound, an estimate or a bias.
    pub error: f64,
    /// A standard error.
    pub noise: f64,
}

impl Figure {
    pub fn within(value: f64, error: f64) -> Self {
        Self { value, error, noise: 0.0 }
    }

    pub fn read(value: &Value, error: &Value) -> Self {
        let (value, size) = (number(value), number(&error["value"]));
        match error["type"].as_str() {
            Some("standard_error") => {
                Self { value, error: error["bias"].as_f64().unwrap_or(0.0), noise: size }
            }
            _ => Self::within(value, size),
        }
    }

    pub fn prices(answer: &Value) -> Vec<Self> {
        let price = |result: &Value| Self::read(&result["price"], &result["error"]);
        items(&answer["results"]).iter().map(price).collect()
    }

    pub fn times(self, factor: f64) -> Self {
        let size = factor.abs();
        Self { value: self.value * factor, error: self.error * size, noise: self.noise * size }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            error: self.error + other.error,
            noise: self.noise.hypot(other.noise),
        }
    }
}

/// The prices of a request with some fields replaced.
pub fn prices_with(route: &str, request: &Value, fields: Value) -> Result<Vec<Figure>, Problem> {
    Ok(Figure::prices(&try_ask(route, &and(request, fields))?))
}

#[derive(Default)]
pub struct Study {
    /// For each number, its stated error over its miss.
    ratios: Vec<f64>,
    /// The numbers that their error did not cover, in words.
    misses: Vec<String>,
    /// The most that a miss was of what was allowed.
    worst: f64,
    /// Differences between two seeds, in their own standard error.
    scatter: Vec<f64>,
    disclaimed: usize,
    has_bounds: bool,
}

impl Study {
    /// Runs `case` so many times, prints the row, and fails unless the errors were honest.
    pub fn run(name: &str, cases: u32, case: impl Fn(&mut Dice, &mut Self) -> Result<(), Problem>) {
        let (mut dice, mut study, cases) = (Dice::new(), Self::default(), cases * scale());
        let refusals: Vec<_> =
            (0..cases).filter_map(|_| case(&mut dice, &mut study).err()).collect();
        let Self { mut ratios, misses, worst, scatter, disclaimed, has_bounds } = study;
        assert!(refusals.len() <= cases as usize / 10, "{name}: {}", refusals[0]);
        assert!(ratios.len() > disclaimed, "{name}: {disclaimed} were disclaimed");

        ratios.sort_by(f64::total_cmp);
        let (count, typical) = (ratios.len(), ratios[ratios.len() / 2]);
        let covered = 100.0 * (1.0 - misses.len() as f64 / count as f64);
        let spread = (scatter.iter().map(|z| z * z).sum::<f64>() / scatter.len() as f64).sqrt();
        let shown = if scatter.is_empty() { String::new() } else { format!("{spread:.2}") };
        misses.iter().for_each(|miss| eprintln!("{name}: {miss}"));
        println!(
            "| {name} | {count} | {covered:.2}% | {worst:.2} | {typical:.1} | {shown} | {disclaimed} | {} |",
            refusals.len()
        );

        // A short study is given room for chance, and a long one none.
        let is_short = scale() == 1;
        let allowed = if has_bounds { 0 } else { count / 100 + 2 * usize::from(is_short) };
        assert!(misses.len() <= allowed, "{name}: the errors cover {covered:.1}%");
        let loosest = if is_short { 200.0 } else { 100.0 };
        assert!(typical <= loosest, "{name}: errors are {typical:.0} times the truth");
        // The numbers of one request move together, so each request counts once.
        let leeway = 0.15 + 2.0 / f64::from(cases).sqrt();
        assert!(
            scatter.is_empty() || spread.ln().abs() < leeway,
            "{name}: the scatter is {spread:.2}"
        );
    }

    /// One number against its truth. `unit` is the size of what it is made of.
    pub fn weigh(&mut self, found: Figure, truth: Figure, unit: f64, about: impl Fn() -> String) {
        let miss = (found.value - truth.value).abs();
        let allowed = found.error + truth.error + DEVIATIONS * found.noise.hypot(truth.noise);
        if miss > allowed || miss.is_nan() {
            self.misses.push(format!("{found:?} against {truth:?}: {}", about()));
        }
        self.worst = self.worst.max(miss / allowed);
        let stated = found.error + found.noise;
        self.ratios.push(stated / miss.max(stated.min(RESOLUTION * unit)).max(f64::MIN_POSITIVE));
    }

    /// The same number from two seeds.
    pub fn note_scatter(&mut self, [first, second]: [Figure; 2]) {
        let noise = first.noise.hypot(second.noise);
        if noise > 1e-12 * first.value.abs() {
            self.scatter.push((first.value - second.value) / noise);
        }
    }

    /// Whether the answer stands by the error of the number at this place in the request.
    pub fn is_vouched(&mut self, answer: &Value, place: &str, error: &Value) -> bool {
        let is_disclaimed = items(&answer["warnings"]).iter().any(|warning| {
            let places = warning["pointers"].as_array().map_or(&[][..], Vec::as_slice);
            let is_of_trades = places.iter().any(|at| at.as_str().unwrap().starts_with("/trades/"));
            DISCLAIMERS.contains(&warning["code"].as_str().unwrap())
                && (!is_of_trades || places.contains(&json!(place)))
        });
        self.disclaimed += usize::from(is_disclaimed);
        self.has_bounds |= error["type"] == "bound";
        !is_disclaimed
    }

    /// Each price of an answer against its truth. It gives the places of those that counted.
    pub fn compare(&mut self, request: &Value, answer: &Value, truths: &[Figure]) -> Vec<usize> {
        let found = Figure::prices(answer);
        assert_eq!(found.len(), truths.len());
        let mut places: Vec<usize> = (0..found.len()).collect();
        places.retain(|&i| {
            self.is_vouched(answer, &format!("/trades/{i}"), &answer["results"][i]["error"])
        });
        for &i in &places {
            let unit = unit_of(&request["trades"][i]).max(truths[i].value.abs());
            self.weigh(found[i], truths[i], unit, || format!("trade {i} of {request}"));
        }
        places
    }

    pub fn prices(
        &mut self,
        route: &str,
        request: &Value,
        truths: &[Figure],
    ) -> Result<(), Problem> {
        self.compare(request, &try_ask(route, request)?, truths);
        Ok(())
    }

    /// The same for a simulation, which is run from two seeds. `seed` points at that field.
    pub fn sampled(
        &mut self,
        dice: &mut Dice,
        [route, seed]: [&str; 2],
        request: &Value,
        truths: &[Figure],
    ) -> Result<(), Problem> {
        let requests = [(); 2].map(|()| with(request, seed, json!(dice.draw(1..u32::MAX))));
        let answers = [try_ask(route, &requests[0])?, try_ask(route, &requests[1])?];
        for i in self.compare(&requests[0], &answers[0], truths) {
            self.note_scatter(answers.each_ref().map(|answer| Figure::prices(answer)[i]));
        }
        Ok(())
    }
}

/// The size of the numbers that make up a trade's price.
fn unit_of(trade: &Value) -> f64 {
    match trade["type"].as_str().unwrap() {
        "european" | "barrier" | "american" | "bermudan" | "basket" | "asian" => {
            number(&trade["strike"])
        }
        "spread" if trade.get("payment_delay").is_some() => 0.03,
        "spread" => 100.0,
        "one_touch" => number(&trade["payout"]),
        _ => 1.0,
    }
}

pub fn monte_carlo(request: &Value) -> Value {
    and(request, json!({"method": {"type": "monte_carlo"}}))
}

/// Settings with those of these counts that they have multiplied.
pub fn times(settings: &Value, counts: &[&str], factor: f64) -> Value {
    let mut settings = settings.clone();
    for name in counts {
        if let Some(count) = settings.get_mut(name) {
            *count = json!(factor * number(count));
        }
    }
    settings
}
