//! Interpolation through the nodes nearest a point.

/// Up to `count` of the rising `nodes` around `x`, each with its weight in the value there and in
/// two derivatives.
pub fn weights(nodes: &[f64], x: f64, count: usize) -> impl Iterator<Item = (usize, [f64; 3])> {
    let count = count.min(nodes.len());
    let start =
        nodes.partition_point(|&node| node < x).saturating_sub(count / 2).min(nodes.len() - count);
    let weight = move |i: usize| {
        (start..start + count).filter(|&j| j != i).fold(
            [1.0, 0.0, 0.0],
            |[value, slope, bend], j| {
                let factor = (x - nodes[j]) / (nodes[i] - nodes[j]);
                let rate = 1.0 / (nodes[i] - nodes[j]);
                [value * factor, slope * factor + value * rate, bend * factor + 2.0 * slope * rate]
            },
        )
    };
    (start..start + count).map(move |i| (i, weight(i)))
}
