//! Starts the workers once the topics are safe, and stops them all when one must stop.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;

use super::changelog::TopicId;
use super::kafka::topics::Admin;
use super::kafka::{self, Probe};
use super::runtime::{Stop, block_on, blocking, broken};
use super::{ClusterError, Context, Halt, HaltCause, claim, crew};
use crate::observe::Board;

/// How often a running service looks at its topics' ids, and after how many looks at their settings.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const LOOKS_A_CHECK: u32 = 10;

/// Whether the topics' settings are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checks {
    On,
    /// For the demo's broker, which cannot describe its topics.
    Off,
}

/// What the tasks share. Closing the probe blocks, so a task lets go of this on the blocking pool.
pub(super) struct Service {
    pub context: Context,
    pub board: Arc<Board>,
    pub stop: Stop,
    pub probe: Arc<Probe>,
    failures: UnboundedSender<anyhow::Error>,
}

/// What the topics' watch has seen so far.
#[derive(Default)]
struct Watch {
    looks: u32,
    first_ids: Option<BTreeMap<String, TopicId>>,
    suspected: Option<Halt>,
}

/// [`serve`], on a runtime of its own.
pub fn run(
    context: &Context,
    board: &Arc<Board>,
    stop: &Stop,
    checks: Checks,
) -> anyhow::Result<()> {
    block_on(serve(context.clone(), Arc::clone(board), stop.clone(), checks))
}

/// Runs until `stop` is requested or something fails. An error may be a [`Halt`].
///
/// After a failure it requests the stop itself, and the workers go on leaving the group. It does
/// not wait for them, since that can take without bound.
pub async fn serve(
    context: Context,
    board: Arc<Board>,
    stop: Stop,
    checks: Checks,
) -> anyhow::Result<()> {
    let (settings, (failures, mut failed)) = (context.settings.clone(), unbounded_channel());
    let probe = Arc::new(blocking(move || Probe::new(&settings)).await??);
    let service = Arc::new(Service { context, board, stop, probe, failures });

    let mut tasks = JoinSet::new();
    if service.check(prepare(&service, checks).await) == Some(true) {
        for index in 0..service.context.settings.service.workers.into() {
            tasks.spawn(crew::work(Arc::clone(&service), index));
        }
        if checks == Checks::On {
            tasks.spawn(watch(Arc::clone(&service)));
        }
    }
    loop {
        tokio::select! {
            biased;
            Some(failure) = failed.recv() => {
                tasks.detach_all();
                kafka::discard(service);
                return Err(failure);
            }
            ended = tasks.join_next() => match ended {
                Some(ended) => drop(service.check(ended.map_err(broken))),
                None => return blocking(move || drop(service)).await,
            },
        }
    }
}

impl Service {
    /// Stops the service if this is a failure. The first one is its result.
    pub fn check<T>(&self, result: anyhow::Result<T>) -> Option<T> {
        let fail = |failure| {
            self.failures.send(failure).ok();
            self.stop.request();
        };
        result.map_err(fail).ok()
    }

    /// Checks the topics, and claims the state.
    fn start(&self, checks: Checks) -> anyhow::Result<()> {
        if checks == Checks::On {
            let admin = Admin::new(&self.context.settings, &self.probe)?;
            let mut findings = admin.check()?;
            findings.warnings.extend(admin.shortfalls().unwrap_or_default());
            admin.discard();
            if findings.faults.is_empty() && self.probe.topic_ids()?.is_empty() {
                findings.warnings.push("the brokers give no topic ids, so a topic that is made again may go unnoticed; use Kafka 2.8 or later, and never one before 2.5".into());
            }
            findings.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            findings.faults.into_iter().next().map_or(Ok(()), Err)?;
        }
        self.board.spread_over(self.probe.spread()?);
        claim::claim(&self.context, &self.probe, checks)
    }
}

/// Waits for the brokers until the service can start. Returns false if stopped first.
async fn prepare(service: &Arc<Service>, checks: Checks) -> anyhow::Result<bool> {
    loop {
        service.board.beat_all();
        let starting = Arc::clone(service);
        match blocking(move || starting.start(checks)).await? {
            Err(error) if error.is::<ClusterError>() && !service.probe.is_turned_down() => {
                tracing::warn!("waiting for Kafka: {error}")
            }
            result => return result.map(|()| true),
        }
        // Unevenly, because replicas that claim the state together fence each other.
        if !service.stop.pause(Duration::from_millis(200 + kafka::random() % 1_000)).await {
            return Ok(false);
        }
    }
}

/// Looks at the topics until the service stops. A stop does not wait for a look.
async fn watch(service: Arc<Service>) {
    let watching = async {
        let mut watch = Watch::default();
        loop {
            let service = Arc::clone(&service);
            watch = blocking(move || watch.look(&service)).await??;
            tokio::time::sleep(CHECK_INTERVAL).await;
        }
    };
    tokio::select! {
        failure = watching => drop(service.check::<()>(failure)),
        () = service.stop.requested() => {}
    }
    kafka::discard(service);
}

impl Watch {
    /// Fails with a fault that two looks in a row have found. One may be a broker's stale metadata.
    fn look(mut self, Service { context, probe, .. }: &Service) -> Result<Self, Halt> {
        self.looks = (self.looks + 1) % LOOKS_A_CHECK;
        let topics = &context.settings.topics;
        let replaced = probe.topic_ids().ok().and_then(|ids| {
            let first_ids = self.first_ids.get_or_insert_with(|| ids.clone());
            let differs = |topic: &&String| {
                first_ids.get(*topic).zip(ids.get(*topic)).is_some_and(|(first, id)| first != id)
            };
            topics.all().find(differs).map(|topic| HaltCause::replaced(topic, topics))
        });
        let found = replaced.or_else(|| {
            let due = self.suspected.is_some() || self.looks == 0;
            let admin = due.then(|| Admin::new(&context.settings, probe).ok())??;
            admin.check().ok()?.faults.into_iter().next()
        });
        match found {
            Some(halt) if self.suspected.as_ref() == Some(&halt) => Err(halt),
            suspected => Ok(Self { suspected, ..self }),
        }
    }
}
