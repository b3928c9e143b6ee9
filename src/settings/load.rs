//! Layers the defaults, a TOML file and the environment, and checks the result.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;

use clap::ValueEnum;
use config::{ConfigError, Environment, File, FileFormat, Value, ValueKind};
use serde::{Deserialize, Deserializer};
use strum::VariantNames;

use super::{Config, Format, Gateway, Headers, LogFormat, Settings, TraceHeaders};
use crate::mechanism::Mechanism;

pub(super) const PREFIX: &str = "BIDMATCH__";
/// In place of a section, for a key that is a section itself.
const ROOT: &str = "";

/// What is wrong with the configuration. It never quotes a secret.
#[derive(Debug, thiserror::Error)]
#[error("bad configuration: {0}")]
pub struct SettingsError(String);

impl Config {
    /// The defaults, overridden by `file`, overridden by this process's `BIDMATCH__` variables.
    pub fn load(file: Option<&Path>) -> Result<Self, SettingsError> {
        Self::layer(&file.map(read).transpose()?.unwrap_or_default(), variables()?)
    }

    /// The defaults, overridden by `toml`, overridden by the `variables` that are not empty.
    pub fn layer(
        toml: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, SettingsError> {
        let mut layers = Layers::merge(toml, variables)?;
        let config = Self {
            upgrade_from: layers.take("service", "upgrade_from", upgrade_from)?,
            registry_headers: layers.take("registry", "headers", Headers::parse)?,
            leave_on_stop: layers.take("kafka", "leave_on_stop", |value| {
                value.into_bool().map_err(|_| "kafka.leave_on_stop must be true or false".into())
            })?,
            partitions_per_loop: layers.take_number(
                "service",
                "partitions_per_loop",
                1..=10_000,
            )?,
            min_commit_interval_ms: layers.take_number(
                "service",
                "min_commit_interval_ms",
                0..=1_000,
            )?,
            trace_headers: layers.take("service", "trace_headers", TraceHeaders::parse)?,
            flat_payments: layers.take("output", "flat_payments", flat_payments)?,
            gateway: layers.take(ROOT, "gateway", Gateway::parse)?,
            settings: layers.finish()?,
        };
        config.check_flat_payments().map_err(|fault| SettingsError(fault.into()))?;
        Ok(config)
    }

    fn check_flat_payments(&self) -> Result<(), &'static str> {
        if self.flat_payments && self.topics.payments.is_none() {
            Err("output.flat_payments needs a topic for them; set topics.payments")
        } else if self.flat_payments && self.upgrade_from.is_some() {
            Err(
                "the release being replaced cannot write output.flat_payments; finish the upgrade, and unset service.upgrade_from",
            )
        } else {
            Ok(())
        }
    }
}

impl Settings {
    /// As [`Config::load`], but a setting that only `Config` can hold is an error.
    pub fn load(file: Option<&Path>) -> Result<Self, SettingsError> {
        Self::layer(&file.map(read).transpose()?.unwrap_or_default(), variables()?)
    }

    /// As [`Config::layer`], but a setting that only `Config` can hold is an error.
    pub fn layer(
        toml: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, SettingsError> {
        Layers::merge(toml, variables)?.finish()
    }

    fn check(&self) -> Result<(), String> {
        let require =
            |holds: bool, otherwise: &str| if holds { Ok(()) } else { Err(otherwise.to_owned()) };
        let mut seen = BTreeSet::new();
        for topic in self.topics.all() {
            let legal = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
            if !(1..=249).contains(&topic.len()) || !topic.chars().all(legal) {
                return Err(format!(
                    "{topic:?} is no topic name; use 1 to 249 letters, digits, '.', '_' and '-'"
                ));
            }
            if !seen.insert(topic) {
                return Err(format!(
                    "the topic {topic} is named twice under [topics]; give each use its own"
                ));
            }
        }
        let (kafka, service) = (&self.kafka, &self.service);
        let is_name = |name: &String| !name.is_empty() && !name.contains('\0');
        require(!self.topics.input.is_empty(), "topics.input is empty; name at least one topic")?;
        require(
            self.topics.pinned_partitions != Some(0),
            "topics.pinned_partitions must be at least 1",
        )?;
        require(is_name(&kafka.group_id), "kafka.group_id must be a name")?;
        require(
            kafka.instance_id.as_ref().is_none_or(is_name),
            "kafka.instance_id must be a name, or unset",
        )?;
        require(
            (1_000..=300_000).contains(&kafka.session_timeout_ms),
            "kafka.session_timeout_ms must be from 1000 to 300000",
        )?;
        require(
            (1_000..=120_000).contains(&kafka.transaction_timeout_ms),
            "kafka.transaction_timeout_ms must be from 1000 to 120000",
        )?;
        require((1..=64).contains(&service.workers), "service.workers must be from 1 to 64")?;
        require(
            service.commit_interval_ms <= kafka.transaction_timeout_ms / 2,
            "service.commit_interval_ms must be at most half of kafka.transaction_timeout_ms",
        )?;
        require(
            self.auctions.max_age_ms != Some(0),
            "auctions.max_age_ms of 0 would close every auction at once; unset it for no limit",
        )
    }
}

/// The file and the variables as one tree of values.
struct Layers {
    tree: Value,
    /// The section and key of each setting that `Settings` does not know.
    taken: Vec<(&'static str, &'static str)>,
}

impl Layers {
    fn merge(
        toml: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, SettingsError> {
        let variables = Environment::with_prefix("BIDMATCH")
            .separator("__")
            .ignore_empty(true)
            .source(Some(variables.into_iter().collect()));
        let layers = config::Config::builder()
            .add_source(File::from_str(toml, FileFormat::Toml))
            .add_source(variables);
        Ok(Self { tree: layers.build().map_err(describe)?.cache, taken: Vec::new() })
    }

    /// Takes one setting out of the tree, or gives its default.
    fn take<T: Default>(
        &mut self,
        section: &'static str,
        key: &'static str,
        parse: impl FnOnce(Value) -> Result<T, String>,
    ) -> Result<T, SettingsError> {
        self.taken.push((section, key));
        let value = self.section(section).and_then(|section| section.remove(key));
        value.map_or_else(|| Ok(T::default()), parse).map_err(SettingsError)
    }

    fn take_number(
        &mut self,
        section: &'static str,
        key: &'static str,
        range: RangeInclusive<u32>,
    ) -> Result<Option<u32>, SettingsError> {
        self.take(section, key, |value| {
            let number = value.into_string().ok().and_then(|text| text.parse().ok());
            number.filter(|number| range.contains(number)).map(Some).ok_or_else(|| {
                format!("{section}.{key} must be from {} to {}", range.start(), range.end())
            })
        })
    }

    fn section(&mut self, name: &str) -> Option<&mut config::Map<String, Value>> {
        fn table(value: &mut Value) -> Option<&mut config::Map<String, Value>> {
            if let ValueKind::Table(table) = &mut value.kind { Some(table) } else { None }
        }
        let root = table(&mut self.tree)?;
        if name == ROOT { Some(root) } else { table(root.get_mut(name)?) }
    }

    /// Lets a setting name one of its `choices` in any case, and lists them if it names none.
    fn choose(
        &mut self,
        section: &str,
        key: &str,
        choices: &[impl AsRef<str>],
    ) -> Result<(), SettingsError> {
        let value = self.section(section).and_then(|section| section.get_mut(key));
        let Some(Value { kind: ValueKind::String(given), .. }) = value else { return Ok(()) };
        let choices: Vec<&str> = choices.iter().map(AsRef::as_ref).collect();
        let name = given.trim().to_lowercase().replace('_', "-");
        if !choices.contains(&&*name) {
            let choices = choices.join(", ");
            return Err(SettingsError(format!(
                "{section}.{key} is {given:?}; use one of {choices}"
            )));
        }
        *given = name;
        Ok(())
    }

    /// Reads all that was not taken.
    fn finish(mut self) -> Result<Settings, SettingsError> {
        self.choose("auctions", "default_mechanism", Mechanism::VARIANTS)?;
        self.choose("output", "format", &choices::<Format>())?;
        self.choose("log", "format", &choices::<LogFormat>())?;
        let settings: Settings = self.tree.try_deserialize().map_err(|error| {
            // The keys that are offered for a misspelt one must include those taken.
            let SettingsError(mut text) = describe(error);
            for (section, key) in self.taken {
                let is_there = match section {
                    ROOT => text.contains("unknown field") && !text.contains("for key"),
                    _ => text.contains(&format!("for key `{section}`")),
                };
                if is_there {
                    let offer = format!("expected one of `{key}`, `");
                    text = text.replace("expected `", "expected one of `");
                    text = text.replace("expected one of `", &offer);
                }
            }
            SettingsError(text)
        })?;
        settings.check().map_err(SettingsError)?;
        Ok(settings)
    }
}

fn choices<T: ValueEnum>() -> Vec<String> {
    let values = T::value_variants().iter().filter_map(T::to_possible_value);
    values.map(|value| value.get_name().into()).collect()
}

fn upgrade_from(value: Value) -> Result<Option<u8>, String> {
    match value.into_string().as_deref() {
        Ok("1") => Ok(Some(1)),
        _ => {
            Err("service.upgrade_from must be 1, the state format of the release being replaced; \
                  unset it once no replica of that release is left, and you will not roll back"
                .into())
        }
    }
}

fn flat_payments(value: Value) -> Result<bool, String> {
    value.into_bool().map_err(|_| "output.flat_payments must be true or false".into())
}

/// This process's `BIDMATCH__` variables.
pub(super) fn variables() -> Result<Vec<(String, String)>, SettingsError> {
    let mut variables = Vec::new();
    for (name, value) in std::env::vars_os() {
        let name = name.to_string_lossy().into_owned();
        if name.starts_with(PREFIX) {
            let value =
                value.into_string().map_err(|_| SettingsError(format!("{name} is not UTF-8")))?;
            variables.push((name, value));
        }
    }
    Ok(variables)
}

/// Reads UTF-8, or UTF-16 with a byte-order mark, with any line ends.
pub(super) fn read(path: &Path) -> Result<String, SettingsError> {
    let bytes = std::fs::read(path)
        .map_err(|error| SettingsError(format!("cannot read {}: {error}", path.display())))?;
    let (text, _, damaged) = encoding_rs::UTF_8.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // Zero bytes are UTF-16 with no mark.
    let is_bad = |letter| letter == '\0' || damaged && letter == char::REPLACEMENT_CHARACTER;
    match text.lines().position(|line| line.contains(is_bad)) {
        None => Ok(text),
        Some(before) => Err(SettingsError(format!(
            "line {} of {} is not UTF-8; save the file as UTF-8",
            before + 1,
            path.display()
        ))),
    }
}

pub(super) fn describe(error: ConfigError) -> SettingsError {
    // A syntax error quotes its line behind a bar, and that line may hold a password.
    let quoted = |line: &&str| {
        line.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == ' ')
            .starts_with('|')
    };
    let text = error.to_string().replace("does not have variant constructor", "has no value");
    SettingsError(
        text.lines()
            .filter(|line| !quoted(line) && !line.is_empty())
            .collect::<Vec<_>>()
            .join(": "),
    )
}

/// A list, or one text with commas, which is how a variable gives it.
pub(super) fn list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a list of names, or names separated by commas")]
    enum Names {
        List(Vec<String>),
        Text(String),
    }
    let text = match Names::deserialize(deserializer)? {
        Names::List(names) => names.join(","),
        Names::Text(text) => text,
    };
    Ok(names(&text))
}

/// The names in a text that has commas between them.
pub fn names(text: &str) -> Vec<String> {
    text.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect()
}
