//! The command line, one file a subcommand.

mod audit;
mod backtest;
mod demo;
mod gateway;
mod input;
mod recover;
mod run;
mod send;
mod serve;
mod summary;
mod tail;
mod topics;

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

use crate::settings::{Config, Log, LogFormat};
use crate::stream::{Halt, Repair};

/// The exit status of a halt, which a restart will not mend.
const HALTED: u8 = 3;
/// The exit status of an audit that could not check, as opposed to one with a finding.
const NOT_AUDITED: u8 = 4;

/// Budgeted, truthful online auctions on Kafka.
#[derive(Parser)]
#[command(
    version,
    after_help = "Start with `bidmatch demo`. Settings come from --config and from variables such as BIDMATCH__KAFKA__BROKERS."
)]
struct Cli {
    /// A TOML file of settings
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run generated auctions through the real service loop, with no broker to install
    Demo(demo::Options),
    /// Run the service
    Serve,
    /// Take commands over HTTP, and answer each from the committed output
    Gateway,
    /// Manage the service's topics
    #[command(subcommand)]
    Topics(topics::Command),
    /// Produce a JSON Lines file as correctly keyed records
    Send(send::Options),
    /// Print the committed events as JSON Lines
    Tail(tail::Options),
    /// Decide a file's auctions with no broker: events on stdout, a summary on stderr
    Run(run::Options),
    /// Check the committed output against the input; exits with 1 on a finding, 4 if it cannot check
    Audit,
    /// Compare the mechanisms on a file of bids, or a made-up market, over many arrival orders
    Backtest(backtest::Options),
    /// Let a halted deployment go on, after stopping all its replicas
    Recover(Repair),
}

/// Runs the program.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let auditing = matches!(cli.command, Command::Audit);
    let Err(error) = execute(cli) else { return ExitCode::SUCCESS };
    // A reader such as `head` has all that it wanted.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    note(format_args!("error: {error:#}"));
    if auditing && !error.is::<audit::Found>() {
        return NOT_AUDITED.into();
    }
    if error.is::<Halt>() { HALTED.into() } else { ExitCode::FAILURE }
}

fn execute(cli: Cli) -> anyhow::Result<()> {
    if let Command::Demo(options) = &cli.command {
        // It takes no settings, so that it can never reach a real cluster.
        start_log(&Log { level: "warn".into(), format: LogFormat::Text })?;
        return demo::execute(options);
    }
    let settings = Config::load(cli.config.as_deref())?;
    start_log(&settings.log)?;
    match cli.command {
        Command::Demo(_) => unreachable!("handled above"),
        Command::Serve => serve::execute(settings),
        Command::Gateway => gateway::execute(&settings),
        Command::Topics(command) => topics::execute(&settings, &command),
        Command::Send(options) => send::execute(&settings, &options),
        Command::Tail(options) => tail::execute(&settings, &options),
        Command::Run(options) => run::execute(&settings, &options),
        Command::Audit => audit::execute(&settings),
        Command::Backtest(options) => backtest::execute(&settings, &options),
        Command::Recover(allowed) => recover::execute(&settings, &allowed),
    }
}

fn start_log(log: &Log) -> anyhow::Result<()> {
    // A filter would take a misspelt level for the name of a module, and log nothing.
    for directive in log.level.split(',').filter(|directive| !directive.contains('=')) {
        directive
            .parse::<tracing::level_filters::LevelFilter>()
            .with_context(|| format!("log.level is {directive:?}"))?;
    }
    let filter =
        EnvFilter::builder().parse(&log.level).context("log.level is not a level or a filter")?;
    // At trace level the HTTP client dumps its requests, with the registry's credentials.
    let filter = filter.add_directive("ureq_proto::util=off".parse()?);
    let terminal = io::stderr().is_terminal();
    let builder = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(terminal)
        .log_internal_errors(false);
    match (log.format, terminal) {
        (LogFormat::Text, _) | (LogFormat::Auto, true) => builder.init(),
        (LogFormat::Json, _) | (LogFormat::Auto, false) => {
            builder.json().flatten_event(true).init()
        }
    }
    Ok(())
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn note(line: impl std::fmt::Display) {
    writeln!(io::stderr(), "{line}").ok();
}

/// Text from users, with control characters escaped so that a terminal shows it as text.
fn printable(text: &str) -> String {
    let escape = |letter: char| {
        if letter.is_control() { letter.escape_default().to_string() } else { letter.to_string() }
    };
    text.chars().map(escape).collect()
}
