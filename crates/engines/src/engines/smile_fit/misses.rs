//! How far a model is from each quote, and how that changes with its parameters.

use std::iter::zip;
use std::sync::Arc;

use rayon::prelude::*;

use super::Objective;
use crate::base::{Context, Result};
use crate::engines::trade::in_request_order;
use crate::fourier::{Effort, Inversion, Inverted, Payout, Target, Transform};
use crate::math::complex::Complexes;
use crate::math::least_squares::{Linearised, Variable, sum_of_squares};
use crate::math::{Estimate, rising_order};
use crate::models::{Dynamics, Formula, Pricing, Search, Smile, SmilePoint, quoting};
use crate::quotes::{Claim, Convention, OptionType, black};

/// The bound on a Fourier price during a fit, as a share of the price. Its error is far less.
const RELATIVE_TOLERANCE: f64 = 3e-8;

/// The total deviation at which Black's price is at its upper limit, to rounding.
const ENDLESS_DEVIATION: f64 = 20.0;

/// The model at one quote.
pub struct Comparison {
    /// The undiscounted price out of the money.
    pub time_value: f64,
    /// The Black volatility of that price, or as `Err` the nearest volatility that can be resolved.
    volatility: Result<f64, f64>,
    /// The derivatives of the time value with respect to the variables, if the pricing produced them.
    slopes: Vec<f64>,
}

impl Comparison {
    pub fn expired() -> Self {
        Self { time_value: 0.0, volatility: Err(0.0), slopes: Vec::new() }
    }

    fn of_price(price: Estimate, quote: &SmilePoint) -> Self {
        let SmilePoint { at_expiry, strike, .. } = *quote;
        let of = |price: f64| black::volatility(price, at_expiry.forward, strike, at_expiry.expiry);
        let most = strike.min(at_expiry.forward);
        let endless = ENDLESS_DEVIATION / at_expiry.expiry.sqrt();
        let volatility = if price.value >= most - 100.0 * price.error {
            Err(endless)
        } else if price.value > 100.0 * price.error {
            of(price.value).ok_or(0.0)
        } else {
            Err(of(price.value + price.error).unwrap_or(0.0))
        };
        Self { time_value: price.value, volatility, slopes: Vec::new() }
    }

    pub fn model_volatility(&self) -> Option<f64> {
        self.volatility.ok()
    }

    /// The model's value minus the quote's, in the unit of the objective.
    pub fn miss(&self, quote: &SmilePoint, objective: Objective) -> f64 {
        match objective {
            Objective::Volatility => {
                self.volatility.unwrap_or_else(|nearest| nearest) - quote.volatility
            }
            Objective::Price => quote.at_expiry.discount * (self.time_value - quote.time_value()),
        }
    }

    /// The derivatives of [`Self::miss`] with respect to the variables, if the pricing produced any.
    pub fn slopes_of_miss(
        &self,
        quote: &SmilePoint,
        objective: Objective,
    ) -> impl Iterator<Item = f64> {
        let leverage = match (objective, self.volatility) {
            (Objective::Price, _) => quote.at_expiry.discount,
            (_, Ok(volatility)) => {
                1.0 / Convention::Black.time_value(volatility, quote.strike, &quote.at_expiry).vega
            }
            (_, Err(_)) => 0.0,
        };
        self.slopes.iter().map(move |slope| {
            Some(leverage * slope).filter(|slope| slope.is_finite()).unwrap_or(0.0)
        })
    }
}

/// Compares a model with quotes, which may be in any order.
pub fn compare(
    model: &dyn Dynamics,
    quotes: &[SmilePoint],
    context: &Context,
) -> Result<Vec<Comparison>> {
    let indices = rising_order(quotes, |quote| quote.at_expiry.expiry);
    let sorted: Vec<SmilePoint> = indices.iter().map(|&index| quotes[index]).collect();
    let (expired, live) =
        sorted.split_at(sorted.partition_point(|quote| quote.at_expiry.expiry == 0.0));
    let mut found: Vec<Comparison> = expired.iter().map(|_| Comparison::expired()).collect();
    found.extend(compare_sorted(model, &[], live, context)?);
    Ok(in_request_order(indices, found))
}

/// The model with one variable bumped, and the step. `None` if the variable is fixed or the bump leaves the family.
type Neighbour = Option<(Arc<dyn Dynamics>, f64)>;

fn compare_sorted(
    model: &dyn Dynamics,
    neighbours: &[Neighbour],
    quotes: &[SmilePoint],
    context: &Context,
) -> Result<Vec<Comparison>> {
    context.poll()?;
    let expiries = || quotes.par_chunk_by(|a, b| a.at_expiry.expiry == b.at_expiry.expiry);
    match model.pricing() {
        Pricing::Formula(formula) => {
            Ok(quotes.iter().map(|quote| by_formula(formula, quote)).collect())
        }
        Pricing::Quadrature(_) | Pricing::Grid(_) => {
            let found = expiries().map(|quotes| {
                let strikes: Vec<f64> = quotes.iter().map(|quote| quote.strike).collect();
                let prices = quoting::time_values(model, &quotes[0].at_expiry, &strikes, context)?;
                Ok(zip(prices, quotes)
                    .map(|(price, quote)| Comparison::of_price(price, quote))
                    .collect())
            });
            Ok(found.collect::<Result<Vec<Vec<_>>>>()?.into_iter().flatten().collect())
        }
        Pricing::Fourier(model) => {
            let found = expiries().map(|quotes| {
                let expiry = quotes[0].at_expiry.expiry;
                let moved = |neighbour: &Neighbour| {
                    let (model, step) = neighbour.as_ref()?;
                    Some((model.characteristic()?.transform(expiry, 0.0), *step))
                };
                by_transform(
                    model.transform(expiry, 0.0),
                    &neighbours.iter().map(moved).collect::<Vec<_>>(),
                    quotes,
                    context,
                )
            });
            Ok(found.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
        }
    }
}

fn out_of_the_money(quote: &SmilePoint) -> OptionType {
    OptionType::out_of_the_money(quote.at_expiry.forward, quote.strike)
}

fn by_formula(formula: &dyn Formula, quote: &SmilePoint) -> Comparison {
    let price = formula
        .value(Claim::european(out_of_the_money(quote), quote.strike), &quote.at_expiry)
        .price;
    match formula.black_volatility(quote.strike, &quote.at_expiry) {
        Some(volatility) => {
            Comparison { time_value: price.value, volatility: Ok(volatility), slopes: Vec::new() }
        }
        None => Comparison::of_price(price, quote),
    }
}

/// The gradient is taken under the integral, as ∂ ln M times the integrand. So it shares the price's
/// contour and exponentials, and has none of the noise of moving to another contour.
///
/// The quotes are of one expiry, and `moved` has the law with each variable moved by a step.
pub fn by_transform(
    transform: Transform,
    moved: &[Option<(Transform, f64)>],
    quotes: &[SmilePoint],
    context: &Context,
) -> Result<Vec<Comparison>> {
    let Some(inversion) = Inversion::new(transform, &quotes[0].at_expiry) else {
        return Ok(quotes
            .iter()
            .map(|quote| Comparison::of_price(Estimate::default(), quote))
            .collect());
    };
    let multipliers = |z: &Complexes| {
        let here = inversion.transform.exponents(z);
        let slope = |moved: &Option<(Transform, f64)>| {
            moved
                .as_ref()
                .map_or_else(Complexes::default, |(there, step)| there.slope_from(&here, *step, z))
        };
        moved.iter().map(slope).collect()
    };
    let target = |quote: &SmilePoint| Target {
        k: quote.k(),
        option: out_of_the_money(quote),
        tolerance: f64::INFINITY,
    };
    let targets: Vec<Target> = quotes.iter().map(target).collect();
    let multipliers = (!moved.is_empty()).then_some(&multipliers as _);
    let found = inversion.prices(
        Payout::European,
        &targets,
        &Effort::quick(RELATIVE_TOLERANCE),
        multipliers,
        context,
    )?;
    let compare = |(quote, found): (&SmilePoint, Inverted)| Comparison {
        slopes: found.multiplied.into_iter().map(|slope| slope * quote.strike).collect(),
        ..Comparison::of_price(found.price * quote.strike, quote)
    };
    Ok(zip(quotes, found).map(compare).collect())
}

/// The residuals of one search, scaled so that their sum of squares is a mean, in volatility or near it.
pub struct Residuals<'a> {
    search: &'a Search,
    quotes: &'a [SmilePoint],
    pub variables: Vec<Variable>,
    objective: Objective,
    factors: Vec<f64>,
    context: &'a Context,
}

impl<'a> Residuals<'a> {
    /// `smile` is the search's own smile, or a thinned copy of it.
    pub fn new(
        search: &'a Search,
        smile: &'a Smile,
        objective: Objective,
        context: &'a Context,
    ) -> Self {
        let quotes = smile.quotes();
        let unit = objective.unit(&search.smile);
        let total: f64 = quotes.iter().map(|quote| quote.weight).sum();
        let factors = quotes.iter().map(|quote| (quote.weight / total).sqrt() / unit).collect();
        Self {
            search,
            quotes,
            variables: search.variables.iter().map(|&(_, variable)| variable).collect(),
            objective,
            factors,
            context,
        }
    }

    fn residuals(&self, found: &[Comparison]) -> Vec<f64> {
        let residual = |((quote, found), factor): ((_, &Comparison), &f64)| {
            factor * found.miss(quote, self.objective)
        };
        zip(zip(self.quotes, found), &self.factors).map(residual).collect()
    }

    fn residuals_at(&self, point: &[f64]) -> Option<Vec<f64>> {
        let model = (self.search.dynamics_at)(point)?;
        self.without_prices(model.as_ref()).or_else(|| {
            Some(
                self.residuals(
                    &compare_sorted(model.as_ref(), &[], self.quotes, self.context).ok()?,
                ),
            )
        })
    }

    /// The residuals, if the objective is volatility and the model has a formula for its implied volatility.
    fn without_prices(&self, model: &dyn Dynamics) -> Option<Vec<f64>> {
        let (Objective::Volatility, Pricing::Formula(formula)) = (self.objective, model.pricing())
        else {
            return None;
        };
        let residual = |(quote, factor): (&SmilePoint, &f64)| {
            Some(
                factor
                    * (formula.black_volatility(quote.strike, &quote.at_expiry)?
                        - quote.volatility),
            )
        };
        zip(self.quotes, &self.factors).map(residual).collect()
    }

    /// The sum of squared residuals, which is infinite if `point` gives no valid model.
    pub fn sum_of_squares(&self, point: &[f64]) -> Result<f64> {
        let total = self.residuals_at(point).map(|residuals| sum_of_squares(&residuals));
        self.context
            .poll()
            .map(|()| total.filter(|total: &f64| !total.is_nan()).unwrap_or(f64::INFINITY))
    }

    pub fn linearised(&self, point: &[f64]) -> Result<Option<Linearised>> {
        let Some(model) = (self.search.dynamics_at)(point) else { return Ok(None) };
        if !matches!(model.pricing(), Pricing::Fourier(_)) {
            let found = Linearised::by_differences(&self.variables, point, |point| {
                self.residuals_at(point)
            });
            return self.context.poll().map(|()| found);
        }
        let neighbour = |(i, variable): (usize, &Variable)| {
            let mut moved = point.to_vec();
            let step = variable.step_from(point[i]);
            moved[i] += step;
            Some(((self.search.dynamics_at)(&moved).filter(|_| variable.is_free())?, step))
        };
        let neighbours: Vec<Neighbour> = self.variables.iter().enumerate().map(neighbour).collect();
        let quotes = self.quotes;
        let found = compare_sorted(model.as_ref(), &neighbours, quotes, self.context)?;
        let mut columns = vec![vec![0.0; quotes.len()]; point.len()];
        for (row, (quote, found)) in zip(quotes, &found).enumerate() {
            zip(&mut columns, found.slopes_of_miss(quote, self.objective))
                .for_each(|(column, slope)| column[row] = self.factors[row] * slope);
        }
        Ok(Some(Linearised { residuals: self.residuals(&found), columns }))
    }
}
