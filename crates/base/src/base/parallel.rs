//! Work on each item of a list, on all threads.

use std::cmp::Ordering;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::{Context, Result};

/// A list this short is sorted in a few milliseconds.
const SHORT_LIST: usize = 1 << 15;

/// Maps items in parallel. Returns the results in order, or the first item's fault, whatever the thread count. Each
/// item should take a microsecond or more. It compiles to less code than a parallel iterator.
pub fn try_map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let slots: Vec<_> = items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    let first_fault = AtomicUsize::new(usize::MAX);
    for_each_index(slots.len(), &|index| {
        let (item, result) = &mut *slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        *result = item.take().filter(|_| index < first_fault.load(Relaxed)).map(&work);
        if let Some(Err(_)) = result {
            first_fault.fetch_min(index, Relaxed);
        }
    });
    slots
        .into_iter()
        .filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner).1)
        .collect()
}

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1 + count / 256).for_each(work);
}

/// Sorts a list of any length, with polls between its partitions. Equal items may change their order.
pub fn sort_by<T: Send>(
    items: &mut [T],
    order: &(impl Fn(&T, &T) -> Ordering + Sync),
    context: &Context,
) -> Result<()> {
    context.poll()?;
    if items.len() <= SHORT_LIST {
        items.sort_unstable_by(order);
        return Ok(());
    }
    let (below, _, above) = items.select_nth_unstable_by(items.len() / 2, order);
    let halves = rayon::join(|| sort_by(below, order, context), || sort_by(above, order, context));
    halves.0.and(halves.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_list_is_sorted() {
        // 7 and the length have no common factor, so this is a permutation.
        let mut items = Vec::from_iter((0..100_003).map(|place| 7 * place % 100_003));
        sort_by(&mut items, &usize::cmp, &Context::default()).unwrap();
        assert!(items.into_iter().eq(0..100_003));
    }
}
