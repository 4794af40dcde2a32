//! Rotations of a copula, by flipping one variable or both.

use crate::math::simd::Block;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rotation {
    #[default]
    None,
    FlipFirst,
    Survival,
    FlipSecond,
}

impl Rotation {
    pub fn from_degrees(degrees: u64) -> Option<Self> {
        [Self::None, Self::FlipFirst, Self::Survival, Self::FlipSecond]
            .into_iter()
            .find(|turn| turn.degrees() == degrees)
    }

    pub fn degrees(self) -> u64 {
        90 * self as u64
    }

    /// What each variable's score is multiplied by.
    pub fn signs(self) -> [f64; 2] {
        match self {
            Self::None => [1.0, 1.0],
            Self::FlipFirst => [-1.0, 1.0],
            Self::Survival => [-1.0, -1.0],
            Self::FlipSecond => [1.0, -1.0],
        }
    }

    /// What Kendall's tau is multiplied by.
    pub fn sign(self) -> f64 {
        self.signs().iter().product()
    }

    pub fn apply(self, variable: usize, scores: &Block) -> Block {
        let sign = self.signs()[variable];
        scores.map(|score| sign * score)
    }

    /// Computes [`super::Coupling::conditional`] from the conditional probability of the unrotated copula.
    pub fn conditional(
        self,
        given: usize,
        own: &Block,
        other: &Block,
        unrotated: impl FnOnce(&Block, &Block) -> Block,
    ) -> Block {
        let below = unrotated(&self.apply(given, own), &self.apply(1 - given, other));
        if self.signs()[1 - given] < 0.0 { below.map(|p| 1.0 - p) } else { below }
    }
}
