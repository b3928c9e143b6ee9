//! Reads a topic's committed records outside any group, for tools.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::bail;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::Probe;
use super::client::{self, Handle, Reporter};
use super::reader::{loses_records, with_record};
use crate::settings::Settings;
use crate::stream::{ClusterError, Record};

/// How long a bounded scan may get nothing before that is an error, and never the end.
const PATIENCE: Duration = Duration::from_secs(60);

/// One pass over chosen offsets of one topic.
pub struct Scan {
    consumer: Handle<BaseConsumer<Reporter>>,
    topic: String,
    /// Where each unfinished partition ends.
    ends: BTreeMap<i32, i64>,
    waited: Duration,
}

impl Scan {
    /// The end of a span that follows its partition for ever.
    pub const ENDLESS: i64 = i64::MAX;

    /// Reads these offsets of each partition. An end must be endless, or stable already.
    pub fn new(
        settings: &Settings,
        topic: &str,
        spans: impl IntoIterator<Item = (i32, Range<i64>)>,
    ) -> anyhow::Result<Self> {
        let consumer: Handle<BaseConsumer<Reporter>> =
            client::create(&client::consumer(settings)?, Reporter::default())?;
        let (mut list, mut ends) = (TopicPartitionList::new(), BTreeMap::new());
        for (partition, span) in spans.into_iter().filter(|(_, span)| !span.is_empty()) {
            list.add_partition_offset(topic, partition, Offset::Offset(span.start))?;
            ends.insert(partition, span.end);
        }
        consumer.assign(&list)?;
        Ok(Self { consumer, topic: topic.to_owned(), ends, waited: Duration::ZERO })
    }

    /// Reads all that is committed now, and with `follow` all that comes after.
    pub fn whole(
        settings: &Settings,
        probe: &Probe,
        topic: &str,
        follow: bool,
    ) -> anyhow::Result<Self> {
        let mut spans = Vec::new();
        for partition in 0..probe.existing(topic)? {
            let bounds = probe.stable_bounds(topic, partition)?;
            spans.push((partition, bounds.start..if follow { Self::ENDLESS } else { bounds.end }));
        }
        Self::new(settings, topic, spans)
    }

    pub fn is_done(&self) -> bool {
        self.ends.is_empty()
    }

    /// Hands the next record and its partition to `take`, if one comes within `wait`.
    pub fn poll<T>(
        &mut self,
        wait: Duration,
        take: impl FnOnce(i32, Record<'_>) -> T,
    ) -> anyhow::Result<Option<T>> {
        let began = Instant::now();
        let (finished, taken) = match self.consumer.poll(wait) {
            Some(Ok(message)) => {
                self.waited = Duration::ZERO;
                let (partition, offset) = (message.partition(), message.offset());
                let Some(&end) = self.ends.get(&partition) else { return Ok(None) };
                let taken =
                    (offset < end).then(|| with_record(&message, |record| take(partition, record)));
                ((offset + 1 >= end).then_some(partition), taken)
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => (
                self.ends
                    .get(&partition)
                    .is_some_and(|end| *end != Self::ENDLESS)
                    .then_some(partition),
                None,
            ),
            Some(Err(error)) if loses_records(&error) => {
                bail!(
                    "records of {} were removed or unreadable while it was being read: {error}",
                    self.topic
                )
            }
            Some(Err(_)) | None => {
                self.waited += began.elapsed();
                let bounded = self.ends.values().any(|end| *end != Self::ENDLESS);
                if bounded && self.waited > PATIENCE {
                    bail!(ClusterError(format!(
                        "the brokers stopped serving {} before its end",
                        self.topic
                    )));
                }
                (None, None)
            }
        };
        if let Some(partition) = finished {
            self.ends.remove(&partition);
            let mut list = TopicPartitionList::new();
            list.add_partition(&self.topic, partition);
            self.consumer.incremental_unassign(&list)?;
        }
        Ok(taken)
    }

    /// Hands the next record and its partition to `take`, or returns `None` at the end.
    pub fn read<T>(
        &mut self,
        mut take: impl FnMut(i32, Record<'_>) -> T,
    ) -> anyhow::Result<Option<T>> {
        while !self.is_done() {
            if let Some(taken) = self.poll(Duration::from_millis(100), &mut take)? {
                return Ok(Some(taken));
            }
        }
        Ok(None)
    }
}
