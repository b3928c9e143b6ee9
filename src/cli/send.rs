//! `bidmatch send`.

use std::path::{Path, PathBuf};

use anyhow::Context;

use super::input::{self, BadLines};
use super::note;
use crate::auction::Input;
use crate::settings::{Config, Format};
use crate::stream::kafka::{Probe, Sender};
use crate::wire::{Codec, RegistryError};

#[derive(clap::Args)]
pub struct Options {
    /// JSON Lines, or - for standard input
    file: PathBuf,
    /// Where to send [default: the first of topics.input]
    #[arg(long)]
    topic: Option<String>,
    /// How to encode the records
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Send the good lines of a file that has bad ones. A pipe's are always sent as they come
    #[arg(long)]
    skip_bad_lines: bool,
}

pub fn execute(settings: &Config, options: &Options) -> anyhow::Result<()> {
    let topic = options.topic.as_ref().unwrap_or(&settings.topics.input[0]);
    let found = Probe::new(settings)?.existing(topic)?;
    let partitions = settings.topics.pinned_partitions.map_or(found, i32::from);
    let mut codec = Codec::from_config(settings)?.writing(options.format);
    // Plain commands go as every release reads them, unless the subject has only the later schema.
    let registered = codec.register_commands(topic).or_else(|cause| match cause {
        RegistryError::Refused(_) => codec.register_inputs(topic).or(Err(cause)),
        RegistryError::Unavailable(_) => Err(cause),
    });
    registered.context("nothing was sent (--format json needs no schema)")?;
    let mut sender = Sender::new(settings, topic, partitions, codec)?;

    // Decisions are for good, so a file is checked whole before any of it is sent.
    if options.file.is_file() && !options.skip_bad_lines {
        let (_, bad_lines) = pass(&options.file, &mut sender, false)?;
        bad_lines.finish("nothing was sent. Mend the file, or pass --skip-bad-lines")?;
    }
    let (count, bad_lines) = pass(&options.file, &mut sender, true)?;
    sender.flush()?;
    note(format_args!("sent {count} records to {topic}"));
    bad_lines.finish("the other lines were sent")
}

/// Checks every line, and with `sending` sends the good ones. Returns how many were good.
fn pass<'a>(
    path: &'a Path,
    sender: &mut Sender,
    sending: bool,
) -> anyhow::Result<(u64, BadLines<'a>)> {
    let (mut lines, mut bad_lines, mut count) = (input::open(path)?, BadLines::new(path), 0);
    let mut registered = false;
    while let Some(line) = lines.read_input()? {
        if !registered
            && matches!(&line.content, Ok((input, _)) if !matches!(input, Input::Command(_)))
        {
            if let Err(cause) = sender.register_inputs() {
                sender.flush()?;
                let sent = if sending { count } else { 0 };
                return Err(cause).context(format!(
                    "line {} needs schemas/command.avsc; {sent} records before it were sent (--format json needs no schema)",
                    line.number
                ));
            }
            registered = true;
        }
        let checked =
            line.content.map_err(|cause| cause.to_string()).and_then(|(command, time_ms)| {
                if time_ms.is_some_and(|time_ms| time_ms < 0) {
                    return Err("timestamp_ms is negative; give Unix milliseconds".into());
                }
                sender.check(&command).map(|()| (command, time_ms))
            });
        match checked {
            Ok((command, time_ms)) if sending => {
                sender.send(&command, time_ms)?;
                count += 1;
            }
            Ok(_) => count += 1,
            Err(cause) => bad_lines.report(line.number, cause),
        }
    }
    Ok((count, bad_lines))
}
