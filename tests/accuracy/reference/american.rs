//! An American put under Black-Scholes, by Kim's (1990) equation in its value-matching form.

use std::f64::consts::{FRAC_PI_2, PI};

use super::integral;
use crate::study::Figure;
use crate::support::{black, normal_cdf};

#[derive(Clone, Copy)]
pub struct Put {
    pub rate: f64,
    pub paid: f64,
    pub volatility: f64,
    pub expiry: f64,
}

impl Put {
    /// For a strike of 1, with the distance from a solution on two thirds of the dates.
    pub fn prices<const N: usize>(self, spots: [f64; N]) -> [Figure; N] {
        let boundaries = [32, 48].map(|dates| self.boundary(dates));
        spots.map(|spot| {
            let [coarse, fine] = boundaries.each_ref().map(|squares| self.price(squares, spot));
            Figure::within(fine, (fine - coarse).abs() + 1e-14)
        })
    }

    fn start(self) -> f64 {
        (self.rate / self.paid).min(1.0)
    }

    /// Chebyshev points in the root of the time left.
    fn root(self, i: usize, dates: usize) -> f64 {
        0.5 * self.expiry.sqrt() * (1.0 - (PI * i as f64 / dates as f64).cos())
    }

    /// The boundary, from the squares of its logarithm at pairs of root and value.
    fn at(self, squares: &[[f64; 2]], time: f64) -> f64 {
        let (mut above, mut below) = (0.0, 0.0);
        for (i, [root, square]) in squares.iter().enumerate() {
            let share = if i == 0 || i + 1 == squares.len() { 0.5 } else { 1.0 };
            let weight = if i % 2 == 0 { share } else { -share } / (time.sqrt() - root + 1e-200);
            (above, below) = (above + weight * square, below + weight);
        }
        self.start() * (-(above / below).max(0.0).sqrt()).exp()
    }

    /// The present value of a flow at `rate` while the spot is below the boundary. `side` is -1 for
    /// cash and 1 for the asset.
    fn flow(self, squares: &[[f64; 2]], left: f64, spot: f64, side: f64, panels: u32) -> f64 {
        let rate = if side > 0.0 { self.paid } else { self.rate };
        integral([0.0, FRAC_PI_2], panels, |angle| {
            let wait = left * angle.cos().powi(2);
            let chance = normal_cdf(-self.score(spot / self.at(squares, left - wait), wait, side));
            rate * (-rate * wait).exp() * chance * left * (2.0 * angle).sin()
        })
    }

    fn score(self, ratio: f64, time: f64, side: f64) -> f64 {
        let deviation = self.volatility * time.sqrt();
        (ratio.ln() + (self.rate - self.paid) * time) / deviation + 0.5 * side * deviation
    }

    fn boundary(self, dates: usize) -> Vec<[f64; 2]> {
        let roots = (0..=dates).map(|i| self.root(i, dates));
        let mut squares: Vec<_> =
            roots.map(|root| [root, (self.volatility * root).powi(2)]).collect();
        for _ in 0..80 {
            let next = |&[root, square]: &[f64; 2]| {
                let (left, level) = (root * root, self.start() * (-square.sqrt()).exp());
                let kept = |side: f64, rate: f64| {
                    let last = (-rate * left).exp() * normal_cdf(-self.score(level, left, side));
                    1.0 - last - self.flow(&squares, left, level, side, 2)
                };
                let level = kept(-1.0, self.rate) / kept(1.0, self.paid);
                [root, if root == 0.0 { 0.0 } else { (level / self.start()).ln().powi(2) }]
            };
            squares = squares.iter().map(next).collect();
        }
        squares
    }

    fn price(self, squares: &[[f64; 2]], spot: f64) -> f64 {
        let Self { rate, paid, volatility, expiry } = self;
        if spot <= self.at(squares, expiry) {
            return 1.0 - spot;
        }
        let [forward, strike] = [spot * (-paid * expiry).exp(), (-rate * expiry).exp()];
        black(-1.0, forward, strike, volatility * expiry.sqrt())
            + self.flow(squares, expiry, spot, -1.0, 200)
            - spot * self.flow(squares, expiry, spot, 1.0, 200)
    }
}
