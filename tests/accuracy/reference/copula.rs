//! A spread option from the textbook distribution functions of copulas.

use serde_json::{Value, json};

use super::GAUSS;
use crate::study::Figure;
use crate::support::*;

/// C(u, v), for an Archimedean family or a kernel estimate with given bandwidths.
fn cdf(copula: &Value, u: f64, v: f64) -> f64 {
    if copula["type"] == "empirical" {
        return of_kernels(copula, [u, v]);
    }
    let theta = number(&copula["theta"]);
    let plain = |u: f64, v: f64| match copula["type"].as_str() {
        _ if u.min(v) <= 0.0 => 0.0,
        Some("clayton") => (u.powf(-theta) + v.powf(-theta) - 1.0).powf(-theta.recip()),
        Some("gumbel") => {
            (-((-u.ln()).powf(theta) + (-v.ln()).powf(theta)).powf(theta.recip())).exp()
        }
        _ => -((-theta * u).exp_m1() * (-theta * v).exp_m1() / (-theta).exp_m1()).ln_1p() / theta,
    };
    match copula["rotation"].as_u64() {
        Some(90) => v - plain(1.0 - u, v),
        Some(180) => u + v - 1.0 + plain(1.0 - u, 1.0 - v),
        Some(270) => u - plain(u, 1.0 - v),
        _ => plain(u, v),
    }
}

fn of_kernels(copula: &Value, levels: [f64; 2]) -> f64 {
    let rows = items(&copula["observations"]);
    let [first, second] = [0, 1].map(|i| {
        let width = number(&copula["bandwidths"][i]);
        let below =
            move |x: f64| rows.iter().map(move |row| normal_cdf((x - number(&row[i])) / width));
        below(super::root([-30.0, 30.0], |x| below(x).sum::<f64>() / rows.len() as f64 - levels[i]))
    });
    first.zip(second).map(|(a, b)| a * b).sum::<f64>() / rows.len() as f64
}

/// The discounted ∫ P(B < b, A > strike + b) db, with each asset's law read from its vanilla digitals.
/// The strike is not negative, and `deviation` is about that of a log price.
pub fn spread_call(request: &Value, deviation: f64) -> Figure {
    let (strike, expiry) =
        (number(&request["trades"][0]["strike"]), number(&request["trades"][0]["expiry"]));
    let discount = (-number(&request["rate"]) * expiry).exp();
    let [coarse, fine] = [20, 40].map(|panels| {
        let (scale, reach) = (0.5 * deviation, (40.0 / deviation).asinh());
        let width = 2.0 * reach / f64::from(panels);
        let node = |panel: i32, &(x, weight): &(f64, f64)| {
            let t = width * (f64::from(panel) + x) - reach;
            let level = 100.0 * (scale * t.sinh()).exp();
            (level, level * scale * t.cosh() * weight * width)
        };
        let nodes: Vec<_> = (0..panels).flat_map(|panel| GAUSS.iter().map(move |at| node(panel, at))).collect();
        let [first, second] = [(0, strike), (1, 0.0)].map(|(asset, shift)| {
            let tail = |&(level, _): &(f64, f64)| trade("digital", if level < 100.0 { "put" } else { "call" }, level + shift, expiry);
            let digitals = json!({"rate": request["rate"], "asset": request["assets"][asset], "trades": Value::from_iter(nodes.iter().map(tail))});
            crate::vanilla::finest(&digitals)
        });
        let term = |(i, &(level, weight)): (usize, &(f64, f64))| {
            let tails = [first[i].value / discount, second[i].value / discount];
            let [u, v] = if level < 100.0 { tails } else { tails.map(|tail| 1.0 - tail) };
            // Far out, the Fréchet bounds hold what rounding loses.
            let most = if level < 100.0 { v } else { tails[0] };
            let value = (v - cdf(&request["copula"], u, v)).clamp(0.0, most);
Figure::within(value, most.min(4.0 * f64::EPSILON)).times(weight)
        };
        nodes.iter().enumerate().map(term).fold(Figure::default(), Figure::plus).times(discount)
    });
    Figure::within(fine.value, (fine.value - coarse.value).abs() + fine.error + 1e-12)
}
