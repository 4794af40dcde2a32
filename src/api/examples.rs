//! The example requests of `examples/`, embedded in the binary.

use include_dir::{Dir, include_dir};
use serde::Serialize;

use super::Endpoint;

static EXAMPLES: Dir = include_dir!("$CARGO_MANIFEST_DIR/examples");

#[derive(Serialize)]
pub struct Example {
    pub name: &'static str,
    pub text: &'static str,
}

impl Endpoint {
    /// The operation's examples, starting with the one that the OpenAPI document shows.
    pub fn examples(&self) -> Vec<Example> {
        let files = EXAMPLES.get_dir(self.name).into_iter().flat_map(Dir::files);
        let read = files.filter_map(|file| {
            Some(Example {
                name: file.path().file_name()?.to_str()?.strip_suffix(".json")?,
                text: file.contents_utf8()?,
            })
        });
        let mut examples: Vec<Example> = read.collect();
        examples.sort_by_key(|example| (example.text != self.example, example.name));
        examples
    }
}
