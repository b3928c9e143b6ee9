//! The limit: a transactional consume-and-produce loop that decides nothing.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, Offset, TopicPartitionList};
use serde::{Deserialize, Serialize};

use crate::site::{Names, PATIENCE, client, enqueue};

/// Holds a [`Job`] as JSON, and turns this program into the copy loop.
pub const JOB_VARIABLE: &str = "BIDMATCH_BENCH_COPY";
/// The longest a transaction gathers records while more are waiting.
const COMMIT_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub brokers: String,
    pub names: Names,
    pub volume: Volume,
}

/// What was written for a number of input records.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Volume {
    pub inputs: u64,
    pub events: Amount,
    pub state: Amount,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amount {
    pub records: u64,
    pub bytes: u64,
}

impl Amount {
    /// The share of `per` inputs' amount that is due after `inputs`.
    pub fn after(self, inputs: u64, per: u64) -> Self {
        let records = inputs * self.records / per;
        Self { records, bytes: self.bytes_in(records) }
    }

    fn bytes_in(self, records: u64) -> u64 {
        records * self.bytes / self.records.max(1)
    }
}

pub fn run(job: &Job) -> anyhow::Result<()> {
    let Job { brokers, names, volume } = job;
    let consumer: BaseConsumer = client(brokers)
        .set("group.id", &names.group)
        .set("auto.offset.reset", "earliest")
        .set("fetch.wait.max.ms", "100")
        .create()?;
    let producer: BaseProducer =
        client(brokers).set("transactional.id", &names.group).set("linger.ms", "20").create()?;
    producer.init_transactions(PATIENCE)?;
    consumer.subscribe(&[&names.input])?;

    let mut sinks = [(&names.output, volume.events, 0), (&names.state, volume.state, 0)];
    let (mut inputs, mut filler) = (0, Vec::new());
    loop {
        let (mut began, mut next) = (None, Vec::new());
        let mut wait = PATIENCE;
        while let Some(message) = consumer.poll(std::mem::take(&mut wait)) {
            let message = message?;
            if began.is_none() {
                producer.begin_transaction()?;
            }
            let began = *began.get_or_insert_with(Instant::now);
            inputs += 1;
            let (partition, key) = (message.partition(), message.key().context("no key")?);
            let payload = message.payload().context("no value")?;
            for (topic, amount, written) in &mut sinks {
                while (*written + 1) * volume.inputs <= inputs * amount.records {
                    let size = (amount.bytes_in(*written + 1) - amount.bytes_in(*written)) as usize;
                    let key = &key[..key.len().min(size)];
                    while filler.len() < size {
                        filler.extend(payload);
                    }
                    let length = size - key.len();
                    let value = payload.get(..length).unwrap_or(&filler[..length]);
                    enqueue(
                        &producer,
                        BaseRecord::to(topic).partition(partition).key(key).payload(value),
                    )?;
                    *written += 1;
                }
            }
            next.resize(next.len().max(partition as usize + 1), None);
            next[partition as usize] = Some(message.offset() + 1);
            if inputs % 256 == 0 && began.elapsed() >= COMMIT_INTERVAL {
                break;
            }
        }
        if began.is_some() {
            commit(&consumer, &producer, &names.input, &next)?;
        }
    }
}

fn commit(
    consumer: &BaseConsumer,
    producer: &BaseProducer,
    input: &str,
    next: &[Option<i64>],
) -> anyhow::Result<()> {
    let mut offsets = TopicPartitionList::new();
    for (partition, next) in (0..).zip(next) {
        if let Some(next) = next {
            offsets.add_partition_offset(input, partition, Offset::Offset(*next))?;
        }
    }
    ensure!(flush(producer), "the broker did not take every record");
    let group = consumer.group_metadata().context("not in the group")?;
    producer.send_offsets_to_transaction(&offsets, &group, PATIENCE)?;
    Ok(producer.commit_transaction(PATIENCE)?)
}

/// Returns the moment that all is delivered, where rdkafka's own `flush` sleeps 100 ms.
#[allow(unsafe_code)]
fn flush(producer: &BaseProducer) -> bool {
    let (client, timeout_ms) = (producer.client().native_ptr(), PATIENCE.as_millis() as i32);
    // SAFETY: the client is alive, and the call is thread-safe.
    let code = unsafe { rdkafka::bindings::rd_kafka_flush(client, timeout_ms) };
    code == rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR
}
