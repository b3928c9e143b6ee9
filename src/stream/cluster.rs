//! All that the loop needs of Kafka, and of the clock.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::changelog::TopicId;
use super::{Outgoing, Record};
use crate::settings::Topics;

/// One group member's connection to a cluster.
///
/// Only `settle`, `send`, `commit` and `wait` block, and each for a bounded time.
pub trait Cluster {
    /// Unix milliseconds.
    fn now_ms(&self) -> i64;

    /// The next piece of news, if any. An error means that this member can never work again.
    fn notice(&mut self) -> Result<Option<Notice>, ClusterError>;

    /// Starts a query. Its answer, or its failure, comes as a [`Notice`] with the same ticket.
    fn ask(&mut self, ticket: u64, partition: i32, query: Query);

    /// Starts reading committed records at `offset`.
    fn follow(&mut self, stream: Stream, offset: i64) -> Result<(), ClusterError>;

    /// Stops reading. Nothing more of this stream is delivered, even if it was already fetched.
    fn unfollow(&mut self, stream: Stream) -> Result<(), ClusterError>;

    /// Hands over what is at hand, up to about `limit` items, and returns how many.
    fn fetch(&mut self, limit: usize, take: &mut dyn FnMut(Fetched<'_>)) -> usize;

    /// Gets a working producer. That ends whatever transaction an earlier one left open.
    fn settle(&mut self) -> Result<(), ClusterError>;

    /// Adds records to the transaction in order, beginning one if none is open.
    fn send(&mut self, records: &[Outgoing<'_>]) -> Result<(), ClusterError>;

    /// Commits the transaction with these offsets, under the generation of the last assignment.
    /// After an error, here or in `send`, the outcome is unknown and `settle` must come next.
    fn commit(&mut self, offsets: &[Offsets]) -> Result<Sent, ClusterError>;

    /// Gives up the producer that made the last commit. Its successor has a new epoch, so the
    /// brokers refuse whatever of the old one's is still under way.
    fn retire(&mut self);

    /// Sleeps until there may be something to do.
    fn wait(&mut self, at_most: Duration);
}

/// How often the client sent the request of a commit that succeeded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sent {
    Once,
    /// A request does not say which transaction it ends, so a copy that is still under way could
    /// end this producer's next one half-way.
    MaybeTwice,
}

/// A failure of the cluster or of the way to it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ClusterError(pub String);

/// A topic that the loop reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    State,
    /// By its place in `topics.input`.
    Input(usize),
}

impl Source {
    pub fn topic(self, topics: &Topics) -> &str {
        match self {
            Self::State => &topics.state,
            Self::Input(index) => &topics.input[index],
        }
    }
}

/// One partition of one topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stream {
    pub source: Source,
    pub partition: i32,
}

/// What reading brings.
#[derive(Clone, Copy, Debug)]
pub enum Fetched<'a> {
    Record(Stream, Record<'a>),
    /// Every committed record before this offset has been delivered. Markers and aborted records
    /// take up offsets too, so this can be past the last record.
    Passed(Stream, i64),
    /// Nothing more of this stream is delivered until it is followed again.
    Interrupted(Stream, &'a Interruption),
}

impl Fetched<'_> {
    pub fn stream(&self) -> Stream {
        let (Self::Record(stream, _) | Self::Passed(stream, _) | Self::Interrupted(stream, _)) =
            self;
        *stream
    }
}

/// Where reading could not go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{topic}[{partition}]@{offset} {cause}")]
pub struct Interruption {
    pub topic: String,
    pub partition: i32,
    /// The first offset that is gone, or the first of the batch that cannot be read.
    pub offset: i64,
    pub cause: Obstacle,
}

/// Why reading could not go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Obstacle {
    #[error("is no longer in the log")]
    Removed,
    #[error("begins a batch that the Kafka client cannot read ({0})")]
    Unreadable(String),
}

/// News from the group, or the answer to a query.
#[derive(Clone, Debug)]
pub enum Notice {
    /// The whole of a new assignment. It is `unbroken` if no generation has passed since the last.
    Assigned {
        partitions: Vec<i32>,
        unbroken: bool,
    },
    Revoked,
    Answered {
        ticket: u64,
        partition: i32,
        answer: Result<Answer, ClusterError>,
    },
}

/// A question about one partition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Query {
    /// It also waits for pending offsets in these topics, which are no longer inputs.
    Survey {
        former_inputs: Vec<String>,
    },
    Ends,
}

/// The answer to the [`Query`] of the same name.
#[derive(Clone, Debug)]
pub enum Answer {
    Survey(Survey),
    Ends(Ends),
}

/// What a new owner needs to know. `committed` is read first, and only once no commit is pending.
#[derive(Clone, Debug)]
pub struct Survey {
    /// The group's offset in each input topic, and last in the state topic.
    pub committed: Vec<Option<Committed>>,
    pub state: Bounds,
    /// The state partition's last stable offset, read after `state`.
    pub state_stable: i64,
    pub inputs: Vec<Bounds>,
    /// How many partitions keys are spread over.
    pub partitions: i32,
    /// Of every topic in use, where the brokers have ids.
    pub topic_ids: BTreeMap<String, TopicId>,
}

/// Where the logs end, open transactions included.
#[derive(Clone, Debug)]
pub struct Ends {
    pub inputs: Vec<i64>,
    pub state: i64,
}

/// The first offset of a log, and the one after its last, open transactions included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub start: i64,
    pub end: i64,
}

/// An offset that the group holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Committed {
    /// The first that is not decided.
    pub offset: i64,
    /// None is decided from this one on. Some of those from `offset` up to here may be.
    pub reached: i64,
    /// The partition's commit count at the time. `None` if something else set the offset.
    pub commits: Option<u64>,
}

/// One partition's offsets in a transaction.
#[derive(Clone, Debug)]
pub struct Offsets {
    pub partition: i32,
    /// Each from [`Committed::offset`] to [`Committed::reached`].
    pub spans: Vec<(Source, Range<i64>)>,
    /// How many transactions the partition will have committed.
    pub commits: u64,
}
