//! A note on plain pseudo-random paths, which are exact on every day.

use std::f64::consts::TAU;

use serde_json::Value;

use crate::study::Figure;
use crate::support::{items, number};

const PATHS: u32 = 30_000;

/// Box and Muller's draws from Knuth's linear congruential generator.
struct Normals(u64);

impl Normals {
    fn uniform(&mut self) -> f64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 11) as f64 + 0.5) / (1u64 << 53) as f64
    }

    fn next(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (TAU * self.uniform()).cos()
    }
}

/// The request's one quarterly note. Its market has no rates and one correlation, and its assets start at 100.
pub fn note(request: &Value, seed: u64) -> Figure {
    let (note, rho) = (&request["trades"][0], number(&request["market"]["correlation"]));
    let law = |asset: &Value| {
        let own = asset["model"].get("scenarios").map_or(&asset["model"], |all| &all[0]);
        (number(&own["volatility"]), own.get("displacement").map_or(0.0, number) / 100.0)
    };
    let laws = Vec::from_iter(items(&request["market"]["assets"]).iter().map(law));
    let steps = if note["put"]["monitoring"] == "daily" { 63 } else { 1 };
    let (root_time, barrier) = ((0.25 / f64::from(steps)).sqrt(), number(&note["put"]["barrier"]));
    let (kind, has_memory, quarters) = (
        note["performance"].as_str().unwrap(),
        note["memory"] == true,
        items(&note["observations"]).len(),
    );
    let normals = &mut Normals(seed);
    let path = |_| {
        let mut levels = Vec::from_iter(laws.iter().map(|(_, displacement)| 1.0 + displacement));
        let (mut paid, mut owed, mut lowest, mut performance) = (0.0, 0.0, 1.0_f64, 1.0);
        for _ in 0..quarters {
            for _ in 0..steps {
                let common = rho.sqrt() * normals.next();
                for (level, (volatility, _)) in levels.iter_mut().zip(&laws) {
                    let deviation = volatility * root_time;
                    *level *= (deviation
                        * (common + (1.0 - rho).sqrt() * normals.next() - 0.5 * deviation))
                        .exp();
                }
                let all =
                    levels.iter().zip(&laws).map(|(level, (_, displacement))| level - displacement);
                performance = match kind {
                    "worst" => all.fold(f64::MAX, f64::min),
                    "best" => all.fold(f64::MIN, f64::max),
                    _ => all.sum::<f64>() / laws.len() as f64,
                };
                lowest = if steps == 1 { performance } else { lowest.min(performance) };
            }
            owed = 0.02 + if has_memory { owed } else { 0.0 };
            if performance >= 0.7 {
                paid += std::mem::take(&mut owed);
            }
            if performance >= 1.0 {
                return 1.0 + paid;
            }
        }
        paid + if lowest < barrier { performance } else { 1.0 }
    };
    let payments = Vec::from_iter((0..PATHS).map(path));
    let mean = payments.iter().sum::<f64>() / f64::from(PATHS);
    let squares: f64 = payments.iter().map(|own| (own - mean).powi(2)).sum();
    Figure { value: mean, error: 0.0, noise: squares.sqrt() / f64::from(PATHS) }
        .times(number(&note["notional"]))
}
