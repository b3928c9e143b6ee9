//! The transactional producer.
//!
//! It is never repaired. After any error it is thrown away, and its successor's
//! `init_transactions` has the broker finish or abort whatever was open, and fence it.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::Producer;
use rdkafka::{Offset, TopicPartitionList};

use super::COMMITS_TAG;
use super::client::{self, Config, Reporter};
use super::queue::{self, Client, deliver};
use crate::settings::{Settings, Topics};
use crate::stream::{ClusterError, Offsets, Outgoing, Sink};

/// A commit slower than this may have been sent twice. Without KIP-890 the late copy could end
/// the next transaction half-way, unless a new epoch has fenced it.
const SLOW_COMMIT: Duration = Duration::from_secs(1);

pub struct Writer {
    config: Config,
    topics: Topics,
    timeout: Duration,
    producer: Option<(Arc<Client>, Stage)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Created,
    Ready,
    InTransaction,
}

impl Writer {
    /// The transactional id is the state topic's name, a dot and `name`.
    pub fn new(settings: &Settings, name: &str) -> anyhow::Result<Self> {
        let timeout_ms = settings.kafka.transaction_timeout_ms;
        let mut config = client::producer(settings)?;
        config
            .set("transactional.id", format!("{}.{name}", settings.topics.state))
            .set("transaction.timeout.ms", timeout_ms.to_string());
        let producer = Some((connect(&config, &settings.topics)?, Stage::Created));
        Ok(Self {
            config,
            topics: settings.topics.clone(),
            timeout: Duration::from_millis(timeout_ms.into()),
            producer,
        })
    }

    /// Gets a producer that can write. After a time-out, calling again goes on with the same one.
    pub fn settle(&mut self, timeout: Duration) -> Result<(), ClusterError> {
        // One that has been through an outage may still wait on a connection that is gone.
        if let Some((producer, Stage::Ready)) = &self.producer
            && producer.take_outage()
        {
            self.discard();
        }
        let (producer, stage) = match &mut self.producer {
            Some(found) => found,
            vacant => {
                let made = connect(&self.config, &self.topics);
                vacant.insert((
                    made.map_err(|error| ClusterError(error.to_string()))?,
                    Stage::Created,
                ))
            }
        };
        if *stage != Stage::Created {
            return Ok(());
        }
        producer.poll(Duration::ZERO);
        match initialize(producer, &self.topics, timeout) {
            Ok(()) => {
                *stage = Stage::Ready;
                producer.take_outage();
                let written = self.topics.all().filter(|topic| !self.topics.input.contains(topic));
                written.for_each(|topic| client::look_up(producer.client(), topic));
            }
            Err(KafkaError::Transaction(error)) if error.is_retriable() => {
                return Err(ClusterError(error.to_string()));
            }
            Err(error) => return Err(self.fail(error)),
        }
        Ok(())
    }

    pub fn send(&mut self, records: &[Outgoing<'_>]) -> Result<(), ClusterError> {
        self.in_transaction(|producer, topics, timeout| {
            let destination = |record: &Outgoing<'_>| match record.sink {
                Sink::Events => (&topics.output, None),
                Sink::Payments => (topics.payments.as_ref().unwrap_or(&topics.output), None),
                Sink::State(partition) => (&topics.state, Some(partition)),
                Sink::DeadLetters => (&topics.dead_letter, None),
            };
            let mut runs = records.chunk_by(|left, right| {
                left.sink == right.sink || destination(left) == destination(right)
            });
            runs.try_for_each(|run| {
                let (topic, partition) = destination(&run[0]);
                queue::enqueue_all(producer, topic, partition, run, timeout)
            })
        })
    }

    /// Adds the offsets while it delivers every record. The broker refuses them if `generation` is
    /// over. Neither need come first, since a new owner waits for pending offsets to be settled.
    pub fn send_offsets(
        &mut self,
        offsets: &[Offsets],
        generation: Option<Arc<ConsumerGroupMetadata>>,
    ) -> Result<(), ClusterError> {
        self.in_transaction(|producer, topics, timeout| {
            let generation =
                generation.ok_or(KafkaError::Global(RDKafkaErrorCode::IllegalGeneration))?;
            let mut list = TopicPartitionList::new();
            for Offsets { partition, next, commits } in offsets {
                for (topic, next) in topics.input.iter().zip(next) {
                    let mut element = list.add_partition(topic, *partition);
                    element.set_offset(Offset::Offset(*next))?;
                    element.set_metadata(format!("{COMMITS_TAG}{commits}"));
                }
            }
            // This call can ignore its time-out while it looks for the group's coordinator. Left
            // behind, it can do no harm: nothing commits with that producer again.
            let (sender, (report, outcome)) = (Arc::clone(producer), channel());
            let send = move || {
                report.send(sender.send_offsets_to_transaction(&list, &generation, timeout))
            };
            std::thread::Builder::new().name("offsets".into()).spawn(send).ok();
            deliver(producer, timeout)?;
            outcome
                .recv_timeout(timeout + SLOW_COMMIT)
                .unwrap_or(Err(KafkaError::Global(RDKafkaErrorCode::OperationTimedOut)))
        })
    }

    pub fn commit(&mut self) -> Result<(), ClusterError> {
        let began = Instant::now();
        self.in_transaction(|producer, _, timeout| {
            deliver(producer, timeout)?;
            producer.commit_transaction(timeout)
        })?;
        match &mut self.producer {
            Some((_, stage)) if began.elapsed() < SLOW_COMMIT => *stage = Stage::Ready,
            _ => self.discard(),
        }
        Ok(())
    }

    fn in_transaction(
        &mut self,
        work: impl FnOnce(&Arc<Client>, &Topics, Duration) -> Result<(), KafkaError>,
    ) -> Result<(), ClusterError> {
        self.settle(self.timeout)?;
        let Some((producer, stage)) = &mut self.producer else {
            unreachable!("settling leaves a producer")
        };
        let begun = match std::mem::replace(stage, Stage::InTransaction) {
            Stage::InTransaction => Ok(()),
            _ => producer.begin_transaction(),
        };
        begun
            .and_then(|()| work(producer, &self.topics, self.timeout))
            .map_err(|error| self.fail(error))
    }

    fn fail(&mut self, error: KafkaError) -> ClusterError {
        self.discard();
        error.into()
    }

    fn discard(&mut self) {
        client::discard(self.producer.take());
    }
}

/// A producer that has begun to find the brokers.
fn connect(config: &Config, topics: &Topics) -> anyhow::Result<Arc<Client>> {
    let producer: Client = client::create(config, Reporter::default())?;
    client::look_up(producer.client(), &topics.state);
    Ok(Arc::new(producer))
}

/// librdkafka looks for the coordinator when metadata comes, and otherwise twice a second. So this
/// keeps asking for metadata, less and less often.
fn initialize(producer: &Client, topics: &Topics, timeout: Duration) -> Result<(), KafkaError> {
    let began = Instant::now();
    loop {
        client::look_up(producer.client(), &topics.state);
        match producer.init_transactions((began.elapsed() / 2).max(Duration::from_millis(5))) {
            Err(KafkaError::Transaction(error))
                if error.is_retriable() && began.elapsed() < timeout => {}
            outcome => return outcome,
        }
    }
}
