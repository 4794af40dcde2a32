//! A list of named items. Clones share every item that has not changed.

use std::ops::Deref;
use std::sync::Arc;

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

    pub fn find(&self, name: &str) -> Option<&Arc<T>> {
        self.names.iter().position(|own| own == name).map(|index| &self.items[index])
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
