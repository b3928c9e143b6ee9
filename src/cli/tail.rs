//! `bidmatch tail`.

use std::io::{self, BufWriter, Write};
use std::time::Duration;

use anyhow::{bail, ensure};
use serde_json::{Map, Value};

use super::note;
use crate::auction::{Notice, NoticeDetail, Output};
use crate::settings::Config;
use crate::stream::Record;
use crate::stream::kafka::{Probe, Scan};
use crate::wire::{Codec, DecodeError, json};

#[derive(clap::Args)]
pub struct Options {
    /// Wait for more, instead of ending with what is committed now
    #[arg(long, short)]
    follow: bool,
    /// Print only this auction's records
    #[arg(long, value_name = "ID")]
    auction: Option<String>,
    /// Print the dead letters instead
    #[arg(long)]
    dead_letters: bool,
}

pub fn execute(settings: &Config, options: &Options) -> anyhow::Result<()> {
    let (probe, codec) = (Probe::new(settings)?, Codec::from_config(settings)?.patient());
    let topics: Vec<&String> = if options.dead_letters {
        vec![&settings.topics.dead_letter]
    } else {
        settings.topics.events().collect()
    };
    let mut scans = Vec::new();
    for topic in topics {
        let scan = Scan::whole(settings, &probe, topic, options.follow)?;
        scans.push((topic, codec.for_topic(topic), scan));
    }
    let (mut out, mut line, mut unreadable) = (BufWriter::new(io::stdout().lock()), Vec::new(), 0);
    let (mut wait, mut unknown) = (Duration::ZERO, 0);
    while scans.iter().any(|(.., scan)| !scan.is_done()) {
        let mut idle = true;
        for (topic, codec, scan) in scans.iter_mut().filter(|(.., scan)| !scan.is_done()) {
            let taken = scan.poll(wait, |partition, record| {
                if options.auction.as_ref().is_some_and(|id| record.key != Some(id.as_bytes())) {
                    return Ok(());
                }
                if options.dead_letters {
                    json::write(&dead_letter(&record), &mut line);
                    return Ok(());
                }
                match codec.read_output(record.encoded()) {
                    Ok(Output::Notice(Notice { detail: NoticeDetail::Unknown, .. })) => {
                        unknown += 1
                    }
                    Ok(event) => json::write(&event, &mut line),
                    Err(DecodeError::Pending(cause)) => bail!(cause),
                    Err(DecodeError::Unreadable(cause)) => {
                        unreadable += 1;
                        note(format_args!(
                            "{topic}[{partition}]@{}: {}",
                            record.offset,
                            super::printable(&cause.to_string())
                        ));
                    }
                }
                Ok(())
            })?;
            idle &= taken.transpose()?.is_none();
            if !line.is_empty() {
                line.push(b'\n');
                out.write_all(&line)?;
                line.clear();
            }
        }
        wait = if idle { out.flush().map(|()| Duration::from_millis(20))? } else { Duration::ZERO };
    }
    out.flush()?;
    if unknown > 0 {
        note(format_args!(
            "passed over {unknown} events whose type or reason is from a later version"
        ));
    }
    ensure!(
        unreadable == 0,
        "{unreadable} records are not events; check that nothing else writes to these topics"
    );
    Ok(())
}

/// The origin and cause, and the key and value as text or else in hex.
fn dead_letter(record: &Record<'_>) -> Map<String, Value> {
    let mut fields = Map::new();
    for (name, value) in record.headers {
        let Some(name) = str::from_utf8(name).ok().and_then(|name| name.strip_prefix("bidmatch."))
        else {
            continue;
        };
        let text = String::from_utf8_lossy(value.as_deref().unwrap_or_default());
        let number = text
            .parse::<i64>()
            .ok()
            .filter(|_| matches!(name, "partition" | "offset" | "last_offset" | "timestamp_ms"));
        fields.insert(name.to_owned(), number.map_or_else(|| text.into(), Value::from));
    }
    for (name, bytes) in [("key", record.key), ("value", record.value)] {
        match bytes.map(str::from_utf8).transpose() {
            Ok(text) => fields.insert(name.into(), text.into()),
            Err(_) => fields.insert(
                format!("{name}_hex"),
                bytes
                    .into_iter()
                    .flatten()
                    .map(|byte| format!("{byte:02x}"))
                    .collect::<String>()
                    .into(),
            ),
        };
    }
    fields
}
