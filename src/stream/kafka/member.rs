//! A place in the consumer group: which partitions are ours, and the proof of it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, ConsumerGroupMetadata};
use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};

use super::client::{self, Handle, Reporter};
use super::raw;
use crate::settings::Settings;
use crate::stream::{ClusterError, Notice};

/// A consumer that fetches nothing.
pub(super) struct Member(Handle<BaseConsumer<Listener>>);

struct Listener {
    reporter: Reporter,
    state_topic: String,
    partitions: i32,
    seat: Mutex<Seat>,
}

#[derive(Default)]
struct Seat {
    notices: VecDeque<Notice>,
    generation: Option<Arc<ConsumerGroupMetadata>>,
    /// The member id and generation of the last assignment.
    last: Option<(Vec<u8>, i32)>,
}

impl Member {
    pub fn join(settings: &Settings, instance: Option<String>) -> anyhow::Result<Self> {
        let (topics, session_ms) = (&settings.topics, settings.kafka.session_timeout_ms);
        let mut config = client::consumer(settings)?;
        config
            .set("session.timeout.ms", session_ms.to_string())
            .set("partition.assignment.strategy", "range");
        config.set("group.protocol", "classic");
        if config.get("heartbeat.interval.ms").is_none() {
            // A heartbeat is also how a member learns of a rebalance.
            config.set("heartbeat.interval.ms", (session_ms / 10).to_string());
        }
        if let Some(instance) = instance {
            config.set("group.instance.id", instance);
        }
        let listener = Listener {
            reporter: Reporter::default(),
            state_topic: topics.state.clone(),
            partitions: topics.pinned_partitions.map_or(i32::MAX, i32::from),
            seat: Mutex::default(),
        };
        let mut consumer: Handle<BaseConsumer<Listener>> = client::create(&config, listener)?;
        let worker = std::thread::current();
        consumer.set_nonempty_callback(move || worker.unpark());
        // Ownership follows the state topic, which has one owner a partition even while replicas
        // disagree on the inputs. The inputs are there for tools that show lag, and so that adding
        // a partition to one causes a rebalance.
        let names: Vec<&str> =
            topics.input.iter().chain([&topics.state]).map(String::as_str).collect();
        consumer.subscribe(&names)?;
        Ok(Self(consumer))
    }

    pub fn notice(&self) -> Result<Option<Notice>, ClusterError> {
        let errors = std::iter::from_fn(|| self.0.poll(Duration::ZERO)?.err());
        if errors.take(1_000).count() > 0
            && let Some((_, reason)) = self.0.client().fatal_error()
        {
            return Err(ClusterError(format!(
                "the group has shut this member out: {reason}; give each replica its own kafka.instance_id"
            )));
        }
        Ok(self.0.context().seat.lock().notices.pop_front())
    }

    /// The group's metadata as it was at the assignment in force.
    ///
    /// Fresh metadata will not do. After an eviction librdkafka may blank both the member id and
    /// the generation, and a broker takes such offsets without any check.
    pub fn generation(&self) -> Option<Arc<ConsumerGroupMetadata>> {
        self.0.context().seat.lock().generation.clone()
    }
}

impl ConsumerContext for Listener {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        event: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let mut seat = self.seat.lock();
        seat.generation = None;
        seat.notices.push_back(Notice::Revoked);
        let acknowledged = if event == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS {
            // Until the acknowledgement the membership can be lost but not renewed, so if it is
            // whole after the metadata was taken, the metadata is this assignment's.
            if let Some((metadata, (id, generation))) =
                consumer.group_metadata().zip(raw::membership(consumer.client()))
            {
                let unbroken =
                    seat.last.replace((id.clone(), generation)) == Some((id, generation - 1));
                let numbers = list
                    .elements_for_topic(&self.state_topic)
                    .into_iter()
                    .map(|element| element.partition());
                let partitions = numbers.filter(|number| *number < self.partitions).collect();
                seat.generation = Some(Arc::new(metadata));
                seat.notices.push_back(Notice::Assigned { partitions, unbroken });
            }
            consumer.assign(&TopicPartitionList::new())
        } else {
            consumer.unassign()
        };
        if let Err(error) = acknowledged {
            tracing::warn!(%error, "could not acknowledge a rebalance");
        }
    }
}

impl ClientContext for Listener {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, text: &str) {
        self.reporter.log(level, facility, text);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.reporter.error(error, reason);
    }
}
