//! A copula as requests and responses write it.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::empirical::Kernel;
use super::ranks::ranks;
use super::rotation::Rotation;
use super::tilted::Perturbed;
use super::{Copula, CopulaModel, CopulaType, Coupling, Shape};
use crate::base::{Checked, Count, Field, Pair, Shown};
use crate::math::normal;
use crate::math::student::MIN_DOF;

/// The least `sigma` of a perturbed copula's marginal, whose skew is measured relative to `sigma`.
const LEAST_SIGMA: f64 = 1e-8;

/// The dependence between two assets, separate from their marginal distributions.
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
    /// The Gaussian copula, which has no tail dependence. Give `rho` or `kendall_tau`.
    Gaussian {
        /// The correlation of the normal scores, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        rho: Option<f64>,
        /// Kendall's tau, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        kendall_tau: Option<f64>,
    },
    /// The Student t copula, which has equal dependence in both tails. Give `rho` or `kendall_tau`.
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
    /// The copula of a Gaussian kernel estimate from data.
    Empirical {
        /// At least two rows, each with a value for the first asset and one for the second. They are usually returns.
        observations: Vec<Pair>,
        /// The kernel's standard deviation for each column, in that column's units. If you leave this out, the kernel
        /// is applied to each column's normal scores.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(min_items = 2, max_items = 2)]
        bandwidths: Option<[f64; 2]>,
        /// The bandwidths on the normal scores, as an alternative to `bandwidths`. Default: 1.3 / ∛rows, and at least
        /// 0.08, times the spread of the scores.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(min_items = 2, max_items = 2)]
        score_bandwidths: Option<[f64; 2]>,
    },
    /// Elices and Fouque's Gaussian copula, perturbed by the skew of each asset.
    Perturbed {
        /// The correlation of the underlying Gaussian copula, from -1 to 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        rho: Option<f64>,
        /// Each asset's skew. Default: fitted at each expiry to its 25-delta call and put.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(min_items = 2, max_items = 2)]
        marginals: Option<[Perturbed; 2]>,
        /// How the perturbed density is normalized. Default `exact`.
        #[serde(skip_serializing_if = "Option::is_none")]
        normalization: Option<Normalization>,
    },
}

/// `exact` keeps both smiles and forwards. `paper` is Elices and Fouque's formula 35, which does not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Normalization {
    #[default]
    Exact,
    Paper,
}

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Archimedean {
    /// The dependence parameter: at least 0 for Clayton, at least 1 for Gumbel, and of either sign for Frank. It has no
    /// upper limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    theta: Option<f64>,
    /// Kendall's tau after the rotation, from -1 to 1. For Clayton and Gumbel it is negative at rotations 90 and 270.
    #[serde(skip_serializing_if = "Option::is_none")]
    kendall_tau: Option<f64>,
    /// The rotation in degrees: 0 (default), 90 (flips the first asset), 180 (survival) or 270 (flips the second).
    #[serde(skip_serializing_if = "Option::is_none")]
    rotation: Option<Count>,
}

/// The fields of a request's copula that set the strength of dependence.
struct Strength {
    name: &'static str,
    parameter: Option<f64>,
    kendall_tau: Option<f64>,
}

enum Reading<'a> {
    Fixed { correlation: f64 },
    Observed(&'a [Pair], [Option<[f64; 2]>; 2]),
    Perturbed(Option<f64>, Checked<CopulaModel>),
    Family(Shape, Checked<()>, Strength),
}

impl CopulaSpec {
    /// Whether it has a `rho` or a `theta`.
    pub fn has_parameter(&self) -> bool {
        !matches!(
            self,
            Self::Independence {}
                | Self::Comonotone {}
                | Self::Countermonotone {}
                | Self::Empirical { .. }
        )
    }

    /// If `dof` or `rotation` is invalid, this still returns a shape, so that the strength can be checked too.
    fn read(&self, at: &Field) -> Reading<'_> {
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
            Self::Empirical { observations, bandwidths, score_bandwidths } => {
                Reading::Observed(observations, [*bandwidths, *score_bandwidths])
            }
            &Self::Perturbed { rho, marginals, normalization } => {
                let check = |given| {
                    at.at("marginals")
                        .both(given, |given: Perturbed, at| given.within(LEAST_SIGMA, at))
                };
                let link =
                    marginals.map(check).transpose().map(|marginals| CopulaModel::Perturbed {
                        rho: rho.unwrap_or(0.0),
                        marginals,
                        normalization: normalization.unwrap_or_default(),
                    });
                Reading::Perturbed(rho, link)
            }
        }
    }

    pub fn check(&self, at: &Field) -> Checked<CopulaModel> {
        let (shape, sound, Strength { name, parameter, kendall_tau }) = match self.read(at) {
            Reading::Fixed { correlation } => {
                return Ok(CopulaModel::Parametric(Copula::gaussian(correlation)));
            }
            Reading::Observed(rows, bandwidths) => return check_kernel(rows, bandwidths, at),
            Reading::Perturbed(rho, link) => {
                let at = at.at("rho");
                return at
                    .within(rho.ok_or_else(|| at.refuse("is missing"))?, [-1.0, 1.0])
                    .and(link);
            }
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
        sound.map(|()| CopulaModel::Parametric(copula))
    }

    /// Checks the copula of a request that solves for the strength of dependence, and so must leave it out. Returns the
    /// family's copula at zero dependence.
    pub fn check_family(&self, at: &Field) -> Checked<CopulaModel> {
        match self.read(at) {
            Reading::Family(shape, sound, Strength { name, parameter, kendall_tau }) => {
                let absent = [(name, parameter), ("kendall_tau", kendall_tau)]
                    .map(|(name, given)| left_out(given, &at.at(name)));
                sound.and(absent[0]).and(absent[1]).map(|()| CopulaModel::Parametric(shape.at_tau(0.0)))
            }
            Reading::Perturbed(rho, link) => left_out(rho, &at.at("rho")).and(link),
            Reading::Fixed { .. } | Reading::Observed(..) => Err(at.at("type").refuse(
                "has no parameter to solve for: use gaussian, student_t, clayton, gumbel, frank or perturbed",
            )),
        }
    }
}

/// Refuses a parameter that a route solves for.
pub fn left_out(given: Option<f64>, at: &Field) -> Checked<()> {
    at.require(given.is_none(), "must be left out: it is what this route solves for")
}

/// A copula must not depend on its columns' scales, so unless `bandwidths` are given, their normal scores are smoothed.
fn check_kernel(
    rows: &[Pair],
    [plain, on_scores]: [Option<[f64; 2]>; 2],
    at: &Field,
) -> Checked<CopulaModel> {
    let field = at.at("observations");
    let widths = at.at(if on_scores.is_some() { "score_bandwidths" } else { "bandwidths" });
    widths.require(plain.and(on_scores).is_none(), "cannot be given together with `bandwidths`")?;
    let given = plain
        .or(on_scores)
        .map(|given| widths.both(given, |width, at| at.positive(width)))
        .transpose();
    field.require(rows.len() >= 2, "needs at least two rows")?;
    let rows = field.each(rows, |&Pair(row), at| at.both(row, |value, at| at.amount(value)))?;
    let columns = [0, 1].map(|i| rows.iter().map(|row| row[i]).collect::<Vec<f64>>());
    let usual = columns.each_ref().map(|column| Kernel::default_bandwidth(column));
    let varies =
        |i: usize| usual[i] > 0.0 && columns[i].iter().any(|&value| value != columns[i][0]);
    field.require(varies(0) && varies(1), "must vary in both columns")?;
    let scores = [0, 1].map(|i| {
        let score = |rank: f64| normal::quantile(rank / (rows.len() + 1) as f64);
        Vec::from_iter(ranks(&rows, i).into_iter().map(score))
    });
    let (in_units, rows, usual) = match plain {
        Some(_) => (None, rows, usual),
        None => (
            Some(usual),
            zip(&scores[0], &scores[1]).map(|(&x, &y)| [x, y]).collect(),
            scores.each_ref().map(|column| Kernel::default_bandwidth(column)),
        ),
    };
    let mut kernel = Kernel::new(rows, given?.unwrap_or(usual)).ok_or_else(|| {
        let [x, y] = usual.map(Shown::roughly);
        widths.refuse(format_args!("must be wider: the observations spread over too many of them. The rule of thumb gives [{x}, {y}]"))
    })?;
    kernel.in_units = in_units;
    Ok(CopulaModel::Empirical(Arc::new(kernel)))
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
