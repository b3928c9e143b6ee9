//! Every setting's value and source. They follow from the serialised form of [`Config`].

use std::path::{Path, PathBuf};

use config::{File, FileFormat};
use serde_json::Value;

use super::load::{self, PREFIX};
use super::secret::MASK;
use super::{Config, SettingsError};

/// One setting in force.
#[derive(Debug)]
pub struct Setting {
    /// As in `kafka.group_id`.
    pub key: String,
    /// As TOML writes it, with secrets masked. `None` if it is not set.
    pub value: Option<String>,
    pub source: Source,
}

/// The layer that a value comes from.
#[derive(Debug)]
pub enum Source {
    Default,
    File(PathBuf),
    /// By its name.
    Variable(String),
}

impl Config {
    /// Lists the settings, which must have been loaded from `file` and this process's variables.
    pub fn explain(&self, file: Option<&Path>) -> Result<Vec<Setting>, SettingsError> {
        let toml = file.map(load::read).transpose()?.unwrap_or_default();
        let tree = config::Config::builder().add_source(File::from_str(&toml, FileFormat::Toml));
        let in_file =
            leaves(tree.build().and_then(|tree| tree.try_deserialize()).map_err(load::describe)?);
        let variables = load::variables()?;
        let source = |key: &str| {
            let variable = variables.iter().find(|(name, value)| {
                !value.is_empty() && words(&name[PREFIX.len()..]) == words(key)
            });
            match (variable, file) {
                (Some((name, _)), _) => Source::Variable(name.clone()),
                (_, Some(file)) if in_file.iter().any(|(name, _)| words(name) == words(key)) => {
                    Source::File(file.into())
                }
                _ => Source::Default,
            }
        };
        let setting = |(key, value): (String, Value)| {
            let value = match value {
                Value::Null => None,
                Value::String(text) => Some(Value::from(without_credentials(&text)).to_string()),
                value => Some(value.to_string()),
            };
            Setting { source: source(&key), key, value }
        };
        Ok(self.leaves().into_iter().map(setting).collect())
    }

    /// A line for each variable of this process that has a setting's name with the wrong underscores.
    pub fn hints() -> Vec<String> {
        let (keys, mut hints) = (Self::default().leaves(), Vec::new());
        for (name, _) in std::env::vars_os() {
            let name = name.to_string_lossy();
            let Some(given) = name.strip_prefix("BIDMATCH_").map(words) else { continue };
            let meant = keys.iter().find_map(|(key, default)| {
                // A table's entries have names of the user's own.
                let entry = given.strip_prefix(&words(key)[..])?;
                let entry = match entry {
                    [] => String::new(),
                    _ if default.is_object() => format!("__{}", entry.join("_")),
                    _ => return None,
                };
                Some(format!("{PREFIX}{}{entry}", key.replace('.', "__")).to_uppercase())
            });
            // Within such a name, a double underscore does as well as a single one.
            let is_read = |meant: &String| {
                let (table, _) = meant.rsplit_once("__").unwrap_or_default();
                let is_table = keys.iter().any(|(key, default)| {
                    default.is_object() && words(key) == words(&table[PREFIX.len()..])
                });
                name.to_uppercase() == *meant || is_table && name.starts_with(&format!("{table}__"))
            };
            if let Some(meant) = meant.filter(|meant| !is_read(meant)) {
                hints.push(format!("{name} is no setting; write {meant}, with double underscores"));
            }
        }
        hints
    }

    fn leaves(&self) -> Vec<(String, Value)> {
        let mut tree = serde_json::to_value(self).expect("its keys are text, and so are its paths");
        // These have their defaults only once they are asked for.
        tree["service.partitions_per_loop"] = self.partitions_per_loop().into();
        tree["service.min_commit_interval_ms"] = self.min_commit_interval_ms().into();
        leaves(tree)
    }
}

/// Each value that is no table of further values, by its dotted key, in the order of the keys.
fn leaves(tree: Value) -> Vec<(String, Value)> {
    let (mut found, mut waiting) = (Vec::new(), vec![(String::new(), tree)]);
    while let Some((path, value)) = waiting.pop() {
        match value {
            Value::Object(table) if !table.is_empty() => {
                waiting
                    .extend(table.into_iter().map(|(key, value)| (format!("{path}.{key}"), value)));
            }
            value => found.push((path.trim_start_matches('.').to_owned(), value)),
        }
    }
    found.sort_by(|(one, _), (other, _)| one.cmp(other));
    found
}

/// A key or a variable's name, however its words are joined.
fn words(name: &str) -> Vec<String> {
    name.split(['.', '_', '-']).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

/// Masks the user and password in an address, and all between those of several.
fn without_credentials(text: &str) -> String {
    match text.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?.1)))
    {
        Some((scheme, host)) => format!("{scheme}://{MASK}@{host}"),
        None => text.into(),
    }
}
