//! Reads chosen partitions from chosen offsets.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use prefetch_index::prefetch_index;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::client::{self, Handle, Reporter};
use super::raw;
use crate::settings::{Settings, Topics};
use crate::stream::{ClusterError, Fetched, Record, Source, Stream};

/// How long a partition with records to read may give none without a warning, and the pause
/// between warnings. The client does not report an open transaction that blocks it.
const STALL: Duration = Duration::from_secs(5);
const STALL_REMINDER: Duration = Duration::from_secs(60);

pub(super) struct Reader {
    consumer: Handle<BaseConsumer<Reporter>>,
    topics: Topics,
    followed: BTreeMap<Stream, Headway>,
    checked: Instant,
    interrupted: bool,
}

struct Headway {
    /// The next offset to read, and when to warn if it is still that with more to come.
    next: i64,
    warn_at: Instant,
    /// How far the log is known to reach.
    end: i64,
}

impl Reader {
    /// It wakes this thread when it has something.
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let mut consumer: Handle<BaseConsumer<Reporter>> =
            client::create(&client::consumer(settings)?, Reporter::default())?;
        let worker = std::thread::current();
        consumer.set_nonempty_callback(move || worker.unpark());
        client::look_up(consumer.client(), &settings.topics.state);
        Ok(Self {
            consumer,
            topics: settings.topics.clone(),
            followed: BTreeMap::new(),
            checked: Instant::now(),
            interrupted: false,
        })
    }

    pub fn follow(&mut self, stream: Stream, offset: i64) -> Result<(), ClusterError> {
        client::look_up(self.consumer.client(), self.topic(stream));
        self.consumer.incremental_assign(&self.list(stream, Offset::Offset(offset))?)?;
        // State is followed only until its end is reached.
        let end = if stream.source == Source::State { i64::MAX } else { offset };
        self.followed
            .insert(stream, Headway { next: offset, warn_at: Instant::now() + STALL, end });
        Ok(())
    }

    /// Notes where a partition's input logs end.
    pub fn expect(&mut self, partition: i32, ends: &[i64]) {
        for (input, end) in ends.iter().enumerate() {
            if let Some(headway) =
                self.followed.get_mut(&Stream { source: Source::Input(input), partition })
            {
                headway.end = *end;
            }
        }
    }

    pub fn warn_of_stalls(&mut self) {
        if self.checked.elapsed() < STALL / 10 || self.interrupted {
            return;
        }
        // Time in which nothing was asked of the client is not its fault.
        let away = std::mem::replace(&mut self.checked, Instant::now()).elapsed() > STALL / 2;
        let (positions, mut stalled): (BTreeMap<_, _>, _) =
            (self.positions().collect(), Vec::new());
        for (stream, headway) in &mut self.followed {
            let next = positions.get(stream).map_or(headway.next, |next| headway.next.max(*next));
            if std::mem::replace(&mut headway.next, next) != next || next >= headway.end || away {
                headway.warn_at = self.checked + STALL;
            } else if headway.warn_at < self.checked {
                headway.warn_at = self.checked + STALL_REMINDER;
                stalled.push((*stream, next));
            }
        }
        for (stream, offset) in stalled {
            tracing::warn!(
                topic = self.topic(stream),
                partition = stream.partition,
                offset,
                "nothing comes, though the log goes on; look for an open transaction"
            );
        }
    }

    pub fn unfollow(&mut self, stream: Stream) -> Result<(), ClusterError> {
        self.consumer.incremental_unassign(&self.list(stream, Offset::Invalid)?)?;
        self.followed.remove(&stream);
        self.interrupted &= !self.followed.is_empty();
        Ok(())
    }

    pub fn fetch(&mut self, limit: usize, take: &mut dyn FnMut(Fetched<'_>)) -> usize {
        for count in 0..limit {
            if self.interrupted {
                return count;
            }
            match self.consumer.poll(Duration::ZERO) {
                Some(Ok(message)) => {
                    let Some(stream) = self.stream(message.topic(), message.partition()) else {
                        continue;
                    };
                    with_record(&message, |record| take(Fetched::Record(stream, record)));
                }
                // The event names no topic, but a partition's state and input are never read together.
                Some(Err(KafkaError::PartitionEOF(partition))) => {
                    if self.followed.contains_key(&Stream { source: Source::State, partition }) {
                        take(Fetched::StateDrained(partition));
                    } else {
                        self.report_positions(take);
                    }
                }
                Some(Err(error)) if loses_records(&error) && !self.followed.is_empty() => {
                    tracing::warn!(%error, "reading was interrupted; checking every partition again");
                    self.interrupted = true;
                    take(Fetched::Interrupted);
                }
                // Already logged, and librdkafka tries again.
                Some(Err(_)) => {}
                None => {
                    // State ends in a marker, and the end-of-partition event is a whole fetch away.
                    if self
                        .followed
                        .keys()
                        .next()
                        .is_some_and(|stream| stream.source == Source::State)
                    {
                        self.report_positions(take);
                    }
                    return count;
                }
            }
        }
        limit
    }

    /// A position is never left over from an earlier `follow`: stopping a fetcher clears it, and
    /// librdkafka stops the old one before the call that starts the new one returns.
    fn report_positions(&self, take: &mut dyn FnMut(Fetched<'_>)) {
        self.positions().for_each(|(stream, offset)| take(Fetched::Passed(stream, offset)));
    }

    fn positions(&self) -> impl Iterator<Item = (Stream, i64)> {
        let positions = self.consumer.position().unwrap_or_default().to_topic_map();
        positions.into_iter().filter_map(|((topic, partition), offset)| match offset {
            Offset::Offset(offset) => Some((self.stream(&topic, partition)?, offset)),
            _ => None,
        })
    }

    fn stream(&self, topic: &str, partition: i32) -> Option<Stream> {
        let input = self.topics.input.iter().position(|input| input == topic).map(Source::Input);
        let source = input.or_else(|| (topic == self.topics.state).then_some(Source::State))?;
        Some(Stream { source, partition })
    }

    fn topic(&self, stream: Stream) -> &str {
        match stream.source {
            Source::State => &self.topics.state,
            Source::Input(index) => &self.topics.input[index],
        }
    }

    fn list(&self, stream: Stream, offset: Offset) -> Result<TopicPartitionList, KafkaError> {
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(self.topic(stream), stream.partition, offset)?;
        Ok(list)
    }
}

pub(super) fn with_record<T>(
    message: &BorrowedMessage<'_>,
    take: impl FnOnce(Record<'_>) -> T,
) -> T {
    // A fetch's records lie end to end, so the next ones follow this one's value.
    for ahead in [512, 576, 640] {
        prefetch_index(message.payload().unwrap_or_default(), ahead);
    }
    take(Record {
        offset: message.offset(),
        timestamp_ms: message.timestamp().to_millis().unwrap_or(0),
        key: message.key(),
        value: message.payload(),
        headers: &raw::headers(message),
    })
}

/// After these, librdkafka stops the partition or goes on past records that it never delivered.
pub(super) fn loses_records(error: &KafkaError) -> bool {
    matches!(
        error.rdkafka_error_code(),
        Some(
            Code::AutoOffsetReset
                | Code::OffsetOutOfRange
                | Code::LogTruncation
                | Code::BadMessage
                | Code::BadCompression
                | Code::NotImplemented
        )
    )
}
