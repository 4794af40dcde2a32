//! A list of named items. Clones share every item that has not changed.

use std::ops::Deref;
use std::sync::Arc;

use crate::base::spelling::advice;
use crate::base::{Checked, Field, quoted};

#[derive(Clone)]
pub struct Named<T> {
    names: Arc<[String]>,
    items: Arc<Vec<Arc<T>>>,
}

impl<T: Clone> Named<T> {
    pub fn new<N: Into<String>>(items: impl IntoIterator<Item = (N, T)>) -> Self {
        let (names, items): (Vec<String>, _) =
            items.into_iter().map(|(name, item)| (name.into(), Arc::new(item))).unzip();
        Self { names: names.into(), items: Arc::new(items) }
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| own == name)
    }

    pub fn find(&self, name: &str) -> Option<&Arc<T>> {
        self.position(name).map(|index| &self.items[index])
    }

    /// The index of the item that the field `at` names. `kind` says in a refusal what the items are.
    pub fn check_name(&self, name: &str, kind: &str, at: &Field) -> Checked<usize> {
        self.position(name).ok_or_else(|| {
            // Once the list of faults is full, no message is made.
            let advice = std::fmt::from_fn(|f| {
                f.write_str(&advice(name, self.names.iter().map(String::as_str)))
            });
            at.refuse(format_args!(
                "is {}, which is no {kind} of the market: {advice}",
                quoted(name)
            ))
        })
    }

    /// Clones the item first if another market shares it (copy on write).
    pub(super) fn get_mut(&mut self, index: usize) -> &mut T {
        Arc::make_mut(&mut Arc::make_mut(&mut self.items)[index])
    }
}

impl<T> Deref for Named<T> {
    type Target = [Arc<T>];

    fn deref(&self) -> &[Arc<T>] {
        &self.items
    }
}
