//! Default risk: a recovery and a piecewise constant hazard rate, given or bootstrapped from CDS quotes.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Rates;
use super::cds::{CdsConvention, CdsQuote, CdsQuotes, Repriced};
use crate::base::{Checked, Context, Field, Result, Shown};
use crate::time::{AsOf, Time};

pub(super) const HAZARDS: [f64; 2] = [0.0, 1e4];

/// The credit of a party that may default.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Counterparty)]
pub struct CreditSpec {
    /// The share of a claim that is recovered, from 0 to below 1.
    pub recovery: f64,
    /// The hazard rate. Give this or `cds`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hazard: Option<HazardSpec>,
    /// Quotes of credit default swaps that pay quarterly, in any order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cds: Option<Vec<CdsQuote>>,
    /// The convention of `cds`. Default `simple`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub convention: Option<CdsConvention>,
}

/// A hazard rate, which is the intensity of default.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Hazard)]
pub enum HazardSpec {
    /// A constant hazard rate, as a decimal per year.
    Flat(f64),
    /// A piecewise constant hazard rate.
    Steps(HazardSteps),
}

/// A piecewise constant hazard rate. The last rate continues beyond the last time.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct HazardSteps {
    /// The times at which the steps end, increasing.
    times: Vec<Time>,
    /// The rate that holds up to each time, as a decimal per year.
    rates: Vec<f64>,
}

#[derive(Clone)]
pub struct Credit {
    pub recovery: f64,
    /// Rising times, each with the rate up to it.
    steps: Vec<(f64, f64)>,
    /// The name of each step, as the request has it.
    pub labels: Arc<[Time]>,
    quotes: Option<CdsQuotes>,
}

impl CreditSpec {
    pub fn check(&self, rates: Checked<&Rates>, today: &AsOf, at: &Field) -> Checked<Credit> {
        self.fit(rates, today, at).map(|(credit, _)| credit)
    }

    /// The credit, and any quotes as it gives them.
    pub fn fit(
        &self,
        rates: Checked<&Rates>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Credit, Vec<Repriced>)> {
        let recovery = check_recovery(self.recovery, &at.at("recovery"));
        let (steps, labels) = match (&self.hazard, &self.cds) {
            (Some(HazardSpec::Flat(rate)), None) => (
                vec![(1.0, at.at("hazard").within(*rate, HAZARDS)?)],
                [Time::Text("all".into())].into(),
            ),
            (Some(HazardSpec::Steps(HazardSteps { times, rates })), None) => {
                (today.steps(times, ("rates", rates), HAZARDS, &at.at("hazard"))?, times[..].into())
            }
            (None, Some(listed)) => {
                let terms =
                    self.convention.unwrap_or(CdsConvention::Simple).with_frequency(None, at);
                let quotes = CdsQuotes::check(listed, terms, rates, today, &at.at("cds"))?;
                let (recovery, rates) = (recovery?, rates?);
                let (credit, repriced) =
                    at.work(|context| quotes.bootstrap(recovery, rates, None, context))?;
                let labels = repriced.iter().map(|own| listed[own.place].tenor().clone()).collect();
                return Ok((Credit { labels, quotes: Some(quotes), ..credit }, repriced));
            }
            (None, None) => {
                return Err(at.at("hazard").refuse("is missing: give `hazard` or `cds`"));
            }
            (Some(_), Some(_)) => {
                return Err(at.at("cds").refuse("cannot be given together with `hazard`"));
            }
        };
        Ok((Credit { recovery: recovery?, steps, labels, quotes: None }, Vec::new()))
    }
}

pub fn check_recovery(recovery: f64, at: &Field) -> Checked<f64> {
    let detail = format_args!("must be from 0 to below 1 (0.4 is 40%), not {}", Shown(recovery));
    at.require((0.0..1.0).contains(&recovery), detail).map(|()| recovery)
}

impl Credit {
    /// The start of a bootstrap.
    pub(super) fn without_steps(recovery: f64) -> Self {
        Self { recovery, steps: Vec::new(), labels: Arc::default(), quotes: None }
    }

    pub(super) fn extended(&self, time: f64, rate: f64) -> Self {
        Self { steps: [&self.steps[..], &[(time, rate)]].concat(), ..self.clone() }
    }

    /// Adds `size` of each step to its quote, or else to its hazard rate. Quotes take effect in [`Self::refitted`].
    pub fn shift(&mut self, size: impl Fn(usize) -> f64) {
        match &mut self.quotes {
            Some(quotes) => zip(0.., &mut quotes.values).for_each(|(step, own)| *own += size(step)),
            None => zip(0.., &mut self.steps).for_each(|(step, own)| own.1 += size(step)),
        }
    }

    /// The credit that reprices its quotes under these rates.
    pub fn refitted(&self, rates: &Rates, context: &Context) -> Result<Self> {
        let Some(quotes) = &self.quotes else { return Ok(self.clone()) };
        let (fitted, _) = quotes.bootstrap(self.recovery, rates, Some(self), context)?;
        Ok(Self { steps: fitted.steps, ..self.clone() })
    }

    pub(super) fn integral(&self, from: f64, to: f64) -> f64 {
        let last = self.steps.len() - 1;
        let (mut total, mut start) = (0.0, from);
        for index in self.steps[..last].partition_point(|&(end, _)| end <= from)..=last {
            let (end, rate) = self.steps[index];
            let end = if index == last { to } else { end.min(to) };
            (total, start) = (total + rate * (end - start).max(0.0), end);
            if end == to {
                break;
            }
        }
        total
    }

    /// For each step of the hazard rate, the time spent in it up to `time`.
    pub fn times_in_steps(&self, time: f64) -> Vec<f64> {
        let starts = || {
            [0.0].into_iter().chain(self.steps.iter().map(|&(end, _)| end)).take(self.steps.len())
        };
        zip(starts(), starts().skip(1).chain([f64::INFINITY]))
            .map(|(start, end)| (end.min(time) - start).max(0.0))
            .collect()
    }

    pub fn survival(&self, time: f64) -> f64 {
        (-self.integral(0.0, time)).exp()
    }

    pub fn default_between(&self, from: f64, to: f64) -> f64 {
        -self.survival(from) * (-self.integral(from, to)).exp_m1()
    }

    pub fn steps(&self) -> &[(f64, f64)] {
        &self.steps
    }
}

impl From<&Credit> for CreditSpec {
    fn from(credit: &Credit) -> Self {
        let (times, rates) =
            credit.steps.iter().map(|&(time, rate)| (Time::Years(time), rate)).unzip();
        Self {
            recovery: credit.recovery,
            hazard: Some(HazardSpec::Steps(HazardSteps { times, rates })),
            cds: None,
            convention: None,
        }
    }
}
