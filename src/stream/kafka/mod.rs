//! Apache Kafka, through rdkafka.
//!
//! A worker's own client only holds its place in the group. Each of its loops has three more: one
//! reads, and two write.
//! Reading apart from the group means that every fetch starts at an offset that the loop chose:
//! nothing is paused, sought or reset.

mod client;
mod exchange;
mod fetcher;
mod mailbox;
mod member;
mod offset_note;
mod probe;
mod queries;
mod queue;
mod raw;
mod reader;
mod renewal;
mod repeats;
mod scan;
mod security;
mod sender;
pub mod topics;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::KafkaError;

pub(super) use client::discard;
pub use exchange::{Exchange, Heard, Request, Unsent};
pub(super) use mailbox::{Letter, Letters, Mailbox};
pub(super) use member::{Assignment, Member, Rebalance};
pub use probe::Probe;
pub use scan::Scan;
pub use sender::Sender;
pub(super) use writer::Writer;

use super::{
    Answer, Cluster, ClusterError, Fetched, Notice, Offsets, Outgoing, Query, Sent, Stream,
};
use crate::settings::Settings;
use queries::Queries;
use reader::Reader;

/// How long a transactional id may fail to start before another is tried. It doubles each time.
const SETTLE_PATIENCE: Duration = Duration::from_secs(3);

/// One loop's clients. It wakes the thread that made it, so it must be used there.
pub(super) struct Kafka {
    letters: Letters,
    /// That of the last assignment that the loop has read, until it reads that it is over.
    generation: Option<Arc<ConsumerGroupMetadata>>,
    queries: Queries,
    reader: Reader,
    /// They take turns, the next first. A producer that begins while the markers of its last commit
    /// are being written is turned away, and librdkafka then waits a fixed 20 ms.
    writers: [Writer; 2],
    /// Since when a producer has failed to start, and how long that may last.
    unsettled: Option<(Instant, Duration)>,
    settings: Settings,
}

impl Kafka {
    /// For loop number `number` of the worker that has this instance id, if any.
    pub fn connect(
        settings: &Settings,
        probe: Arc<Probe>,
        instance: Option<&str>,
        number: usize,
        letters: Letters,
    ) -> anyhow::Result<Self> {
        // A stable name lets a restarted replica end its old transaction without waiting it out.
        let name = instance.map_or_else(random_name, str::to_owned);
        Ok(Self {
            reader: Reader::new(settings)?,
            writers: [
                writer(settings, &name, 2 * number)?,
                writer(settings, &name, 2 * number + 1)?,
            ],
            unsettled: None,
            settings: settings.clone(),
            queries: Queries::new(probe, letters.address.clone()),
            generation: None,
            letters,
        })
    }
}

impl Cluster for Kafka {
    fn now_ms(&self) -> i64 {
        super::now_ms()
    }

    fn notice(&mut self) -> Result<Option<Notice>, ClusterError> {
        Ok(self.letters.next().map(|letter| match letter {
            Letter::Assigned(Assignment { partitions, unbroken, generation }) => {
                self.generation = Some(generation);
                Notice::Assigned { partitions, unbroken }
            }
            Letter::Revoked(receipt) => {
                self.generation = None;
                drop(receipt);
                Notice::Revoked
            }
            Letter::Answer(notice) => {
                if let Notice::Answered { answer: Ok(Answer::Survey(survey)), .. } = &notice {
                    self.reader.expect(survey);
                }
                notice
            }
        }))
    }

    fn ask(&mut self, ticket: u64, partition: i32, query: Query) {
        self.queries.ask(ticket, partition, query);
    }

    fn follow(&mut self, stream: Stream, offset: i64) -> Result<(), ClusterError> {
        self.reader.follow(stream, offset)
    }

    fn unfollow(&mut self, stream: Stream) -> Result<(), ClusterError> {
        self.reader.unfollow(stream)
    }

    fn fetch(&mut self, limit: usize, take: &mut dyn FnMut(Fetched<'_>)) -> usize {
        // A step asks all that it has to before it reads.
        self.queries.send_gathered();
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
        self.writers[0].send_offsets(offsets, self.generation.clone())?;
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
