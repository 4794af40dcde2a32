//! Prices many strikes of one payoff for the cost of a few.
//!
//! A price is smooth in its strike, so a long chain is priced at Chebyshev points and interpolated. If the
//! interpolant's error estimate is too large, the chain is halved, down to pieces that are priced strike by strike.

use rayon::prelude::*;

use crate::base::{Context, Result};
use crate::math::Estimate;
use crate::math::chebyshev::Chebyshev;
use crate::math::simd::{Column, WIDTH};

/// With this many strikes or more, all failed interpolations together cost less than pricing each strike.
pub const LONG_CHAIN: usize = 3 * WIDTH;

/// `price(strike, tolerance)` at each of `strikes`, which must be in rising order.
pub fn prices(
    strikes: &[f64],
    tolerance: f64,
    price: &(impl Fn(f64, f64) -> Estimate + Sync),
    context: &Context,
) -> Result<Vec<Estimate>> {
    let each = |strikes: &[f64], tolerance: f64, context: &Context| -> Result<Vec<Estimate>> {
        strikes
            .par_iter()
            .map(|&strike| context.advance(1, strikes.len()).map(|()| price(strike, tolerance)))
            .collect()
    };
    let count = strikes.len();
    if count < LONG_CHAIN {
        return each(strikes, tolerance, context);
    }
    let (low, high) = (strikes[0], strikes[count - 1]);
    if low == high {
        return Ok(each(&[low], tolerance, context)?.repeat(count));
    }

    let nodes =
        each(&Chebyshev::points(low, high, WIDTH), tolerance / 16.0, &context.without_progress())?;
    let series =
        Chebyshev::through(low, high, &nodes.iter().map(|node| node.value).collect::<Vec<_>>());
    let error = series.error(nodes.iter().map(|node| node.error).fold(0.0, f64::max));
    if error <= tolerance {
        context.advance(1, 1)?;
        let values = Column::new(strikes).map(|strikes| series.at(strikes));
        return Ok(values.values().iter().map(|&value| Estimate::new(value, error)).collect());
    }
    let (lower, upper) = strikes.split_at(count / 2);
    let half =
        |strikes: &[f64]| prices(strikes, tolerance, price, &context.part(strikes.len(), count));
    let (lower, upper) = rayon::join(|| half(lower), || half(upper));
    Ok([lower?, upper?].concat())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    #[test]
    fn a_chain_with_a_kink_is_right_everywhere_and_still_saves_work() {
        let exact = |strike: f64| (-strike).exp() + (3.3 - strike).max(0.0);
        let strikes: Vec<f64> = (0..5000).map(|i| f64::from(i) / 500.0).collect();
        let calls = AtomicUsize::new(0);
        let price = |strike, _| {
            calls.fetch_add(1, Relaxed);
            Estimate::new(exact(strike), 1e-15)
        };
        let found = prices(&strikes, 1e-10, &price, &Context::default()).unwrap();
        for (&strike, found) in strikes.iter().zip(found) {
            assert!((found.value - exact(strike)).abs() <= found.error && found.error <= 1e-10);
        }
        // One fit of the whole and two at each of five halvings. Then the piece with the kink, strike by strike.
        assert!(calls.into_inner() <= 11 * WIDTH + strikes.len().div_ceil(32));
    }
}
