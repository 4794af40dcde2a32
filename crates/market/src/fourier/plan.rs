//! The choice of a contour for a group of strikes.

use super::contour::Contour;
use super::group::{Goal, Group, Profile};
use super::hyperbola::Hyperbola;
use super::moments::ENDLESS;
use super::{Effort, line};
use crate::base::{Context, Result};

/// A straight line with no more points than this is not worth bending.
const FEW_POINTS: usize = 256;

/// A point on a hyperbola costs as much as this many on a line, whose phases are a recurrence.
const BENT_COST: usize = 2;

/// The log of the factor by which sharing a contour may always increase a strike's rounding error.
const SHARING: f64 = 1.5;

/// A contour for some goals, and another to check it by if its bound is not proved.
pub struct Plan<'a> {
    pub goals: &'a [Goal],
    pub contour: Contour,
    pub check: Option<Contour>,
}

impl<'a> Group<'a> {
    /// Contours that meet the tolerances, or come nearest within the limit on points. Goals for
    /// which no contour can be computed are left out.
    pub fn plans(self, effort: &Effort, context: &Context) -> Result<Vec<Plan<'a>>> {
        let mut open = vec![self];
        let mut plans = Vec::new();
        while let Some(group) = open.pop() {
            context.poll()?;
            match group.plan(effort) {
                Ok(plan) => plans.extend(plan),
                Err(cut) => {
                    let below = group.goals.partition_point(|goal| goal.k < cut);
                    let (low, high) = group.goals.split_at(below.clamp(1, group.goals.len() - 1));
                    open.extend([high, low].map(|goals| Self { goals, ..group }));
                }
            }
        }
        Ok(plans)
    }

    /// One plan for all the goals, or else the log strike at which to split the group.
    fn plan(&self, effort: &Effort) -> Result<Option<Plan<'a>>, f64> {
        let [first, last] = [self.goals[0].k, self.goals[self.goals.len() - 1].k];
        let profiles: Vec<Profile> =
            self.inversion.ladders.iter().map(|ladder| self.profile(ladder)).collect();
        let lowest = profiles.iter().map(Profile::lowest).fold(ENDLESS, f64::min);
        let alone = self
            .goals
            .iter()
            .map(|goal| goal.ln_least - goal.ln_tolerance)
            .fold(-ENDLESS, f64::max);
        let too_wide = effort.spend_all && last - first > 0.1 * self.inversion.deviation;
        if first < last && (too_wide || lowest > self.guard.max(alone + SHARING)) {
            return Err(0.5 * (first + last));
        }

        let allowed = self.guard.max(lowest + 0.5);
        let Some((profile, straight)) = line::for_tolerance(self, &profiles, allowed) else {
            return Ok(None);
        };
        let plan = |contour, check| Ok(Some(Plan { goals: self.goals, contour, check }));
        let fits = |contour: &Contour| contour.points <= effort.points && !effort.spend_all;
        let straight = straight.filter(fits);
        let can_prove = self.inversion.transform.ceiling(0.5, 0.0).is_some();
        if let Some(line) = straight
            && (line.points <= FEW_POINTS || effort.prefer_proof && !can_prove)
        {
            return plan(line, None);
        }

        let pivot = self.inversion.transform.pivot();
        if first < pivot && pivot <= last {
            return Err(pivot);
        }
        let hyperbola = Hyperbola::new(self, profile, 1.0);
        let bent = hyperbola.as_ref().map(|hyperbola| hyperbola.for_tolerance(0.0)).filter(fits);
        let beats = |bent: &Contour, line: Contour| {
            BENT_COST * bent.points < line.points && (bent.proved || !effort.prefer_proof)
        };
        match (bent.filter(|bent| straight.is_none_or(|line| beats(bent, line))), straight) {
            (Some(bent), _) if bent.proved => plan(bent, None),
            (Some(bent), _) => {
                let finer =
                    Hyperbola::new(self, profile, 0.8).map(|other| other.for_tolerance(3.0));
                finer.map_or(Ok(None), |finer| plan(finer, Some(bent)))
            }
            (None, Some(line)) => plan(line, None),
            (None, None) => {
                let near = profiles.iter().filter(|profile| profile.lowest() < lowest + 8.0);
                let lines =
                    near.filter_map(|profile| line::for_budget(self, profile, effort.points));
                let bent = hyperbola.and_then(|hyperbola| hyperbola.for_budget(effort.points));
                let rated = lines.chain(bent).map(|contour| (self.excess(&contour), contour));
                let best = rated
                    .filter(|(excess, _)| excess.is_finite())
                    .min_by(|a, b| a.0.total_cmp(&b.0));
                best.map_or(Ok(None), |(_, contour)| plan(contour, None))
            }
        }
    }
}
