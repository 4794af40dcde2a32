//! Derivatives as the limit of difference quotients, by Ridders' (1982) extrapolation.

use super::Estimate;

/// The step is halved at most this many times, less one.
const MAX_LEVELS: usize = 16;

/// Older quotients are forgotten, so that a step too long for the function spoils nothing.
const MAX_ORDER: usize = 3;

#[derive(Clone, Copy)]
pub enum Stencil {
    /// The error of a quotient is a series in the step squared.
    Central,
    /// The error is a series in the step.
    OneSided,
}

/// The limits of `N` quotients for each of `count` functions, to the relative `tolerance` or as
/// near as their own errors allow.
///
/// `quotients(fraction, functions)` gives them for that fraction of the first step, for the
/// functions that have not yet settled.
pub fn limits<const N: usize, E>(
    count: usize,
    stencil: Stencil,
    tolerance: f64,
    mut quotients: impl FnMut(f64, &[usize]) -> Result<Vec<[Estimate; N]>, E>,
) -> Result<Vec<[Estimate; N]>, E> {
    let mut tables = vec![[Table::EMPTY; N]; count];
    let mut unsettled: Vec<usize> = (0..count).collect();
    for level in 0..MAX_LEVELS {
        for (&function, row) in
            unsettled.iter().zip(quotients(0.5f64.powi(level as i32), &unsettled)?)
        {
            for (table, quotient) in tables[function].iter_mut().zip(row) {
                table.extend(level, quotient, stencil, tolerance);
            }
        }
        unsettled.retain(|&function| !tables[function].iter().all(|table| table.settled));
        if unsettled.is_empty() {
            break;
        }
    }
    Ok(tables.iter().map(|row| row.map(|table| table.best)).collect())
}

/// The last row of a Richardson table.
#[derive(Clone, Copy)]
struct Table {
    row: [f64; MAX_ORDER + 1],
    best: Estimate,
    settled: bool,
}

impl Table {
    const EMPTY: Self = Self {
        row: [0.0; MAX_ORDER + 1],
        best: Estimate { value: f64::NAN, error: f64::INFINITY },
        settled: false,
    };

    fn extend(&mut self, level: usize, quotient: Estimate, stencil: Stencil, tolerance: f64) {
        let ratio: f64 = match stencil {
            Stencil::Central => 4.0,
            Stencil::OneSided => 2.0,
        };
        let above = self.row;
        self.row[0] = quotient.value;
        for order in 1..=level.min(MAX_ORDER) {
            let change = self.row[order - 1] - above[order - 1];
            self.row[order] = self.row[order - 1] + change / (ratio.powi(order as i32) - 1.0);
            let error = change.abs() + quotient.error;
            if error < self.best.error && !self.settled {
                self.best = Estimate::new(self.row[order], error);
            }
        }
        let floor = (tolerance * self.best.value.abs()).max(4.0 * quotient.error);
        self.settled |= self.best.error <= floor;
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    fn slope_at_zero(f: fn(f64) -> f64) -> Estimate {
        let quotient = |h: f64| Estimate::new((f(h) - f(-h)) / (2.0 * h), 1e-16 / h);
        let Ok(found) =
            limits::<1, Infallible>(1, Stencil::Central, 1e-9, |h, _| Ok(vec![[quotient(h)]]));
        found[0][0]
    }

    #[test]
    fn finds_a_slope_even_next_to_a_kink() {
        assert!((slope_at_zero(f64::exp).value - 1.0).abs() < 1e-11);
        assert!((slope_at_zero(|x| (x + 0.003).max(0.0)).value - 1.0).abs() < 1e-11);
    }

    #[test]
    fn a_jump_has_an_error_as_large_as_its_slope() {
        let slope = slope_at_zero(f64::signum);
        assert!(slope.error > 0.1 * slope.value);
    }
}
