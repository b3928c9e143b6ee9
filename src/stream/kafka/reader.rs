//! Reads chosen partitions from chosen offsets.

use std::collections::BTreeSet;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::client::{self, Reporter};
use super::raw;
use crate::settings::{Settings, Topics};
use crate::stream::{ClusterError, Fetched, Record, Source, Stream};

pub(super) struct Reader {
    consumer: BaseConsumer<Reporter>,
    topics: Topics,
    followed: BTreeSet<Stream>,
    interrupted: bool,
}

impl Reader {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let mut consumer: BaseConsumer<Reporter> =
            client::create(&client::consumer(settings)?, Reporter::default())?;
        let worker = std::thread::current();
        consumer.set_nonempty_callback(move || worker.unpark());
        Ok(Self {
            consumer,
            topics: settings.topics.clone(),
            followed: BTreeSet::new(),
            interrupted: false,
        })
    }

    pub fn follow(&mut self, stream: Stream, offset: i64) -> Result<(), ClusterError> {
        client::look_up(self.consumer.client(), self.topic(stream));
        self.consumer.incremental_assign(&self.list(stream, Offset::Offset(offset))?)?;
        self.followed.insert(stream);
        Ok(())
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
                    if self.followed.contains(&Stream { source: Source::State, partition }) {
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
                    if self.followed.first().is_some_and(|stream| stream.source == Source::State) {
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
        for element in self.consumer.position().iter().flat_map(TopicPartitionList::elements) {
            if let (Some(stream), Offset::Offset(offset)) =
                (self.stream(element.topic(), element.partition()), element.offset())
            {
                take(Fetched::Passed(stream, offset));
            }
        }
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
