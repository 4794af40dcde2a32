//! A copula as requests and responses write it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::rotation::Rotation;
use super::{Copula, CopulaType, Coupling, Shape};
use crate::base::{Checked, Count, Field, Shown};
use crate::math::student::MIN_DOF;

/// The dependence between two assets, apart from their own laws.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = Copula)]
pub enum CopulaSpec {
    /// No dependence.
    Independence {},
    /// The upper Fréchet bound: the assets rise and fall together.
    Comonotone {},
    /// The lower Fréchet bound: one rises as the other falls.
    Countermonotone {},
    /// No tail dependence. Give `rho` or `kendall_tau`.
    Gaussian {
        /// The correlation of the normal scores, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        rho: Option<f64>,
        /// Kendall's tau, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        kendall_tau: Option<f64>,
    },
    /// Equal dependence in both tails. Give `rho` or `kendall_tau`.
    StudentT {
        /// The correlation parameter, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        rho: Option<f64>,
        /// Kendall's tau, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        kendall_tau: Option<f64>,
        /// Degrees of freedom, any number from 0.1. Fewer give heavier tails.
        dof: f64,
    },
    /// Dependence in the lower tail. Give `theta` or `kendall_tau`.
    Clayton(Archimedean),
    /// Dependence in the upper tail. Give `theta` or `kendall_tau`.
    Gumbel(Archimedean),
    /// No tail dependence, and dependence of either sign. Give `theta` or `kendall_tau`.
    Frank(Archimedean),
}

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Archimedean {
    /// The parameter, with no upper limit: from 0 for Clayton, from 1 for Gumbel, of either sign
    /// for Frank.
    #[serde(skip_serializing_if = "Option::is_none")]
    theta: Option<f64>,
    /// Kendall's tau after the rotation, from -1 to 1: for Clayton and Gumbel negative at 90 and 270.
    #[serde(skip_serializing_if = "Option::is_none")]
    kendall_tau: Option<f64>,
    /// Degrees: 0 (default), 90 (flips the first asset), 180 (survival) or 270 (flips the second).
    #[serde(skip_serializing_if = "Option::is_none")]
    rotation: Option<Count>,
}

/// What a family's object says of the strength of dependence.
struct Strength {
    name: &'static str,
    parameter: Option<f64>,
    kendall_tau: Option<f64>,
}

enum Reading {
    Fixed { correlation: f64 },
    Family(Shape, Checked<()>, Strength),
}

impl CopulaSpec {
    /// Whether it has a `rho` or a `theta`.
    pub fn has_parameter(&self) -> bool {
        !matches!(self, Self::Independence {} | Self::Comonotone {} | Self::Countermonotone {})
    }

    /// A faulty `dof` or `rotation` leaves a shape that can still check the strength.
    fn read(&self, at: &Field) -> Reading {
        let elliptical = |shape, sound, parameter, kendall_tau| {
            Reading::Family(shape, sound, Strength { name: "rho", parameter, kendall_tau })
        };
        let archimedean = |kind, &Archimedean { theta, kendall_tau, rotation }| {
            let turn = |Count(degrees)| {
                let refuse = || {
                    at.at("rotation")
                        .refuse(format_args!("must be 0, 90, 180 or 270, not {degrees}"))
                };
                Rotation::from_degrees(degrees).ok_or_else(refuse)
            };
            let rotation = rotation.map(turn).transpose();
            let shape = Shape::new(kind, None).rotated(rotation.unwrap_or(None));
            Reading::Family(
                shape,
                rotation.map(drop),
                Strength { name: "theta", parameter: theta, kendall_tau },
            )
        };
        match self {
            Self::Independence {} => Reading::Fixed { correlation: 0.0 },
            Self::Comonotone {} => Reading::Fixed { correlation: 1.0 },
            Self::Countermonotone {} => Reading::Fixed { correlation: -1.0 },
            &Self::Gaussian { rho, kendall_tau } => {
                elliptical(Shape::new(CopulaType::Gaussian, None), Ok(()), rho, kendall_tau)
            }
            &Self::StudentT { rho, kendall_tau, dof } => {
                let sound = at.at("dof").require(
                    dof >= MIN_DOF,
                    format_args!("must be at least {MIN_DOF}, not {}", Shown(dof)),
                );
                elliptical(
                    Shape::new(CopulaType::StudentT, sound.ok().map(|()| dof)),
                    sound,
                    rho,
                    kendall_tau,
                )
            }
            Self::Clayton(fields) => archimedean(CopulaType::Clayton, fields),
            Self::Gumbel(fields) => archimedean(CopulaType::Gumbel, fields),
            Self::Frank(fields) => archimedean(CopulaType::Frank, fields),
        }
    }

    pub fn check(&self, at: &Field) -> Checked<Copula> {
        let (shape, sound, Strength { name, parameter, kendall_tau }) = match self.read(at) {
            Reading::Fixed { correlation } => return Ok(Copula::gaussian(correlation)),
            Reading::Family(shape, sound, strength) => (shape, sound, strength),
        };
        let copula = match (parameter, kendall_tau) {
            (Some(parameter), None) => shape.at(check_parameter(&shape, parameter, &at.at(name))?),
            (None, Some(tau)) => {
                let field = at.at("kendall_tau");
                field.within(tau, [-1.0, 1.0]).and(sound)?;
                let rotation = shape.rotation.unwrap_or_default();
                if shape.kind.is_one_sided() && tau * rotation.sign() < 0.0 {
                    let (sign, turns) = if tau < 0.0 {
                        ("negative", "90 or 270")
                    } else {
                        ("positive", "0 or 180")
                    };
                    return Err(field.refuse(format_args!(
                        "is {sign}, for which {} needs a `rotation` of {turns}",
                        shape.kind.name()
                    )));
                }
                shape.at_tau(tau)
            }
            (None, None) => {
                return Err(at
                    .at(name)
                    .refuse(format_args!("is missing: give `{name}` or `kendall_tau`")));
            }
            (Some(_), Some(_)) => {
                return Err(at
                    .at("kendall_tau")
                    .refuse(format_args!("cannot be given together with `{name}`")));
            }
        };
        sound.map(|()| copula)
    }

    /// For a request that solves for the strength of dependence, and so must leave it out.
    pub fn check_shape(&self, at: &Field) -> Checked<Shape> {
        let Reading::Family(shape, mut sound, strength) = self.read(at) else {
            return Err(at.at("type").refuse(
                "has no parameter to solve for: use gaussian, student_t, clayton, gumbel or frank",
            ));
        };
        for (name, given) in
            [(strength.name, strength.parameter), ("kendall_tau", strength.kendall_tau)]
        {
            sound = at
                .at(name)
                .require(given.is_none(), "must be left out: it is what this route solves for")
                .and(sound);
        }
        sound.map(|()| shape)
    }
}

fn check_parameter(shape: &Shape, parameter: f64, at: &Field) -> Checked<f64> {
    let range @ [lowest, _] = shape.family.parameter_range();
    if shape.kind.is_one_sided() && parameter < lowest {
        let advice = "for negative dependence, set `rotation` to 90 or 270";
        return Err(at.refuse(format_args!(
            "must be at least {lowest}, not {}; {advice}",
            Shown(parameter)
        )));
    }
    at.within(parameter, range)
}

impl From<&Copula> for CopulaSpec {
    fn from(copula: &Copula) -> Self {
        // At a Fréchet bound theta is infinite, which JSON cannot say.
        let parameter = Some(copula.parameter()).filter(|parameter| parameter.is_finite());
        let kendall_tau = parameter.is_none().then(|| copula.kendall_tau());
        let shape = copula.shape();
        let turned = shape.kind.is_one_sided() || shape.rotation.is_some();
        let fields = Archimedean {
            theta: parameter,
            kendall_tau,
            rotation: turned.then(|| Count(copula.rotation().degrees())),
        };
        match shape.kind {
            CopulaType::Gaussian => Self::Gaussian { rho: parameter, kendall_tau },
            CopulaType::StudentT => Self::StudentT { rho: parameter, kendall_tau, dof: shape.dof },
            CopulaType::Clayton => Self::Clayton(fields),
            CopulaType::Gumbel => Self::Gumbel(fields),
            CopulaType::Frank => Self::Frank(fields),
        }
    }
}
