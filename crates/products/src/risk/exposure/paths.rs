//! The paths of the short rates and of the assets, in every scenario that moves them.

use std::iter::zip;

use super::history::{History, Variable};
use super::run::Run;
use super::scenarios::Scenarios;
use super::schedule::{Schedule, Stop};
use super::shocks::{Correlations, Shocks};
use super::survival_state::Position;
use super::{Dynamics, ONES, ZEROS};
use crate::base::{Context, Result, parallel};
use crate::engines::local_step::StepTable;
use crate::engines::paths::{AssetStep, RatePath, RateStep, SinglePrecisionPath};
use crate::engines::simulation::{Batch, PathModel};
use crate::math::elementary::exp;
use crate::math::normals::Normals;
use crate::math::simd::{BLOCKS, WIDE, WideBlock, joined, map_in_place, update};
use crate::models::{Diffusion, Leverage};

pub struct Model<'a> {
    pub dynamics: &'a Dynamics,
    schedule: &'a Schedule,
    /// The sets of scenarios, which successive batches use in turn.
    scenarios: &'a [Scenarios],
    pub correlations: Correlations,
    /// For each set of scenarios and each of its processes, a table for each step if it has a local volatility.
    tables: Vec<Vec<Vec<StepTable>>>,
    /// For each step, that of each stochastic rate, and the mean of each column of the history at its end.
    rate_steps: Vec<Vec<RateStep>>,
    means: Vec<Vec<f64>>,
    /// The currencies, other than the first, in which trades on grids are valued.
    converted: Vec<usize>,
    pub memory: Memory,
    pub batch_paths: u64,
}

/// What paths keep in their history.
#[derive(Clone, Copy, PartialEq)]
pub enum Memory {
    Nothing,
    /// What the coupons that are running have fixed on.
    Fixings,
    /// Every stop and every draw, for a pass backwards.
    Everything,
}

pub struct Paths {
    /// One for each stochastic currency.
    pub rates: Vec<[RatePath; BLOCKS]>,
    /// One for each process of the scenarios.
    pub assets: Vec<SinglePrecisionPath>,
    pub history: History,
}

pub struct Scratch {
    /// The index of the batch's set of scenarios.
    set: usize,
    asset_steps: Vec<AssetStep>,
    draws: Vec<WideBlock<f32>>,
    shocks: Shocks,
    /// The standard deviation over the step of each pair that makes a quanto.
    deviations: Vec<Option<WideBlock<f32>>>,
    interest: Vec<WideBlock>,
    /// For the block that took the last step, by currency: the rate minus its mean, and the exchange rate over today's.
    pub z: Vec<WideBlock>,
    pub exchange_rates: Vec<WideBlock>,
    /// The position of each process.
    pub positions: Vec<Position>,
}

impl<'a> Model<'a> {
    /// The runs must share their dynamics, their stops and their processes.
    pub fn new(runs: &[&Run<'a>], context: &Context) -> Result<Self> {
        let &Run { pricer, schedule, scenarios, .. } = runs[0];
        let dynamics = &*pricer.dynamics;
        let spans =
            || schedule.stops.array_windows().map(|[from, to]: &[Stop; 2]| [from.time, to.time]);
        let of_process = |(asset, process): &(usize, Diffusion)| {
            let Some(Leverage { function, .. }) = &process.leverage else { return Ok(Vec::new()) };
            parallel::try_map(spans(), |span @ [from, to]| {
                let variance = if process.process.is_heston {
                    process.process.variance_over(span) / (to - from)
                } else {
                    1.0
                };
                context.poll().map(|()| {
                    StepTable::new(function, variance, span, dynamics.deviation(*asset, to))
                })
            })
        };
        let of_set = |scenarios: &Scenarios| scenarios.processes.iter().map(of_process).collect();
        let of_rates = |span @ [from, to]: [f64; 2]| {
            let noises =
                dynamics.factors.currencies.iter().map(|&currency| dynamics.noise(currency));
            noises
                .map(|own| {
                    RateStep::at_volatility(own.mean_reversion, own.volatility(span), to - from)
                })
                .collect()
        };
        let is_converted = |&currency: &usize| {
            let mut books = runs.iter().flat_map(|run| &run.pricer.books);
            books.any(|book| dynamics.data.assets[book.asset].currency == currency)
        };
        let remembers = runs.iter().any(|run| !run.pricer.set.closed_form.is_empty());
        Ok(Self {
            dynamics,
            schedule,
            scenarios,
            correlations: Correlations::new(dynamics)?,
            tables: scenarios.iter().map(of_set).collect::<Result<_>>()?,
            rate_steps: spans().map(of_rates).collect(),
            means: spans().filter(|_| remembers).map(|[_, to]| dynamics.means(to)).collect(),
            converted: (1..dynamics.rates.len()).filter(is_converted).collect(),
            memory: if remembers { Memory::Fixings } else { Memory::Nothing },
            batch_paths: WIDE as u64,
        })
    }

    pub fn span(&self, step: usize) -> [f64; 2] {
        [step, step + 1].map(|stop| self.schedule.stops[stop].time)
    }

    /// A cash dividend at the end of a step, as a share of the mean path's spot, with the drop in the forward.
    fn cash_dividend(&self, (asset, process): &(usize, Diffusion), time: f64) -> Option<[f64; 2]> {
        let drop =
            process.dividend_yield.drop_at(time).filter(|_| !process.cash_dividends.is_empty())?;
        let rates = self.dynamics.rates_of(*asset);
        Some([-(-drop).exp_m1() * (-rates.mean_integral(time)).exp() / rates.discount(time), drop])
    }

    fn step_assets(&self, step: usize, paths: &mut [SinglePrecisionPath], scratch: &mut Scratch) {
        let Scratch { set, asset_steps, shocks, interest, positions, .. } = scratch;
        let Dynamics { data, factors, .. } = self.dynamics;
        let span = self.span(step);
        for (index, (position, path)) in zip(positions, paths).enumerate() {
            let own @ (asset, Diffusion { process, .. }) = &self.scenarios[*set].processes[index];
            let shocks = &shocks.assets[factors.asset(*asset)];
            let last = &mut position.last;
            match self.tables[*set][index].get(step) {
                Some(table) if process.is_heston => {
                    path.take_leveraged_step(
                        table,
                        (asset_steps[index], process.variance_over(span)),
                        shocks,
                        last,
                    );
                }
                Some(table) => path.take_local_step(table, &shocks[0], last),
                None => path.take_step(asset_steps[index], shocks, last),
            }
            for (sign, currency) in
                zip([1.0, -1.0], [Some(data.assets[*asset].currency), data.assets[*asset].foreign])
            {
                if let Some(currency) =
                    currency.filter(|&currency| factors.rate(currency).is_some())
                {
                    let (x, interest) = (&mut path.log_spot, &interest[currency]);
                    update!(x, |interest| x + (sign * interest) as f32);
                }
            }
            if let Some([share, drop]) = self.cash_dividend(own, span[1]) {
                path.pay_cash(share, drop);
            }
            position.log_spot = path.log_spot;
        }
    }

    fn record(
        &self,
        step: usize,
        stop: usize,
        Paths { rates, assets, history }: &mut Paths,
        shocks: &Shocks,
    ) {
        let factors = &self.dynamics.factors;
        let mut row = match self.memory {
            Memory::Nothing => return,
            Memory::Fixings => history.forget_before(stop, &self.schedule.timeline),
            Memory::Everything => {
                history.shocks.push(shocks.clone());
                Vec::new()
            }
        };
        row.resize(factors.columns(), ZEROS);
        for (path, [rate, integral]) in zip(&*rates, row.as_chunks_mut().0) {
            joined(path, |own| &own.z, rate);
            joined(path, |own| &own.integral, integral);
        }
        for &asset in &factors.recorded {
            if let Some(column) = factors.column(Variable::LogSpot(asset)) {
                let (own, x) = (&mut row[column], &assets[factors.asset(asset)].log_spot);
                update!(own, |x| f64::from(x));
            }
        }
        for (own, &mean) in zip(&mut row, &self.means[step]) {
            map_in_place(own, |own, _| own + mean);
        }
        history.rows.push(row);
    }
}

impl PathModel for Model<'_> {
    type Paths = Paths;
    type Scratch = Scratch;

    const BLOCK: usize = WIDE;

    fn batch_paths(&self) -> u64 {
        self.batch_paths
    }

    /// The sums of a pass backwards take megabytes.
    fn batches_at_once(&self) -> usize {
        if self.memory == Memory::Everything { rayon::current_num_threads() } else { 64 }
    }

    fn factors(&self) -> usize {
        self.correlations.draws
    }

    fn steps(&self) -> usize {
        self.schedule.stops.len() - 1
    }

    fn step_length(&self, step: usize) -> f64 {
        let [from, to] = self.span(step);
        to - from
    }

    fn scratch(&self, batch: Batch) -> Scratch {
        let set = batch.number as usize % self.scenarios.len();
        let currencies = self.dynamics.rates.len();
        let mut deviations = vec![None; self.dynamics.factors.assets.len()];
        self.correlations
            .quantos
            .iter()
            .flatten()
            .for_each(|own| deviations[own.pair] = Some([0.0; WIDE]));
        Scratch {
            set,
            asset_steps: Vec::new(),
            draws: vec![[0.0; WIDE]; self.correlations.draws],
            shocks: self.correlations.shocks(),
            deviations,
            interest: vec![ZEROS; currencies],
            z: vec![ZEROS; currencies],
            exchange_rates: vec![ONES; currencies],
            positions: self.scenarios[set].processes.iter().map(|_| Position::default()).collect(),
        }
    }

    fn start(&self, _: &mut Normals, scratch: &mut Scratch) -> Paths {
        let processes = self.scenarios[scratch.set].processes.iter();
        let mut history = History::default();
        history.rows.push(Vec::new());
        Paths {
            rates: vec![Default::default(); self.dynamics.factors.currencies.len()],
            assets: processes.map(|(_, own)| SinglePrecisionPath::new(own.process.v0)).collect(),
            history,
        }
    }

    fn prepare(&self, step: usize, scratch: &mut Scratch) {
        let processes = self.scenarios[scratch.set].processes.iter();
        let of_process = |own: &Diffusion| {
            AssetStep::new(own.process_over(self.span(step)), self.step_length(step))
        };
        scratch.asset_steps = processes.map(|(_, own)| of_process(own)).collect();
    }

    fn step(
        &self,
        step: usize,
        paths: &mut Paths,
        normals: &mut Normals,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Dynamics { data, factors, assets, .. } = self.dynamics;
        let span = self.span(step);
        for (pair, deviation) in scratch.deviations.iter_mut().enumerate() {
            if let Some(deviation) = deviation {
                let mean = assets[factors.assets[pair]].process_over(span).variance_over(span);
                let table = self.tables[scratch.set][pair].get(step);
                *deviation = paths.assets[pair].deviation(scratch.asset_steps[pair], table, mean);
            }
        }
        normals.fill(scratch.draws.as_flattened_mut().as_chunks_mut().0);
        self.correlations.apply(&scratch.draws, &scratch.deviations, &mut scratch.shocks);
        for (place, (path, &currency)) in zip(&mut paths.rates, &factors.currencies).enumerate() {
            for (block, rate) in path.iter_mut().enumerate() {
                let shocks =
                    scratch.shocks.rates[place].each_ref().map(|shock| &shock.as_chunks().0[block]);
                rate.take_step(self.rate_steps[step][place], shocks);
            }
            if !paths.assets.is_empty() {
                joined(path, |rate| &rate.z, &mut scratch.z[currency]);
                joined(path, |rate| &rate.last_integral, &mut scratch.interest[currency]);
            }
        }
        self.step_assets(step, &mut paths.assets, scratch);
        for (currency, (pair, power)) in
            self.converted.iter().filter_map(|&own| Some((own, data.pair_of(own)?)))
        {
            let carry = assets[pair].carry(self.dynamics.rates_of(pair), span[1]);
            let (rate, x) = (
                &mut scratch.exchange_rates[currency],
                &paths.assets[factors.asset(pair)].log_spot,
            );
            update!(rate, |x| exp(power * (f64::from(x) + carry)));
        }
        if let Some(stop) = self.schedule.stops[step + 1].of_timeline {
            self.record(step, stop, paths, &scratch.shocks);
        }
        Ok(())
    }
}
