//! Choosing and fitting a regular vine, tree by tree (Dissmann, Brechmann, Czado and Kurowicka 2013, §3).

use std::iter::zip;

use super::Fit;
use super::many::{MultivariateFit, Series};
use super::member::{Candidate, Rule};
use crate::base::{Context, Result, parallel, quoted};
use crate::copulas::ranks::Ranked;
use crate::copulas::{CopulaSpec, CopulaType, Coupling, EdgeSpec, MultivariateSpec};
use crate::math::normal;
use crate::math::simd::{Column, lanes};

/// A conditional probability is kept this far from 0 and 1.
const MARGIN: f64 = 1e-10;

/// A series, or an edge of the tree before.
struct Node {
    /// Every series of its pair and of those that are given, rising.
    series: Vec<usize>,
    /// The nodes that it joined. A series has none.
    ends: Option<[usize; 2]>,
    conditionals: Vec<Conditional>,
}

/// The scores of one of a node's pair, given all the node's other series.
struct Conditional {
    series: usize,
    scores: Column,
    ranked: Ranked,
}

/// An edge that a tree may have.
struct Edge<'a> {
    ends: [usize; 2],
    pair: [&'a Conditional; 2],
    tau: f64,
}

impl Conditional {
    fn new(series: usize, scores: Column) -> Self {
        Self { series, ranked: Ranked::new(scores.values()), scores }
    }
}

impl Node {
    /// The proximity condition: two edges may be joined only if they share a node.
    fn is_beside(&self, other: &Self) -> bool {
        self.ends.zip(other.ends).is_none_or(|(a, b)| a.iter().any(|end| b.contains(end)))
    }

    fn conditional_outside(&self, other: &Self) -> Option<&Conditional> {
        self.conditionals.iter().find(|own| other.series.binary_search(&own.series).is_err())
    }
}

/// `taus` are those of the series themselves.
pub fn fit(
    series: &Series,
    scores: &[Column],
    taus: &[Vec<f64>],
    context: &Context,
) -> Result<MultivariateFit> {
    let Series { names, trees, .. } = series;
    let node = |(index, scores): (usize, &Column)| Node {
        series: vec![index],
        ends: None,
        conditionals: vec![Conditional::new(index, Column::new(scores.values()))],
    };
    let mut nodes = Vec::from_iter(scores.iter().enumerate().map(node));
    let count: usize = (1..=*trees).map(|tree| names.len() - tree).sum();
    let (mut edges, mut log_likelihood, mut parameters) = (Vec::new(), 0.0, 0);
    for tree in 0..*trees {
        let chosen = spanning_tree(possible_edges(&nodes, taus, context)?, nodes.len());
        let fitted = parallel::try_map(&chosen, |edge| {
            let fit = edge.best_fit(&series.pair_families, context)?;
            let next = edge.node(&nodes, fit.as_ref(), tree + 1 < *trees);
            context.advance(1, count).map(|()| (fit, next))
        })?;
        for (edge, (fit, next)) in zip(&chosen, &fitted) {
            let pair = edge.pair.map(|own| own.series);
            let given = next.series.iter().filter(|own| !pair.contains(own));
            let pair = pair.map(|own| names[own].clone());
            if let Some(fit) = fit {
                fit.warn_as(&format!("{} with {}", quoted(&pair[0]), quoted(&pair[1])), context);
                log_likelihood += fit.log_likelihood;
                parameters += fit.parameters;
            }
            edges.push(EdgeSpec {
                pair,
                given: given.map(|&own| names[own].clone()).collect(),
                copula: fit
                    .as_ref()
                    .map_or(CopulaSpec::Independence {}, |own| (&own.copula).into()),
            });
        }
        nodes = fitted.into_iter().map(|(_, next)| next).collect();
    }
    let copula = MultivariateSpec::Vine { names: names.clone(), edges };
    Ok(MultivariateFit { copula, log_likelihood, parameters })
}

fn possible_edges<'a>(
    nodes: &'a [Node],
    taus: &[Vec<f64>],
    context: &Context,
) -> Result<Vec<Edge<'a>>> {
    let all = (0..nodes.len()).flat_map(|a| (0..a).map(move |b| [b, a]));
    let pairs = all.filter(|&[a, b]| nodes[a].is_beside(&nodes[b])).filter_map(|ends| {
        let [a, b] = ends.map(|end| &nodes[end]);
        let mut pair = [a.conditional_outside(b)?, b.conditional_outside(a)?];
        pair.sort_by_key(|own| own.series);
        Some((ends, pair))
    });
    parallel::try_map(pairs, |(ends, pair @ [first, second])| {
        let tau = match nodes[0].ends {
            None => taus[first.series][second.series],
            Some(_) => first.ranked.kendall_tau(&second.ranked),
        };
        context.poll().map(|()| Edge { ends, pair, tau })
    })
}

/// The tree of the greatest Σ|τ|, by Kruskal's (1956) method, with its edges in the order of their pairs.
fn spanning_tree(mut edges: Vec<Edge>, nodes: usize) -> Vec<Edge> {
    edges.sort_by(|a, b| b.tau.abs().total_cmp(&a.tau.abs()));
    let mut components = Vec::from_iter(0..nodes);
    edges.retain(|edge| {
        let [kept, merged] = edge.ends.map(|end| components[end]);
        if kept != merged {
            components.iter_mut().filter(|own| **own == merged).for_each(|own| *own = kept);
        }
        kept != merged
    });
    edges.sort_by_key(|edge| edge.pair.map(|own| own.series));
    edges
}

impl Edge<'_> {
    /// The family of the least BIC, or `None` if that is independence.
    fn best_fit(&self, families: &[CopulaType], context: &Context) -> Result<Option<Fit>> {
        let scores = self.pair.map(|own| Column::new(own.scores.values()));
        let rows = scores[0].values().len();
        let fits = parallel::try_map(Candidate::all(families, self.tau), |own| {
            own.fit(Rule::Likelihood, self.tau, &scores, context)
        })?;
        let better = fits.into_iter().filter(|fit| fit.bic(rows) < 0.0);
        Ok(better.min_by(|a, b| a.bic(rows).total_cmp(&b.bic(rows))))
    }

    /// The edge as a node of the next tree. Its conditional probabilities are not ranked again.
    fn node(&self, nodes: &[Node], fit: Option<&Fit>, is_needed: bool) -> Node {
        let mut series = self.ends.map(|end| &nodes[end].series[..]).concat();
        series.sort_unstable();
        series.dedup();
        let conditional = |given: usize| {
            let (own, other) = (self.pair[1 - given], self.pair[given]);
            let blocks = zip(other.scores.blocks(), own.scores.blocks()).map(|(other, own)| {
                let Some(fit) = fit else { return *own };
                let below = fit.copula.conditional(given, other, own);
                lanes!(|below| normal::quantile(below.clamp(MARGIN, 1.0 - MARGIN)))
            });
            let scores = Vec::from_iter(blocks.flatten().take(own.scores.values().len()));
            Conditional::new(own.series, Column::new(&scores))
        };
        let conditionals = (0..2).filter(|_| is_needed).map(conditional).collect();
        Node { series, ends: Some(self.ends), conditionals }
    }
}
