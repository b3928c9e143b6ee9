//! Starts the workers once the topics are safe, and stops them all when one must stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use anyhow::anyhow;

use super::kafka::topics::Admin;
use super::kafka::{self, Kafka, Probe};
use super::{ClusterError, Context, Fatal, Halt, HaltCause, Worker, claim};
use crate::observe::Board;

/// How often a running service looks at its topics' ids, and after how many looks at their settings.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const LOOKS_A_CHECK: u32 = 10;

/// Asks the service to finish its transactions and leave the group.
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Sleeps, and returns false as soon as a stop is requested.
    fn pause(&self, duration: Duration) -> bool {
        let began = Instant::now();
        while !self.is_requested() && began.elapsed() < duration {
            std::thread::sleep(Duration::from_millis(25));
        }
        !self.is_requested()
    }
}

/// Whether the topics' settings are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checks {
    On,
    /// For the demo's broker, which cannot describe its topics.
    Off,
}

/// Runs until `stop` is requested or something fails. An error may be a [`Halt`].
///
/// It requests the stop itself on a failure, so that the other workers leave the group too.
pub fn run(
    context: &Context,
    board: &Arc<Board>,
    stop: &Stop,
    checks: Checks,
) -> anyhow::Result<()> {
    let probe = Arc::new(Probe::new(&context.settings)?);
    if !prepare(context, &probe, board, stop, checks)? {
        return Ok(());
    }

    let (report, reports) = channel();
    let workers = usize::from(context.settings.service.workers);
    for index in 0..workers {
        let (context, probe, board, stop, report) =
            (context.clone(), Arc::clone(&probe), Arc::clone(board), stop.clone(), report.clone());
        std::thread::Builder::new().name(format!("worker-{index}")).spawn(move || {
            let work = std::panic::AssertUnwindSafe(|| work(index, context, probe, &board, &stop));
            let result = std::panic::catch_unwind(work).unwrap_or_else(|_| {
                Err(anyhow!("a worker broke an invariant; its transaction was not committed"))
            });
            board.leave(index);
            report.send(result).ok();
        })?;
    }
    if checks == Checks::On {
        let (context, stop) = (context.clone(), stop.clone());
        std::thread::Builder::new().name("topic-watch".into()).spawn(move || {
            if let Some(halt) = watch(&context, &probe, &stop) {
                report.send(Err(halt.into())).ok();
            }
        })?;
    }
    // Not waiting for the others after a failure: leaving a group can take without bound.
    reports.iter().take(workers).collect::<anyhow::Result<()>>().inspect_err(|_| stop.request())
}

/// Waits for the brokers, checks the topics and claims the state. Returns false if stopped first.
fn prepare(
    context: &Context,
    probe: &Probe,
    board: &Board,
    stop: &Stop,
    checks: Checks,
) -> anyhow::Result<bool> {
    let settings = &context.settings;
    let attempt = || -> anyhow::Result<()> {
        if checks == Checks::On {
            let admin = Admin::new(settings, probe)?;
            let mut findings = admin.check()?;
            findings.warnings.extend(admin.shortfalls().unwrap_or_default());
            admin.discard();
            if findings.faults.is_empty() && probe.topic_ids()?.is_empty() {
                findings.warnings.push("the brokers give no topic ids, so a topic that is made again may go unnoticed; use Kafka 2.8 or later, and never one before 2.5".into());
            }
            findings.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            findings.faults.into_iter().next().map_or(Ok(()), Err)?;
        }
        board.spread_over(probe.spread()?);
        claim::claim(context, probe, checks)
    };
    loop {
        board.beat_all();
        match attempt() {
            Err(error) if error.is::<ClusterError>() && !probe.is_turned_down() => {
                tracing::warn!("waiting for Kafka: {error}")
            }
            result => return result.map(|()| true),
        }
        // Unevenly, because replicas that claim the state together fence each other.
        if !stop.pause(Duration::from_millis(200 + kafka::random() % 1_000)) {
            return Ok(false);
        }
    }
}

fn work(
    index: usize,
    context: Context,
    probe: Arc<Probe>,
    board: &Board,
    stop: &Stop,
) -> anyhow::Result<()> {
    let mut worker = Worker::new(Kafka::join(&context.settings, probe, index)?, context);
    while !stop.is_requested() {
        match worker.step() {
            Ok(()) => {
                board.report(index, worker.stalls());
                board.attend(index, worker.is_ready(), || worker.views());
            }
            Err(fatal) => {
                // The cause must be reported even if leaving the group hangs.
                kafka::discard(worker);
                return Err(match fatal {
                    Fatal::Halt(halt) => halt.into(),
                    Fatal::Cluster(error) => error.into(),
                });
            }
        }
    }
    board.leave(index);
    Ok(())
}

/// Returns a fault that two checks in a row have found. One may be a broker's stale metadata.
fn watch(context: &Context, probe: &Probe, stop: &Stop) -> Option<Halt> {
    let (topics, mut suspected, mut first_ids) = (&context.settings.topics, None, None);
    for look in 1.. {
        let replaced = probe.topic_ids().ok().and_then(|ids| {
            let first_ids = first_ids.get_or_insert_with(|| ids.clone());
            let differs = |topic: &&String| {
                first_ids.get(*topic).zip(ids.get(*topic)).is_some_and(|(first, id)| first != id)
            };
            topics.all().find(differs).map(|topic| HaltCause::replaced(topic, topics))
        });
        let found = replaced.or_else(|| {
            let due = suspected.is_some() || look % LOOKS_A_CHECK == 0;
            let admin = due.then(|| Admin::new(&context.settings, probe).ok())??;
            admin.check().ok()?.faults.into_iter().next()
        });
        if found.is_some() && found == suspected {
            return found;
        }
        suspected = found;
        if !stop.pause(CHECK_INTERVAL) {
            break;
        }
    }
    None
}
