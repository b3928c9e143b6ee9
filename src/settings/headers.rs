//! HTTP headers that an operator adds to each request to the schema registry.

use std::collections::BTreeMap;

use super::Secret;

/// Headers that describe the request itself, so another value would break it.
const RESERVED: [&str; 8] = [
    "accept",
    "accept-encoding",
    "connection",
    "content-length",
    "content-type",
    "expect",
    "host",
    "transfer-encoding",
];

/// Lower-case names and their values, all valid in HTTP. Any value may be a secret.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Headers(BTreeMap<String, Secret>);

impl Headers {
    /// Each name and value, in the order of the names.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.expose()))
    }

    /// It does not go through serde, whose errors quote the value that they refuse.
    pub(super) fn parse(table: config::Value) -> Result<Self, String> {
        let table = table.into_table().map_err(|_| {
            "registry.headers must be a table of names and values; as a variable, write \
             BIDMATCH__REGISTRY__HEADERS__TARGET_SR_CLUSTER for the header target-sr-cluster"
        })?;
        // A variable's name is in lower case, with underscores for hyphens. It goes last, so that
        // it overrides the file.
        let mut given: Vec<_> = table.into_iter().collect();
        given.sort_by_key(|(name, _)| (name.contains('_'), name.clone()));
        let mut headers = BTreeMap::new();
        for (name, value) in given {
            let name = checked_name(&name)?;
            let value = value.into_string().unwrap_or_default();
            let value = value.trim_ascii();
            if value.is_empty() || !value.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
                return Err(format!(
                    "the header {name} in registry.headers needs a value of printable ASCII text, on one line"
                ));
            }
            headers.insert(name, Secret::from(value.to_owned()));
        }
        Ok(Self(headers))
    }
}

fn checked_name(name: &str) -> Result<String, String> {
    let name = name.to_ascii_lowercase().replace('_', "-");
    let is_legal = |letter: char| letter.is_ascii_alphanumeric() || letter == '-';
    // What follows a colon or a space may be the value, so it is not quoted.
    let legal = name.split(|letter| !is_legal(letter)).next().unwrap_or_default();
    if legal.is_empty() || legal != name {
        return Err(format!(
            "the name that starts with {legal:?} in registry.headers is no header name; use letters, digits and '-'"
        ));
    }
    if RESERVED.contains(&legal) {
        return Err(format!("the client sets {name} itself; take it out of registry.headers"));
    }
    Ok(name)
}
