//! A curve from quotes, with one node at each quote's last payment, and its derivatives by those quotes.

use std::iter::zip;
use std::sync::Arc;

use super::Curve;
use super::index::Index;
use super::instrument::{CurveQuote, Instrument};
use super::leg::{Curves, Flow};
use crate::base::{Cache, Checked, Context, Error, Field, Pointer, Result, Shown};
use crate::math::rising_order;
use crate::math::roots::{Point, bracketed};
use crate::time::AsOf;

const MAX_QUOTES: usize = 200;

/// The search for a node's forward rate goes this far either way from its quote, and then further in turn.
const REACHES: [f64; 4] = [0.01, 0.1, 1.0, 10.0];

/// The log of a discount factor may be no larger than this.
const WIDEST_LOG: f64 = 60.0;

/// The quotes of a curve, in the order of its nodes.
#[derive(Clone, Debug)]
pub struct Bootstrap {
    pub rates: Vec<f64>,
    instruments: Arc<[Instrument]>,
    /// Each quote's index in the request's list, which is at `pointer`.
    pub places: Arc<[usize]>,
    pub pointer: Pointer,
}

/// How the values of a curve's quoted instruments move with the nodes.
pub struct Jacobian {
    /// For each quote, the derivatives by the curve's own nodes up to its own, so this is lower triangular.
    own: Vec<Vec<f64>>,
    /// For each quote, the derivatives by the nodes of the discount curve, if that is another.
    discount: Vec<Vec<f64>>,
    annuities: Vec<f64>,
}

impl Bootstrap {
    pub fn check(quotes: &[CurveQuote], index: Index, today: &AsOf, at: &Field) -> Checked<Self> {
        at.require(!quotes.is_empty(), "needs at least one quote")?;
        at.at_most(quotes.len(), MAX_QUOTES, "quotes")?;
        let today = today.date(at)?;
        let instruments = at.each(quotes, |quote, at| {
            at.at("rate").rate(quote.rate, Curve::RATES).and(quote.check(index, today, at))
        })?;
        let places = rising_order(&instruments, Instrument::end);
        for &[earlier, later] in places.array_windows() {
            at.at(later).at("tenor").require(
                instruments[earlier].end() < instruments[later].end(),
                format_args!("ends on the same day as quote {earlier}, and a curve has one node for each quote"),
            )?;
        }
        Ok(Self {
            rates: places.iter().map(|&place| quotes[place].rate).collect(),
            instruments: places.iter().map(|&place| instruments[place].clone()).collect(),
            places: places.into(),
            pointer: at.pointer(),
        })
    }

    /// Like [`Self::solve`], unless an earlier request has done that.
    pub fn solve_once(&self, discount: Option<&Curve>, context: &Context) -> Result<Curve> {
        let content = || {
            let numbers = |(instrument, &rate): (&Instrument, &f64)| {
                let flows = instrument.flows(rate).flat_map(|own| {
                    [own.payment, own.amount, own.weight, own.span[0], own.span[1]]
                });
                Vec::from_iter(flows.chain([instrument.end(), rate, f64::INFINITY]))
            };
            let nodes = discount
                .into_iter()
                .flat_map(|curve| curve.nodes())
                .flat_map(|&node| <[f64; 2]>::from(node));
            Cache::key(zip(&*self.instruments, &self.rates).flat_map(numbers).chain(nodes))
        };
        let curve = context.cached(content, |context| {
            Ok((self.solve(discount, context)?, 32 * self.rates.len()))
        })?;
        Ok(Curve::clone(&curve))
    }

    /// The curve that reprices every quote. With no `discount`, it discounts them itself.
    pub fn solve(&self, discount: Option<&Curve>, context: &Context) -> Result<Curve> {
        let mut nodes: Vec<(f64, f64)> = Vec::new();
        for ((instrument, &rate), &place) in
            zip(zip(&*self.instruments, &self.rates), &*self.places)
        {
            context.poll()?;
            let (start, before) = nodes.last().copied().unwrap_or_default();
            let end = instrument.end();
            let node = |forward: f64| (end, before + forward * (end - start));
            let value = |flows: &[Flow], forward: f64| {
                let own = Curve::of_integrals(nodes.iter().copied().chain([node(forward)]));
                let curves = Curves { discount: discount.unwrap_or(&own), projection: &own };
                flows.iter().map(|flow| flow.value(curves)).sum::<f64>()
            };
            // Flows that are paid by the last node do not depend on the new one.
            let (open, settled): (Vec<Flow>, _) =
                instrument.flows(rate).partition(|flow| flow.payment > start);
            let settled = value(&settled, 0.0);
            let miss = |forward: f64| settled + value(&open, forward);
            let bracket = |reach: f64| {
                let limits = [-WIDEST_LOG, WIDEST_LOG].map(|log| (log - before) / (end - start));
                let ends = [-reach, reach].map(|step| (rate + step).clamp(limits[0], limits[1]));
                let ends = ends.map(|x| Point { x, y: miss(x) });
                (ends[0].y * ends[1].y <= 0.0).then_some(ends)
            };
            let root = REACHES
                .into_iter()
                .find_map(bracket)
                .map(|ends| bracketed(ends, 1e-17, |x| Result::<_>::Ok(miss(x))));
            let forward = root.transpose()?.flatten().ok_or_else(|| {
                let detail = format!(
                    "is {}, which no discount factor gives after the shorter quotes",
                    Shown(rate)
                );
                Error::invalid(self.pointer.at(place).at("rate"), detail)
            })?;
            nodes.push(node(forward));
        }
        Ok(Curve::of_integrals(nodes))
    }

    /// The par rate that the curves give each quote.
    pub fn par_rates(&self, curves: Curves) -> impl Iterator<Item = f64> {
        self.instruments.iter().map(move |instrument| instrument.par_rate(curves))
    }

    pub fn jacobian(&self, own: &Curve, discount: Option<&Curve>) -> Jacobian {
        let curves = Curves { discount: discount.unwrap_or(own), projection: own };
        let rows = |(instrument, &rate): (&Instrument, &f64)| {
            let mut by_own = vec![0.0; own.node_count()];
            let mut by_discount = vec![0.0; discount.map_or(0, Curve::node_count)];
            for flow in instrument.flows(rate) {
                let values = flow.values(curves);
                flow.add_projection_slopes(values, curves, &mut by_own);
                let discounting = if discount.is_some() { &mut by_discount } else { &mut by_own };
                flow.add_discount_slopes(values, curves, discounting);
            }
            (by_own, by_discount)
        };
        let (own, discount) = zip(&*self.instruments, &self.rates).map(rows).unzip();
        let annuities =
            self.instruments.iter().map(|instrument| instrument.annuity(curves)).collect();
        Jacobian { own, discount, annuities }
    }
}

impl Jacobian {
    /// Turns a value's derivatives by the nodes into those by the quotes. The nodes also move with the discount curve,
    /// and that effect is added to `by_discount`.
    pub fn by_quotes(&self, mut slopes: Vec<f64>, by_discount: &mut [f64]) -> Vec<f64> {
        // Back substitution finds the amount of each instrument that has the same derivatives as the value.
        for quote in (0..slopes.len()).rev() {
            let amount = slopes[quote] / self.own[quote][quote];
            zip(&mut slopes[..quote], &self.own[quote])
                .for_each(|(slope, own)| *slope -= amount * own);
            zip(&mut *by_discount, &self.discount[quote])
                .for_each(|(slope, own)| *slope -= amount * own);
            slopes[quote] = amount * self.annuities[quote];
        }
        slopes
    }
}
