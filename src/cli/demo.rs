//! `bidmatch demo`.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use clap::ValueEnum;
use rdkafka::mocking::MockCluster;

use super::summary::Summary;
use crate::auction::{Command, Detail, Event, Outcome, Reason};
use crate::generate::{self, Generator, Shape};
use crate::mechanism::Mechanism;
use crate::observe::{Board, Metrics};
use crate::settings::{Config, Format};
use crate::stream::kafka::{Probe, Scan, Sender};
use crate::stream::{self, Checks, Context, Stop};
use crate::wire::Codec;

const PARTITIONS: i32 = 2;
const PATIENCE: Duration = Duration::from_secs(60);
/// The auction that is told bid by bid.
const STORY: Shape = Shape { bids: 12, tasks: 6, edges: 2, budget_minor: 4_000 };
const SEED: u64 = 1;
const COMPARED: [Mechanism; 2] = [Mechanism::On, Mechanism::Adaptive];

const NEXT_STEPS: &str = "\
Under both, no auction spends more than its budget, no winner gets less than it asked, and no bidder
can do better by asking for another amount.

Choose `adaptive` to get the most for a budget: it samples little and re-prices as it goes.
Choose `on`, the default, for the published mechanism with one rate for all and its paper's bound.

The broker here was a stand-in that keeps nothing. Try next:
  bidmatch backtest --generate relay           compare the mechanisms over 50 arrival orders
  bidmatch backtest bids.csv --budget 600      on your own rows of bidder_id,cost,task_id,utility
From a clone, write `cargo run --release --` for `bidmatch`, and try also:
  bidmatch run examples/auction.jsonl          decide a file of bids, with no broker
  scripts/kafka start                          start real Kafka, then follow README.md";

pub fn execute() -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    let mut auctions: Vec<Vec<Command<'_>>> =
        vec![generate::crowdsourcing("street-photos", STORY, SEED).collect()];
    for generator in Generator::value_variants() {
        for mechanism in COMPARED {
            let (id, shape) =
                (format!("{generator}/{mechanism}"), generator.shape(Generator::BIDS));
            let mut commands: Vec<_> = generator.auction(&id, shape, SEED).collect();
            if let Command::Open(open) = &mut commands[0] {
                open.mechanism = Some(mechanism.to_string().into());
            }
            auctions.push(commands);
        }
    }
    writeln!(
        out,
        "Starting an in-process broker and the service, and sending {} auctions (a few seconds)...\n",
        auctions.len()
    )?;
    let events = decide(&auctions)?;

    let mut summary = Summary::default();
    for (index, commands) in auctions.iter().enumerate() {
        for event in events.iter().filter(|event| event.auction_id == commands[0].auction_id()) {
            match index {
                0 => narrate(event, commands, &mut out)?,
                _ => summary.add(event),
            }
        }
    }
    writeln!(
        out,
        "\nThe others give the same bids and budget to each mechanism, in two made-up markets:"
    )?;
    Ok(writeln!(out, "\n{summary}\n\n{NEXT_STEPS}")?)
}

/// Passes the commands through the service, and returns its events.
fn decide(auctions: &[Vec<Command<'_>>]) -> anyhow::Result<Vec<Event<'static>>> {
    let broker = MockCluster::new(1)?;
    // The stand-in leaves the checksums of its commit markers blank.
    let mut settings = Config::layer("kafka.consumer_properties.check.crcs = false", [])?;
    settings.kafka.brokers = vec![broker.bootstrap_servers()];
    settings.topics.all().try_for_each(|topic| broker.create_topic(topic, PARTITIONS, 1))?;

    let mut sender =
        Sender::new(&settings, &settings.topics.input[0], PARTITIONS, Codec::new(Format::Avro))?;
    auctions.iter().flatten().try_for_each(|command| sender.send(command, None))?;
    sender.flush()?;
    let mut scan = Scan::whole(&settings, &Probe::new(&settings)?, &settings.topics.output, true)?;

    let (board, stop) = (Arc::new(Board::new(&settings)), Stop::default());
    let context = Context {
        codec: Codec::new(Format::Json),
        metrics: Arc::new(Metrics::new(&settings.metrics)),
        settings,
    };
    let stopper = stop.clone();
    let service = std::thread::spawn(move || stream::run(&context, &board, &stopper, Checks::Off));

    let (mut events, mut closed, began) = (Vec::new(), 0, Instant::now());
    while closed < auctions.len() && !service.is_finished() {
        ensure!(
            began.elapsed() < PATIENCE,
            "the in-process broker did not answer; the demo needs to listen on loopback"
        );
        if let Some(event) = scan
            .poll(Duration::from_millis(50), |_, record| {
                crate::wire::json::event(record.encoded().value)
            })?
            .transpose()?
        {
            closed += usize::from(matches!(event.detail, Detail::Closed(_)));
            events.push(event);
        }
    }
    stop.request();
    service.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    Ok(events)
}

fn narrate(event: &Event<'_>, commands: &[Command<'_>], out: &mut impl Write) -> io::Result<()> {
    let dollars = |minor: u64| format!("${}.{:02}", minor / 100, minor % 100);
    match &event.detail {
        Detail::Opened(opened) => {
            writeln!(
                out,
                "{} opens with {} tasks and a budget of {}.",
                event.auction_id,
                opened.task_count,
                dollars(opened.budget_minor)
            )
        }
        Detail::Priced(priced) => {
            writeln!(
                out,
                "  The sample of {} bids sets the price: {} for each unit of utility.",
                priced.bids,
                dollars(priced.gamma.round() as u64)
            )
        }
        Detail::Decision(decision) => {
            let asked = commands.iter().find_map(|command| match command {
                Command::Bid(bid) if bid.bidder_id == decision.bidder_id => {
                    Some(bid.cost_minor.unsigned_abs())
                }
                _ => None,
            });
            write!(
                out,
                "  {:<9} asks {:>6}  ",
                decision.bidder_id,
                dollars(asked.unwrap_or_default())
            )?;
            match (decision.outcome, decision.reason) {
                (Outcome::Matched, _) => write!(
                    out,
                    "matched: {}, utility {:.2}",
                    decision.task_id.as_deref().unwrap_or_default(),
                    decision.utility.unwrap_or_default()
                ),
                (Outcome::Sampled, _) => writeln!(out, "sampled, to learn the market"),
                (_, Reason::NoEligibleEdge) => {
                    writeln!(out, "unmatched: the sample had better offers for its tasks")
                }
                (_, reason) => {
                    writeln!(out, "unmatched: {}", <&str>::from(reason).replace('_', " "))
                }
            }
        }
        Detail::Payment(payment) => writeln!(out, ", paid {}", dollars(payment.amount_minor)),
        Detail::Closed(closed) => writeln!(
            out,
            "It closes with {} matches, having spent {}.",
            closed.matches,
            dollars(closed.spent_minor)
        ),
        Detail::Refused(_) => Ok(()),
    }
}
