//! Gives each tagged variant of the OpenAPI document a schema with a name of its own.
//!
//! A generator makes a class of each object, and names it after its title or its place. Many choices have a variant
//! such as `european`, so those names would clash.

use serde_json::{Value, json};

use super::schema::{Components, reference, tag};

/// The variant `heston` of `Model` becomes `ModelHeston`, and the `european` of `CvaRequest` becomes `CvaEuropean`.
pub fn named(mut components: Components) -> Components {
    let mut variants = Vec::new();
    for (name, schema) in &mut components {
        take_variants(schema, name.trim_end_matches("Request"), &mut variants);
    }
    for (name, variant) in variants {
        let earlier = components.insert(name.clone(), variant);
        assert!(earlier.is_none(), "two schemas are named {name}");
    }
    components.sort_keys();
    components
}

fn take_variants(schema: &mut Value, prefix: &str, variants: &mut Vec<(String, Value)>) {
    let branches = schema["oneOf"].as_array().into_iter().flatten();
    let tags: Option<Vec<String>> = branches.map(|branch| tag(branch).map(String::from)).collect();
    if let Some(tags) = tags.filter(|tags| !tags.is_empty()) {
        for (place, tag) in tags.iter().enumerate() {
            let name = [prefix, &pascal_case(tag)].concat();
            let link = reference(&name);
            schema["discriminator"]["propertyName"] = json!("type");
            schema["discriminator"]["mapping"][tag] = link["$ref"].clone();
            let mut variant = std::mem::replace(&mut schema["oneOf"][place], link);
            take_variants(&mut variant, &name, variants);
            variants.push((name, variant));
        }
    }
    match schema {
        Value::Array(items) => {
            items.iter_mut().for_each(|item| take_variants(item, prefix, variants))
        }
        Value::Object(fields) => {
            fields.values_mut().for_each(|field| take_variants(field, prefix, variants));
        }
        _ => {}
    }
}

fn pascal_case(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}
