//! Bates (1996).

use super::heston::Heston;
use super::merton::Merton;
use super::parametric::{Parametric, parametric};
use super::search::SmileSummary;
use crate::base::Field;
use crate::fourier::Factor;

parametric!(Bates {
    /// Today's variance between jumps, per year: 0.04 is a volatility of 20%.
    v0: [0.0, 1e6], [0.0, 25.0], 0.005;
    /// The speed at which the variance reverts, per year.
    kappa: [0.0, 1e6], [0.0, 100.0], 0.5;
    /// The long-run variance, per year.
    theta: [0.0, 1e6], [0.0, 25.0], 0.005;
    /// The volatility of the variance, per year.
    sigma: [0.0, 1e3], [0.0, 20.0], 0.2;
    /// The correlation of the variance with the price, from -1 to 1.
    rho: [-1.0, 1.0], [-0.999, 0.999], 1.0;
    /// The mean number of jumps a year.
    intensity: [0.0, 1e6], [0.0, 50.0], 0.02;
    /// The mean of the logarithm of a jump's factor.
    jump_mean: [-100.0, 100.0], [-5.0, 5.0], 0.05;
    /// The standard deviation of the logarithm of a jump's factor.
    jump_volatility: [0.0, 10.0], [1e-3, 3.0], 0.02;
});

impl Bates {
    fn heston(&self) -> Heston {
        let Self { v0, kappa, theta, sigma, rho, .. } = *self;
        Heston { v0, kappa, theta, sigma, rho }
    }

    fn jumps(&self) -> Merton {
        let Self { intensity, jump_mean, jump_volatility, .. } = *self;
        Merton { volatility: 0.0, intensity, jump_mean, jump_volatility }
    }

    fn of(Heston { v0, kappa, theta, sigma, rho }: Heston, jumps: Merton) -> Self {
        let Merton { intensity, jump_mean, jump_volatility, .. } = jumps;
        Self { v0, kappa, theta, sigma, rho, intensity, jump_mean, jump_volatility }
    }
}

impl Parametric for Bates {
    const RUGGED: bool = true;

    fn review(&self, at: &Field) {
        self.heston().review(at);
    }

    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>> {
        self.heston().factors(expiry).into_iter().chain(self.jumps().factors(expiry)).collect()
    }

    fn volatility_level(&self) -> f64 {
        self.heston().volatility_level()
    }

    fn with_volatility_shifted(self, shift: f64) -> Self {
        Self::of(self.heston().with_volatility_shifted(shift), self.jumps())
    }

    fn starts(summary: &SmileSummary) -> Vec<Self> {
        let [calm, jumpy] = [0.8, 0.5].map(|share| summary.with_variance_times(share));
        let [along, against] =
            [calm.skew, -calm.skew].map(|skew| Heston::starts(&SmileSummary { skew, ..calm }));
        let hestons = [along[0], along[1], against[2], against[0]].into_iter().cycle();
        hestons.zip(Merton::starts(&jumpy)).map(|(heston, jumps)| Self::of(heston, jumps)).collect()
    }
}
