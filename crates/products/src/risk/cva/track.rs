//! One view of an asset along a sheaf of paths: what is still alive, and what it is worth.

use std::collections::VecDeque;
use std::iter::zip;

use super::book::Book;
use super::scenarios::View;
use super::{ONES, ZEROS};
use crate::engines::grid::{Exercise, Flow, Gate, Lines, Lookup, Region, Sweep};
use crate::engines::paths::LastStep;
use crate::math::elementary::larger;
use crate::math::simd::{SHEAF, Sheaf, map_in_place, update};
use crate::math::single::saturation;
use crate::models::{Process, Underlying};

/// A Bermudan's exercise fades in over this many deviations of the spot on each side of its boundary,
/// which keeps sensitivities quiet at a bias of the order of its square, over 6.
const FADE: f64 = 0.05;

/// A distance to a boundary that is never reached from outside.
const BEYOND: Sheaf = [-1.0; _];

#[derive(Clone)]
pub struct Values {
    /// Each sweep's, if it is alive, and then room for a total.
    pub sweeps: Vec<Sheaf>,
    ungated: usize,
}

impl Values {
    pub fn new(sweeps: usize) -> Self {
        Self { sweeps: vec![ZEROS; sweeps + 1], ungated: sweeps }
    }

    /// The total of the sweeps that nothing ends early. Today, the value of everything is here instead.
    pub fn ungated(&self) -> &Sheaf {
        &self.sweeps[self.ungated]
    }
}

/// Values, and the chance that each sweep is alive.
#[derive(Clone, Copy)]
pub struct Look<'a> {
    pub values: &'a Values,
    pub weights: &'a [Sheaf],
}

/// Where the paths of one process are, and the step that took them there.
pub struct Place {
    pub log_spot: Sheaf<f32>,
    pub last: LastStep,
    pub lines: Lines,
    spare: Sheaf<f32>,
}

impl Default for Place {
    fn default() -> Self {
        let [log_spot, variance, spare] = [[0.0; SHEAF]; _];
        Self { log_spot, last: LastStep { log_spot, variance }, lines: Lines::default(), spare }
    }
}

pub struct Track {
    pub weights: Vec<Sheaf>,
    /// Where accounts are kept: 1 on the paths whose draws leave a sweep alive, and else 0.
    pub alive: Vec<Sheaf>,
    /// Earlier looks that collateral still depends on, with their places.
    earlier: VecDeque<(usize, Values, Vec<Sheaf>)>,
    /// For an American, the distances below and above its region of exercise at the last stop.
    pub gaps: Vec<[Sheaf; 2]>,
}

/// What all sheaves share of one view's step.
pub struct Stride<'a> {
    view: &'a View,
    pub book: &'a Book,
    process: Process,
    log_spot: f64,
    step: f64,
    /// The end of the step, and the flows that are due then, with their sweeps.
    pub time: f64,
    pub due: Vec<(usize, Flow)>,
    /// What turns a path into the log spot, at the start and the end.
    offsets: [f64; 2],
    watches: Vec<(usize, Watch)>,
}

/// What can end a sweep in one step.
enum Watch {
    Barrier { sign: f64, log_level: f64 },
    American(Vec<Region>),
    Bermudan { regions: Vec<Region>, fade: f64 },
}

impl<'a> Stride<'a> {
    pub fn new(
        view: &'a View,
        book: &'a Book,
        underlying: &Underlying,
        times @ [from, to]: [f64; 2],
        follows_payments: bool,
    ) -> Self {
        let watch = |(index, (sweep, grid)): (usize, (&Sweep, &Lookup))| {
            let watch = match sweep.gate.as_ref().filter(|_| from < grid.solution.expiry())? {
                Gate::Barrier(barrier) => Watch::Barrier {
                    sign: barrier.direction.sign(),
                    log_level: (barrier.level / underlying.spot).ln(),
                },
                Gate::Exercise(Exercise::American) => Watch::American(grid.solution.regions_at(to)),
                Gate::Exercise(Exercise::Bermudan(times)) => {
                    let place = times.binary_search_by(|time| time.total_cmp(&to)).ok()?;
                    let since = to - place.checked_sub(1).map_or(0.0, |before| times[before]);
                    Watch::Bermudan {
                        regions: grid.solution.regions_at(to),
                        fade: (FADE * underlying.deviation(&view.rates, since)).max(1e-12),
                    }
                }
            };
            Some((index, watch))
        };
        let offsets = times.map(|time| {
            view.spot.ln() + (view.rates.mean_integral(time) - view.paid.integral(time))
        });
        let flows = book
            .sweeps
            .iter()
            .enumerate()
            .flat_map(|(index, sweep)| sweep.flows.iter().map(move |&flow| (index, flow)));
        Self {
            view,
            log_spot: underlying.spot.ln(),
            time: to,
            due: flows.filter(|(_, flow)| follows_payments && flow.time == to).collect(),
            book,
            process: underlying.process,
            step: to - from,
            offsets,
            watches: zip(&book.sweeps, &*view.grids).enumerate().filter_map(watch).collect(),
        }
    }

    pub fn has_exercise_date(&self) -> bool {
        self.watches.iter().any(|(_, watch)| matches!(watch, Watch::Bermudan { .. }))
    }

    /// Whether a sweep can end in this step: on a date of exercise, or else at any moment.
    pub fn watches(&self, sweep: usize, by_exercise: bool) -> bool {
        let found = self.watches.binary_search_by_key(&sweep, |&(own, _)| own);
        found.is_ok_and(|found| {
            matches!(self.watches[found].1, Watch::Bermudan { .. }) == by_exercise
        })
    }

    pub fn log_spots(&self, place: &Place) -> Sheaf {
        place.log_spot.map(|path| f64::from(path) + self.offsets[1] + self.log_spot)
    }

    pub fn needs_lines(&self) -> bool {
        self.watches.iter().any(|(_, watch)| !matches!(watch, Watch::Barrier { .. }))
    }

    /// Values every sweep.
    pub fn look(&self, look: usize, place: &mut Place, Values { sweeps, ungated }: &mut Values) {
        for (values, grid) in zip(&mut *sweeps, &*self.view.grids) {
            grid.values(look, &place.log_spot, self.offsets[1], &mut place.lines, values);
        }
        match self.book.ungated[..] {
            [only] if look > 0 => *ungated = only,
            _ => {
                *ungated = self.view.grids.len();
                let (parts, [total]) = sweeps.split_at_mut(*ungated) else { return };
                total.fill(if look == 0 { self.view.today } else { 0.0 });
                for part in self.book.ungated.iter().map(|&sweep| &parts[sweep]) {
                    update!(total, |part| total + part);
                }
            }
        }
    }

    fn pass_barrier(&self, sign: f64, log_level: f64, place: &mut Place, weight: &mut Sheaf) {
        let Place { log_spot: after, last, spare: clear, .. } = place;
        let LastStep { log_spot: before, variance: last_variance } = last;
        // On its way to the barrier, the spot would take the variance with it.
        let dragged = (0.25 * sign * self.process.rho * self.process.sigma * self.step) as f32;
        let [start, end] = self.offsets.map(|offset| (sign * (log_level - offset)) as f32);
        let away = -sign as f32;
        update!(clear, |before, after, last_variance| {
            let (before, after) = (away.mul_add(before, start), away.mul_add(after, end));
            let variance = dragged.mul_add(before + after, last_variance);
            decay(before, after, larger(variance, 0.25 * last_variance))
        });
        map_in_place(
            clear,
            #[inline(always)]
            |decay, _| saturation(decay),
        );
        update!(weight, |clear| weight * f64::from(clear));
    }

    /// The distance outside one end of a region of exercise, and the slope of that end in the variance.
    fn gap(
        &self,
        sweep: usize,
        regions: &[Region],
        end: usize,
        place: &Place,
    ) -> Option<[Sheaf; 2]> {
        regions.iter().any(|region| region.has_end(end)).then(|| {
            let mut found = self.view.grids[sweep].edge(regions, end, &place.lines);
            let (sign, offset) = (if end == 0 { -1.0 } else { 1.0 }, self.offsets[1]);
            let (edge, x) = (&mut found[0], &place.log_spot);
            update!(edge, |x| sign * (f64::from(x) + offset - edge));
            found
        })
    }
}

/// A Brownian bridge with this variance meets a boundary with the chance e^-decay.
#[inline(always)]
fn decay(before: f32, after: f32, variance: f32) -> f32 {
    2.0 * larger(before, 0.0) * larger(after, 0.0) / (variance + 1e-36)
}

impl Track {
    pub fn new(sweeps: usize, keeps_accounts: bool) -> Self {
        let alive = vec![ONES; if keeps_accounts { sweeps } else { 0 }];
        Self { weights: vec![ONES; sweeps], alive, earlier: VecDeque::new(), gaps: Vec::new() }
    }

    /// Takes in the chance of having met a barrier, or an American's boundary, during a step.
    pub fn pass(&mut self, stride: &Stride, place: &mut Place) {
        for &(sweep, ref watch) in &stride.watches {
            match *watch {
                Watch::Barrier { sign, log_level } if stride.step > 0.0 => {
                    stride.pass_barrier(sign, log_level, place, &mut self.weights[sweep]);
                }
                Watch::American(ref regions) => self.pass_boundary(sweep, regions, stride, place),
                Watch::Barrier { .. } | Watch::Bermudan { .. } => {}
            }
        }
    }

    fn pass_boundary(&mut self, sweep: usize, regions: &[Region], stride: &Stride, place: &Place) {
        let (Process { sigma, rho, .. }, variance) = (stride.process, &place.last.variance);
        let (clear, more) = (&mut { ZEROS }, &mut [0.0; _]);
        self.gaps.resize(self.gaps.len().max(sweep + 1), [BEYOND; 2]);
        for (end, before) in self.gaps[sweep].iter_mut().enumerate() {
            let Some([after, slope]) = stride.gap(sweep, regions, end, place) else { continue };
            let more: &mut Sheaf<f32> = more;
            update!(more, |before, after, slope, variance| {
                let pull = (sigma * slope).clamp(-3.0, 3.0);
                decay(
                    before as f32,
                    after as f32,
                    variance * (1.0 - 2.0 * rho * pull + pull * pull) as f32,
                )
            });
            update!(clear, |more| clear + f64::from(saturation(more)));
            *before = after;
        }
        if stride.step > 0.0 {
            let weight = &mut self.weights[sweep];
            update!(weight, |clear| weight * clear.min(1.0));
        }
    }

    pub fn remember(&mut self, look: usize, values: &Values) {
        self.earlier.push_back((look, values.clone(), self.weights.clone()));
    }

    pub fn forget_before(&mut self, call: usize) {
        while self.earlier.pop_front_if(|(kept, ..)| *kept < call).is_some() {}
    }

    /// The first look that is remembered.
    pub fn at_call(&self) -> Option<Look<'_>> {
        self.earlier.front().map(|(_, values, weights)| Look { values, weights })
    }

    /// A Bermudan counts on the date of its exercise, and not after.
    pub fn exercise(&mut self, stride: &Stride, place: &Place) {
        for (sweep, watch) in &stride.watches {
            if let &Watch::Bermudan { ref regions, fade } = watch {
                let [below, above] = [0, 1].map(|end| {
                    stride.gap(*sweep, regions, end, place).map_or(BEYOND, |[gap, _]| gap)
                });
                let weight = &mut self.weights[*sweep];
                update!(weight, |below, above| weight
                    * (0.5 + 0.5 * below.max(above) / fade).clamp(0.0, 1.0));
            }
        }
    }
}
