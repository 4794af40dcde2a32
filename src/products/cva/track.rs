//! One view of an asset along a block of paths: what is still alive, and what it is worth.

use std::collections::VecDeque;
use std::iter::zip;

use super::book::Book;
use super::scenarios::View;
use crate::engines::grid::{Exercise, Gate, Lines, Lookup, Region, Spots, Sweep};
use crate::engines::paths::AssetPath;
use crate::math::elementary::{larger, rough_decay};
use crate::math::simd::{Block, WIDTH, lanes, update};
use crate::models::{Process, Underlying};

/// A Bermudan's exercise fades in over this many deviations of the spot on each side of its boundary,
/// which keeps sensitivities quiet at a bias of the order of its square, over 6.
const FADE: f64 = 0.05;

/// A distance to a boundary that is never reached from outside.
const BEYOND: Block = [-1.0; WIDTH];

/// Each sweep's value if it is alive, and the chance that it is.
#[derive(Clone, Default)]
pub struct Look {
    pub values: Vec<Block>,
    pub weights: Vec<Block>,
    /// Today, the value of everything is here instead.
    pub today: f64,
}

pub struct Track {
    pub now: Look,
    /// Earlier looks that collateral still depends on, with their places.
    earlier: VecDeque<(usize, Look)>,
    /// For an American, the distances below and above its region of exercise at the last stop.
    gaps: Vec<[Block; 2]>,
}

/// What all blocks share of one view's step.
pub struct Stride<'a> {
    view: &'a View,
    process: Process,
    step: f64,
    /// What turns a path into the log spot, at the start and the end.
    offsets: [f64; 2],
    /// The exponential of the last.
    factor: f64,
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
        book: &Book,
        underlying: &Underlying,
        times @ [from, to]: [f64; 2],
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
        let offsets = times.map(|time| view.spot.ln() + underlying.carry(&view.rates, time));
        Self {
            view,
            process: underlying.process,
            step: to - from,
            offsets,
            factor: offsets[1].exp(),
            watches: zip(&book.sweeps, &*view.grids).enumerate().filter_map(watch).collect(),
        }
    }

    pub fn needs_lines(&self) -> bool {
        self.watches.iter().any(|(_, watch)| !matches!(watch, Watch::Barrier { .. }))
    }

    /// The distance outside one end of a region of exercise, and the slope of that end in the variance.
    fn gap(
        &self,
        sweep: usize,
        regions: &[Region],
        end: usize,
        path: &AssetPath,
        lines: &Lines,
    ) -> Option<[Block; 2]> {
        regions.iter().any(|region| region.has_end(end)).then(|| {
            let ([edge, slope], x) =
                (self.view.grids[sweep].edge(regions, end, lines), &path.log_spot);
            let (sign, offset) = (if end == 0 { -1.0 } else { 1.0 }, self.offsets[1]);
            [lanes!(|x, edge| sign * (x + offset - edge)), slope]
        })
    }
}

/// The chance that a Brownian bridge with this variance stays clear of a boundary.
#[inline(always)]
fn clears(before: f64, after: f64, variance: f64) -> f64 {
    1.0 - rough_decay(2.0 * larger(before, 0.0) * larger(after, 0.0) / (variance + 1e-100))
}

impl Track {
    pub fn new(sweeps: usize) -> Self {
        let now = Look {
            values: vec![[0.0; WIDTH]; sweeps],
            weights: vec![[1.0; WIDTH]; sweeps],
            today: 0.0,
        };
        Self { now, earlier: VecDeque::new(), gaps: Vec::new() }
    }

    /// Takes in the chance of having met a barrier, or an American's boundary, during a step.
    pub fn pass(&mut self, stride: &Stride, path: &AssetPath, lines: &Lines) {
        let AssetPath { log_spot: after, last_log_spot: before, last_variance: variance, .. } =
            path;
        let (Process { sigma, rho, .. }, [start, end]) = (stride.process, stride.offsets);
        for (sweep, watch) in &stride.watches {
            let weight = &mut self.now.weights[*sweep];
            match *watch {
                Watch::Barrier { sign, log_level } if stride.step > 0.0 => {
                    // On its way to the barrier, the spot would take the variance with it.
                    let dragged = 0.25 * sign * rho * sigma * stride.step;
                    update!(weight, |before, after, variance| {
                        let (before, after) =
                            (sign * (log_level - start - before), sign * (log_level - end - after));
                        weight
                            * clears(
                                before,
                                after,
                                larger(variance + dragged * (before + after), 0.25 * variance),
                            )
                    });
                }
                Watch::American(ref regions) => {
                    self.gaps.resize(self.gaps.len().max(sweep + 1), [BEYOND; 2]);
                    let mut clear = [0.0; WIDTH];
                    for (end, before) in self.gaps[*sweep].iter_mut().enumerate() {
                        let Some([after, slope]) = stride.gap(*sweep, regions, end, path, lines)
                        else {
                            continue;
                        };
                        clear = lanes!(|clear, before, after, slope, variance| {
                            let pull = (sigma * slope).clamp(-3.0, 3.0);
                            clear
                                + clears(
                                    before,
                                    after,
                                    variance * (1.0 - 2.0 * rho * pull + pull * pull),
                                )
                        });
                        *before = after;
                    }
                    if stride.step > 0.0 {
                        update!(weight, |clear| weight * clear.min(1.0));
                    }
                }
                Watch::Barrier { .. } | Watch::Bermudan { .. } => {}
            }
        }
    }

    /// Values every sweep. `growth` is the exponential of the path.
    pub fn look(
        &mut self,
        stride: &Stride,
        look: usize,
        path: &AssetPath,
        growth: &Block,
        lines: &Lines,
    ) {
        let spots = Spots {
            paths: &path.log_spot,
            growth,
            offset: stride.offsets[1],
            factor: stride.factor,
        };
        zip(&mut self.now.values, &*stride.view.grids)
            .for_each(|(values, grid)| grid.values(look, &spots, lines, values));
        self.now.today = if look == 0 { stride.view.today } else { 0.0 };
    }

    pub fn remember(&mut self, look: usize) {
        self.earlier.push_back((look, self.now.clone()));
    }

    /// This look, and the one of a `call` if that was earlier. Those before it are forgotten.
    pub fn now_and_at(&mut self, call: usize, look: usize) -> (&Look, Option<&Look>) {
        while self.earlier.pop_front_if(|(kept, _)| *kept < call).is_some() {}
        (&self.now, self.earlier.front().filter(|_| call < look).map(|(_, called)| called))
    }

    /// A Bermudan counts on the date of its exercise, and not after.
    pub fn exercise(&mut self, stride: &Stride, path: &AssetPath, lines: &Lines) {
        for (sweep, watch) in &stride.watches {
            if let &Watch::Bermudan { ref regions, fade } = watch {
                let [below, above] = [0, 1].map(|end| {
                    stride.gap(*sweep, regions, end, path, lines).map_or(BEYOND, |[gap, _]| gap)
                });
                let weight = &mut self.now.weights[*sweep];
                update!(weight, |below, above| weight
                    * (0.5 + 0.5 * below.max(above) / fade).clamp(0.0, 1.0));
            }
        }
    }
}
