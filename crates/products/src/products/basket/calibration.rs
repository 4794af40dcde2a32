//! Fits one distribution, and a volatility for each stock, to all the stocks' smiles.
//!
//! A stock's quotes depend only on its own volatility and the two shape parameters. So one pass gives all the
//! derivatives, and the normal equations have an arrowhead matrix, which is solved in linear time.

use std::iter::zip;

use crate::base::{Context, Error, Pointer, Result, parallel};
use crate::engines::smile_fit::{Comparison, Fit, Objective, by_transform, warn_of_search};
use crate::math::least_squares::{self, Linearised, Solution, Variable};
use crate::models::{Distribution, DistributionFamily, Smile, SmilePoint};

pub use super::market::check_count;

/// The logarithm of the weight of the tails, and the tilt.
const SHAPE: [(&str, Variable); 2] = [
    ("the tails", Variable { low: -12.0, high: 4.0, scale: 1.0 }),
    ("the tilt", Variable { low: -0.995, high: 0.995, scale: 1.0 }),
];
const LN_VOLATILITY: Variable = Variable { low: -12.0, high: 3.0, scale: 1.0 };

const STARTS: [[f64; 2]; 5] = [[-0.5, -0.5], [-2.0, -0.3], [-1.0, 0.4], [0.5, -0.2], [-6.0, 0.0]];

/// A descent stops at this error in volatility. If it ends above `GOOD_FIT`, a second start is tried.
const EXACT_FIT: f64 = 1e-8;
const GOOD_FIT: f64 = 1e-5;

#[derive(Clone, Copy)]
pub enum Law {
    Given(Distribution),
    Fitted(DistributionFamily),
}

pub struct Calibration {
    pub law: Law,
    /// Each stock's quotes in the order of the request, and those that count.
    pub stocks: Vec<(Vec<SmilePoint>, Smile)>,
    pub objective: Objective,
    /// The JSON pointer of the list of stocks.
    pub pointer: Pointer,
}

pub struct Calibrated {
    pub distribution: Distribution,
    pub volatilities: Vec<f64>,
    pub fit: Fit,
    pub quotes: Vec<Vec<Comparison>>,
}

impl Calibration {
    /// A point is the logarithm of each volatility, and then the shape if that is fitted.
    fn variables(&self) -> Vec<(String, Variable)> {
        let has_shape =
            matches!(self.law, Law::Fitted(family) if family != DistributionFamily::Normal);
        let volatilities = (0..self.stocks.len())
            .map(|stock| (format!("asset {stock}'s volatility"), LN_VOLATILITY));
        volatilities
            .chain(
                SHAPE
                    .into_iter()
                    .filter(|_| has_shape)
                    .map(|(name, variable)| (name.into(), variable)),
            )
            .collect()
    }

    fn distribution(&self, point: &[f64]) -> Distribution {
        match (self.law, &point[self.stocks.len()..]) {
            (Law::Given(distribution), _) => distribution,
            (Law::Fitted(family), &[ln_tails, tilt]) => family.member(ln_tails.exp(), tilt),
            (Law::Fitted(_), _) => Distribution::Normal {},
        }
    }

    pub fn run(&self, context: &Context) -> Result<Calibrated> {
        let named = self.variables();
        let variables: Vec<Variable> = named.iter().map(|&(_, variable)| variable).collect();
        let mut starts: Vec<Vec<f64>> = STARTS
            .iter()
            .map(|shape| self.start(&shape[..variables.len() - self.stocks.len()]))
            .collect();
        starts.dedup();
        let rate = |start: Vec<f64>| {
            Ok((
                self.linearised(&variables, &start, context)?
                    .map_or(f64::INFINITY, |found| found.sum_of_squares()),
                start,
            ))
        };
        let mut starts: Vec<(f64, Vec<f64>)> =
            starts.into_iter().map(rate).collect::<Result<_>>()?;
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));

        let descend = |start: &[f64]| {
            least_squares::solve(&variables, start, EXACT_FIT.powi(2), |point| {
                self.linearised(&variables, point, context)
            })
        };
        let mut best: Solution = descend(&starts[0].1)?;
        if let Some((_, start)) = starts.get(1).filter(|_| best.sum_of_squares > GOOD_FIT.powi(2)) {
            best = std::cmp::min_by(best, descend(start)?, |a, b| {
                a.sum_of_squares.total_cmp(&b.sum_of_squares)
            });
        }
        if !best.sum_of_squares.is_finite() {
            return Err(Error::invalid(
                self.pointer,
                "have quotes that no stock with a forward can meet under this law",
            ));
        }

        let distribution = self.distribution(&best.point);
        let volatilities: Vec<f64> =
            best.point[..self.stocks.len()].iter().map(|ln| ln.exp()).collect();
        let compare = |((quotes, smile), &volatility): (&(Vec<SmilePoint>, Smile), &f64)| {
            let refuse = |row: usize| {
                Error::invalid(
                    smile.pointer.at(row).at("expiry"),
                    "is too far out: the fitted stock has no forward then",
                )
            };
            let one = |(row, quote): (usize, &SmilePoint)| {
                if quote.at_expiry.expiry == 0.0 {
                    return Ok(Comparison::expired());
                }
                let scale = Some(volatility * quote.at_expiry.expiry.sqrt())
                    .filter(|&scale| scale < distribution.strip()[1])
                    .ok_or_else(|| refuse(row))?;
                Ok(by_transform(
                    distribution.transform(scale),
                    &[],
                    std::slice::from_ref(quote),
                    context,
                )?
                .swap_remove(0))
            };
            quotes.iter().enumerate().map(one).collect()
        };
        let quotes: Vec<Vec<Comparison>> =
            parallel::try_map(zip(&self.stocks, &volatilities), compare)?;
        let pairs = zip(self.stocks.iter().flat_map(|(quotes, _)| quotes), quotes.iter().flatten());
        let fit = Fit::new(
            pairs,
            self.objective,
            best.converged || best.sum_of_squares < GOOD_FIT.powi(2),
            context,
        );
        warn_of_search(
            &named,
            &best.point,
            self.stocks.iter().map(|(_, smile)| smile.distinct()).sum(),
            context,
        );
        for (stock, ((_, smile), volatility)) in zip(&self.stocks, &volatilities).enumerate() {
            if volatility * last_expiry(smile).sqrt() > 0.999 * distribution.strip()[1] {
                context.warn_at(self.pointer.at(stock), "parameter_on_bound", || "the fit stopped at the highest volatility that leaves the stock a forward under this law.".into());
            }
        }
        Ok(Calibrated { distribution, volatilities, fit, quotes })
    }

    /// Each volatility starts at the money, unless the stock would then have no forward.
    fn start(&self, shape: &[f64]) -> Vec<f64> {
        let mut point = [&vec![0.0; self.stocks.len()][..], shape].concat();
        let edge = self.distribution(&point).strip()[1];
        for (ln_volatility, (_, smile)) in zip(&mut point, &self.stocks) {
            *ln_volatility =
                smile.at_the_money().volatility.min(0.7 * edge / last_expiry(smile).sqrt()).ln();
        }
        point
    }

    fn linearised(
        &self,
        variables: &[Variable],
        point: &[f64],
        context: &Context,
    ) -> Result<Option<Linearised>> {
        let (count, distribution) = (self.stocks.len(), self.distribution(point));
        let reshaped = |index: usize| {
            let mut moved = point.to_vec();
            let step = variables[index].step_from(point[index]);
            moved[index] += step;
            (self.distribution(&moved), step)
        };
        let shapes: Vec<(Distribution, f64)> = (count..point.len()).map(reshaped).collect();
        let slices: Vec<(usize, &[SmilePoint])> = zip(0.., &self.stocks)
            .flat_map(|(stock, (_, smile))| {
                smile
                    .quotes()
                    .chunk_by(|a, b| a.at_expiry.expiry == b.at_expiry.expiry)
                    .map(move |quotes| (stock, quotes))
            })
            .collect();
        let scale = |&(stock, quotes): &(usize, &[SmilePoint])| {
            point[stock].exp() * quotes[0].at_expiry.expiry.sqrt()
        };
        if slices.iter().any(|slice| scale(slice) >= (1.0 - 1e-4) * distribution.strip()[1]) {
            return Ok(None);
        }
        let compare = |slice: &(usize, &[SmilePoint])| {
            let scale = scale(slice);
            let step = LN_VOLATILITY.step_from(point[slice.0]);
            let moved = std::iter::once((distribution.transform(scale * step.exp()), step))
                .chain(shapes.iter().map(|&(shape, step)| (shape.transform(scale), step)));
            by_transform(
                distribution.transform(scale),
                &moved.map(Some).collect::<Vec<_>>(),
                slice.1,
                context,
            )
        };
        let found: Vec<Vec<Comparison>> = parallel::try_map(slices.iter(), compare)?;

        let rows: Vec<(usize, &SmilePoint, &Comparison)> = zip(&slices, &found)
            .flat_map(|(&(stock, quotes), found)| {
                zip(quotes, found).map(move |(quote, found)| (stock, quote, found))
            })
            .collect();
        let total: f64 = rows.iter().map(|(_, quote, _)| quote.weight).sum();
        let unit = self.objective.unit(&self.stocks[0].1);
        let mut residuals = Vec::with_capacity(rows.len());
        let mut columns = vec![vec![0.0; rows.len()]; point.len()];
        for (row, (stock, quote, found)) in rows.into_iter().enumerate() {
            let factor = (quote.weight / total).sqrt() / unit;
            residuals.push(factor * found.miss(quote, self.objective));
            zip(std::iter::once(stock).chain(count..), found.slopes_of_miss(quote, self.objective))
                .for_each(|(column, slope)| columns[column][row] = factor * slope);
        }
        Ok(Some(Linearised { residuals, columns }))
    }
}

fn last_expiry(smile: &Smile) -> f64 {
    -smile.lowest(|quote| -quote.at_expiry.expiry)
}
