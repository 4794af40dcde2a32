//! A European under a local volatility, by Crank and Nicolson's scheme on the backward equation.

use serde_json::Value;

use super::sign;
use crate::study::Figure;
use crate::support::{items, number};

/// Linear between the nodes, and flat outside.
fn interpolate(nodes: &Value, at: f64, value: impl Fn(usize) -> f64) -> f64 {
    let nodes = items(nodes);
    let next = nodes.partition_point(|node| number(node) < at).clamp(1, nodes.len() - 1);
    let [low, high] = [next - 1, next].map(|i| number(&nodes[i]));
    let share = ((at - low) / (high - low)).clamp(0.0, 1.0);
    (1.0 - share) * value(next - 1) + share * value(next)
}

/// Undiscounted, when the asset grows at `growth` + `pull` × its volatility.
pub fn price(asset: &Value, growth: f64, pull: f64, trade: &Value) -> Figure {
    let [coarse, fine] = [2, 4].map(|fineness| solve(asset, growth, pull, trade, fineness));
    Figure::within(fine + (fine - coarse) / 3.0, 0.05 * (fine - coarse).abs())
}

fn solve(asset: &Value, growth: f64, pull: f64, trade: &Value, fineness: usize) -> f64 {
    let (model, expiry, side) = (&asset["model"], number(&trade["expiry"]), sign(trade));
    let (spot, strike) = (number(&asset["spot"]), number(&trade["strike"]));
    let (half, steps) = (1500 * fineness, 200 * fineness);
    let gap = 14.0 * number(&model["volatilities"][0][2]) * expiry.sqrt() / half as f64;
    // The strike is on a node.
    let place = |i: usize| strike * (gap * (i as f64 - half as f64)).exp();
    let payoff = |i: usize| match trade["type"].as_str() {
        Some("digital") if i == half => 0.5,
        Some("digital") => f64::from(side * (place(i) - strike) > 0.0),
        _ => (side * (place(i) - strike)).max(0.0),
    };
    let rows: Vec<Vec<f64>> = (items(&model["volatilities"]).iter())
        .map(|row| {
            (0..=2 * half)
                .map(|i| interpolate(&model["spots"], place(i), |j| number(&row[j])))
                .collect()
        })
        .collect();
    let mut values: Vec<f64> = (0..=2 * half).map(payoff).collect();
    let mut swept = vec![[0.0; 2]; values.len()];
    let time = |step: usize| expiry * (step as f64 / steps as f64).powi(2);
    for step in 0..steps {
        let (length, middle) =
            (time(step + 1) - time(step), expiry - 0.5 * (time(step) + time(step + 1)));
        let later = interpolate(&model["times"], middle, |row| row as f64);
        // Implicit at first, which damps the payoff's kink.
        let implicit = if step < 8 { 1.0 } else { 0.5 };
        swept[0] = [0.0, values[0]];
        for i in 1..2 * half {
            let volatility = (1.0 - later) * rows[0][i] + later * rows[1][i];
            let spread = 0.5 * length * (volatility / gap).powi(2);
            let carry = 0.5 * length * (growth + volatility * (pull - 0.5 * volatility)) / gap;
            let [down, up] = [spread - carry, spread + carry];
            let change = down * (values[i - 1] - values[i]) + up * (values[i + 1] - values[i]);
            let pivot = 1.0 + implicit * (down + up - down * swept[i - 1][0]);
            let known = values[i] + (1.0 - implicit) * change + implicit * down * swept[i - 1][1];
            swept[i] = [implicit * up / pivot, known / pivot];
        }
        for i in (1..2 * half).rev() {
            values[i] = swept[i][1] + swept[i][0] * values[i + 1];
        }
    }
    let at = half as f64 + (spot / strike).ln() / gap;
    let near = at as usize - 1..at as usize + 3;
    let weight = |i: usize| {
        near.clone()
            .filter(|&j| j != i)
            .map(|j| (at - j as f64) / (i as f64 - j as f64))
            .product::<f64>()
    };
    near.clone().map(|i| weight(i) * values[i]).sum()
}
