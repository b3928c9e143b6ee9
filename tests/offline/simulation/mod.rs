//! The real transaction loop against a seeded model of Kafka, with a fault possible at every call.
//!
//! `SEED=17 cargo test --test offline simulation` runs one seed, and `SEEDS=100000` runs more.

mod broker;
mod client;
mod world;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bidmatch::auction::Command;
use bidmatch::observe::Metrics;
use bidmatch::settings::{Format, Settings};
use bidmatch::stream::changelog::{Checkpoint, Key, Snapshot};
use bidmatch::stream::routing::partition_of;
use bidmatch::stream::{Context, OwnedRecord};
use bidmatch::wire::Codec;

use crate::common::{History, Timed, markets};
use broker::LogId;
use world::{Flaw, PARTITIONS, Simulation, World};

const AUCTIONS: usize = 3;
/// The time between commands, which spreads them over many transactions.
const PACE_MS: i64 = 100;

type Faults = BTreeMap<&'static str, u64>;

#[test]
fn every_seed_ends_in_the_output_of_an_undisturbed_run() {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let seeds = number("SEED").map_or(0..number("SEEDS").unwrap_or(3_000), |seed| seed..seed + 1);
    let (context, mut faults) = (context(), Faults::new());
    for seed in seeds.clone() {
        let injected = run(seed, None, &context).unwrap_or_else(|why| panic!("SEED={seed}: {why}"));
        injected.into_iter().for_each(|(what, count)| *faults.entry(what).or_default() += count);
    }
    println!("{faults:?}");
    assert!(seeds.count() < 100 || faults.len() == 13, "some fault never happened: {faults:?}");
}

#[test]
fn a_seed_repeats_its_run() {
    assert_eq!(run(7, None, &context()), run(7, None, &context()));
    assert_ne!(run(7, None, &context()), run(8, None, &context()));
}

#[test]
fn it_fails_without_fencing_or_without_the_true_end_of_the_state() {
    let context = context();
    for flaw in [Flaw::NoFencing, Flaw::StableEnd] {
        let differs =
            |seed| run(seed, Some(flaw), &context).is_err_and(|why| why.contains("expected"));
        assert!((0..5_000).any(differs), "no seed notices {flaw:?}");
    }
}

fn context() -> Context {
    let mut settings = Settings::default();
    settings.service.close_grace_ms = 0;
    let metrics = Arc::new(Metrics::new(&settings.metrics));
    Context { settings: settings.into(), codec: Codec::new(Format::Avro), metrics }
}

fn run(seed: u64, flaw: Option<Flaw>, context: &Context) -> Result<Faults, String> {
    let (mut world, mut context, input) = (World::new(seed, flaw), context.clone(), input(seed));
    world.inputs = 1 + world.below(2);
    context.settings.topics.input =
        (0..world.inputs).map(|number| format!("bids-{number}")).collect();
    claim(&mut world, &context.settings);
    let dead_letters = schedule(&mut world, &input, &context.codec);
    let (expected, workers) = (History::undisturbed(&input), 1 + world.below(3));
    let (codec, simulation) = (context.codec.clone(), Simulation::new(world, context));

    let ran = catch_unwind(AssertUnwindSafe(|| {
        (0..workers).for_each(|_| simulation.start_worker());
        let stormy_until_ms = input.last().unwrap().1 + 1_000;
        while simulation.world.borrow().now_ms < stormy_until_ms {
            simulation.step();
        }
        simulation.world.borrow_mut().calm = true;
        let events = expected.count("");
        for _ in 0..500 {
            let complete =
                simulation.world.borrow().broker.read(LogId::Events, 0).count() >= events;
            // One round more than it takes, in which a straggler could still write.
            (0..20).for_each(|_| simulation.step());
            if complete {
                break;
            }
        }
    }));
    simulation.stop();
    ran.map_err(|cause| cause.downcast::<String>().map_or("a panic".into(), |why| *why))?;

    let world = &mut *simulation.world.borrow_mut();
    world.broker.unfinished.clone().into_iter().for_each(|number| world.broker.finish(number));
    let mut found = History::default();
    for record in world.broker.read(LogId::Events, 0) {
        found.add(&codec.read_event(record.record().encoded()).unwrap());
    }
    found.difference(&expected).map_or(Ok(()), Err)?;
    let found = (world.broker.read(LogId::DeadLetters, 0).count(), state_records(world)?);
    if found != (dead_letters, AUCTIONS as u64) {
        return Err(format!(
            "{found:?} dead letters and state records; expected {dead_letters} and {AUCTIONS}"
        ));
    }
    Ok(std::mem::take(&mut world.faults))
}

/// The first auction closes at a deadline just after its last bid, and the others on a command.
fn input(seed: u64) -> Vec<Timed> {
    let mut input = markets(AUCTIONS, 8, seed, 1);
    input.iter_mut().for_each(|(_, time_ms)| *time_ms *= PACE_MS);
    let first = input[0].0.auction_id().to_owned();
    let closes = |(command, _): &Timed| matches!(command, Command::Close(_));
    let deadline_ms =
        input.iter().find(|timed| closes(timed)).unwrap().1 - AUCTIONS as i64 * PACE_MS + 1;
    input.retain(|(command, time_ms)| command.auction_id() != first || *time_ms < deadline_ms);
    if let Command::Open(open) = &mut input[0].0 {
        open.closes_at_ms = Some(deadline_ms);
    }
    input
}

/// What the first start leaves.
fn claim(world: &mut World, settings: &Settings) {
    let checkpoint = Checkpoint {
        group_id: settings.kafka.group_id.clone(),
        partitions: PARTITIONS,
        ..Checkpoint::default()
    };
    let (key, value) = (Some(Key::Checkpoint.to_bytes().to_vec()), Some(checkpoint.to_bytes()));
    for partition in 0..PARTITIONS {
        let record =
            OwnedRecord { key: key.clone(), value: value.clone(), ..OwnedRecord::default() };
        world.broker.append(LogId::State(partition), record, None);
    }
}

/// Spreads the input over the topics, with some of it in transactions, and among it aborted copies
/// and unreadable records. Returns how many of those there are.
fn schedule(world: &mut World, input: &[Timed], codec: &Codec) -> usize {
    let mut unreadable = 0;
    for (command, time_ms) in input {
        let (key, mut value) = (command.auction_id().as_bytes(), Vec::new());
        codec.write_command(command, &mut value);
        let log = LogId::Input(world.below(world.inputs), partition_of(key, PARTITIONS));
        let record = OwnedRecord {
            timestamp_ms: *time_ms,
            key: Some(key.into()),
            value: Some(value),
            ..OwnedRecord::default()
        };
        if world.one_in(12) {
            world.unsent.push_back((log, OwnedRecord { value: None, ..record.clone() }, None));
            unreadable += 1;
        }
        if world.one_in(12) {
            world.unsent.push_back((log, record.clone(), Some(false)));
        }
        let committed = world.one_in(6).then_some(true);
        world.unsent.push_back((log, record, committed));
    }
    unreadable
}

/// How many records the state holds beside its checkpoints, once it has been restored whole.
fn state_records(world: &World) -> Result<u64, String> {
    let mut records = 0;
    for partition in 0..PARTITIONS {
        let mut snapshot = Snapshot::default();
        for record in world.broker.read(LogId::State(partition), 0) {
            snapshot.apply(record.key.as_deref(), record.value.as_deref()).unwrap();
        }
        let checkpoint = snapshot.checkpoint().unwrap().unwrap();
        snapshot.into_engine(&checkpoint).map_err(|halt| halt.to_string())?;
        records += checkpoint.records;
    }
    Ok(records)
}
