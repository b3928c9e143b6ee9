//! Apache Kafka, through rdkafka.
//!
//! A worker has four clients. One only holds its place in the group, one reads, and two write.
//! Reading apart from the group means that every fetch starts at an offset that the loop chose:
//! nothing is paused, sought or reset.

mod client;
mod fetcher;
mod member;
mod offset_note;
mod probe;
mod queue;
mod raw;
mod reader;
mod renewal;
mod scan;
mod security;
mod sender;
pub mod topics;
mod writer;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender as Channel, channel};
use std::time::{Duration, Instant};

use rdkafka::error::KafkaError;

pub(super) use client::discard;
pub use probe::Probe;
pub use scan::Scan;
pub use sender::Sender;
pub(super) use writer::Writer;

use super::{
    Answer, Cluster, ClusterError, Fetched, Notice, Offsets, Outgoing, Query, Sent, Stream,
};
use crate::settings::Settings;
use member::Member;
use reader::Reader;

/// How long a transactional id may fail to start before another is tried. It doubles each time.
const SETTLE_PATIENCE: Duration = Duration::from_secs(3);

/// One worker's clients. It wakes the thread that made it, so it must be used there.
pub struct Kafka {
    member: Member,
    reader: Reader,
    /// They take turns, the next first. A producer that begins while the markers of its last commit
    /// are being written is turned away, and librdkafka then waits a fixed 20 ms.
    writers: [Writer; 2],
    /// Since when a producer has failed to start, and how long that may last.
    unsettled: Option<(Instant, Duration)>,
    settings: Settings,
    probe: Arc<Probe>,
    answers: (Channel<Notice>, Receiver<Notice>),
}

impl Kafka {
    /// Joins the group as worker number `index` of this process.
    pub fn join(settings: &Settings, probe: Arc<Probe>, index: usize) -> anyhow::Result<Self> {
        let instance =
            settings.kafka.instance_id.as_ref().map(|instance| format!("{instance}-{index}"));
        // A stable name lets a restarted replica end its old transaction without waiting it out.
        let name = instance.clone().unwrap_or_else(random_name);
        Ok(Self {
            reader: Reader::new(settings)?,
            writers: [writer(settings, &name, 0)?, writer(settings, &name, 1)?],
            unsettled: None,
            settings: settings.clone(),
            member: Member::join(settings, instance)?,
            probe,
            answers: channel(),
        })
    }
}

impl Cluster for Kafka {
    fn now_ms(&self) -> i64 {
        super::now_ms()
    }

    fn notice(&mut self) -> Result<Option<Notice>, ClusterError> {
        let notice = self.member.notice()?.or_else(|| self.answers.1.try_recv().ok());
        if let Some(Notice::Answered { answer: Ok(Answer::Survey(survey)), .. }) = &notice {
            self.reader.expect(survey);
        }
        Ok(notice)
    }

    fn ask(&mut self, ticket: u64, partition: i32, query: Query) {
        let (probe, answers, worker) =
            (Arc::clone(&self.probe), self.answers.0.clone(), std::thread::current());
        let asking = std::thread::Builder::new().name("query".into()).spawn(move || {
            let answer = match query {
                Query::Survey { former_inputs } => {
                    probe.survey(partition, &former_inputs).map(Answer::Survey)
                }
                Query::Ends => probe.ends(partition).map(Answer::Ends),
            };
            if answer.is_err() {
                // The worker asks again at once, and some failures are immediate.
                std::thread::sleep(Duration::from_millis(100));
            }
            if answers.send(Notice::Answered { ticket, partition, answer }).is_ok() {
                worker.unpark();
            }
        });
        if let Err(error) = asking {
            let answer = Err(ClusterError(format!("cannot start a thread: {error}")));
            self.answers.0.send(Notice::Answered { ticket, partition, answer }).ok();
        }
    }

    fn follow(&mut self, stream: Stream, offset: i64) -> Result<(), ClusterError> {
        self.reader.follow(stream, offset)
    }

    fn unfollow(&mut self, stream: Stream) -> Result<(), ClusterError> {
        self.reader.unfollow(stream)
    }

    fn fetch(&mut self, limit: usize, take: &mut dyn FnMut(Fetched<'_>)) -> usize {
        self.reader.fetch(limit, take)
    }

    fn settle(&mut self) -> Result<(), ClusterError> {
        for turn in 0..self.writers.len() {
            let Err(error) = self.writers[turn].settle(Duration::from_secs(1)) else { continue };
            // An id stays busy until its last transaction has a marker on every partition, which
            // one that is offline prevents. Leaving the id behind is as safe as a crash.
            let (since, patience) =
                *self.unsettled.get_or_insert((Instant::now(), SETTLE_PATIENCE));
            if since.elapsed() > patience
                && let Ok(other) = writer(&self.settings, &random_name(), turn)
            {
                discard(std::mem::replace(&mut self.writers[turn], other));
                self.unsettled = Some((Instant::now(), 2 * patience));
            }
            return Err(error);
        }
        self.unsettled = None;
        Ok(())
    }

    fn send(&mut self, records: &[Outgoing<'_>]) -> Result<(), ClusterError> {
        self.writers[0].send(records)
    }

    fn commit(&mut self, offsets: &[Offsets]) -> Result<Sent, ClusterError> {
        self.writers[0].send_offsets(offsets, self.member.generation())?;
        let sent = self.writers[0].commit()?;
        self.writers.swap(0, 1);
        Ok(sent)
    }

    fn retire(&mut self) {
        self.writers[1].discard();
    }

    fn wait(&mut self, at_most: Duration) {
        std::thread::park_timeout(at_most);
    }
}

impl From<KafkaError> for ClusterError {
    fn from(error: KafkaError) -> Self {
        Self(error.to_string())
    }
}

fn writer(settings: &Settings, name: &str, turn: usize) -> anyhow::Result<Writer> {
    Writer::new(settings, &format!("{}.{name}.{turn}", settings.kafka.group_id))
}

fn random_name() -> String {
    format!("{:016x}", random())
}

/// Differs between calls and between processes.
pub(super) fn random() -> u64 {
    use std::hash::BuildHasher;
    std::hash::RandomState::new().hash_one(std::process::id())
}
