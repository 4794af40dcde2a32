//! The parameters in a request's URL.

use crate::api::Problem;
use crate::base::quoted;

#[derive(Clone, Copy)]
pub struct Query<'a>(&'a str);

impl<'a> Query<'a> {
    pub fn new(text: Option<&'a str>) -> Self {
        Self(text.unwrap_or_default())
    }

    /// Reads a parameter, which is refused if it is given twice or `read` does not take it.
    pub fn get<T>(
        self,
        name: &str,
        expected: &str,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, Problem> {
        let mut values = form_urlencoded::parse(self.0.as_bytes()).filter(|(own, _)| own == name);
        let Some((_, value)) = values.next() else { return Ok(None) };
        if values.any(|(_, other)| other != value) {
            return Err(Problem::bad_query(format!("`{name}` is given twice.")));
        }
        let refuse =
            || Problem::bad_query(format!("`{name}` must be {expected}, not {}.", quoted(&value)));
        read(&value).map(Some).ok_or_else(refuse)
    }

    pub fn flag(self, name: &str) -> Result<Option<bool>, Problem> {
        self.get(name, "true or false", |text| text.to_ascii_lowercase().parse().ok())
    }
}
