//! The configuration and the log of every client.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use parking_lot::Mutex;
use rdkafka::client::Client;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::DeliveryResult;
use rdkafka::producer::ProducerContext;
use rdkafka::{ClientConfig, ClientContext};

use crate::settings::{Properties, Settings};

/// Defaults that an operator may override. Queues are sized for a small pod.
const COMMON: [(&str, &str); 5] = [
    ("client.id", "bidmatch"),
    ("retry.backoff.ms", "10"),
    ("retry.backoff.max.ms", "250"),
    ("reconnect.backoff.max.ms", "1000"),
    ("socket.keepalive.enable", "true"),
];
const CONSUMER: [(&str, &str); 8] = [
    ("fetch.wait.max.ms", "100"),
    ("fetch.queue.backoff.ms", "5"),
    ("fetch.error.backoff.ms", "100"),
    ("fetch.max.bytes", "2097152"),
    ("queued.min.messages", "20000"),
    ("queued.max.messages.kbytes", "8192"),
    ("check.crcs", "true"),
    ("topic.metadata.refresh.interval.ms", "10000"),
];
const PRODUCER: [(&str, &str); 2] = [("queue.buffering.max.kbytes", "32768"), ("linger.ms", "10")];

/// What every client shares.
pub(super) fn common(settings: &Settings) -> anyhow::Result<ClientConfig> {
    layered(settings, &[], &Properties::default())
}

/// A consumer that commits nothing and never picks an offset for itself.
pub(super) fn consumer(settings: &Settings) -> anyhow::Result<ClientConfig> {
    let mut config = layered(settings, &CONSUMER, &settings.kafka.consumer_properties)?;
    config
        .set("group.id", &settings.kafka.group_id)
        .set("enable.auto.commit", "false")
        .set("enable.auto.offset.store", "false")
        .set("auto.offset.reset", "error")
        .set("isolation.level", "read_committed")
        .set("enable.partition.eof", "true");
    Ok(config)
}

/// An idempotent producer that partitions as Java does, and reports only failed deliveries.
pub(super) fn producer(settings: &Settings) -> anyhow::Result<ClientConfig> {
    let mut config = layered(settings, &PRODUCER, &settings.kafka.producer_properties)?;
    config
        .set("enable.idempotence", "true")
        .set("partitioner", "murmur2_random")
        .set("delivery.report.only.error", "true");
    Ok(config)
}

fn layered(
    settings: &Settings,
    defaults: &[(&str, &str)],
    own: &Properties,
) -> anyhow::Result<ClientConfig> {
    let kafka = &settings.kafka;
    ensure!(
        !kafka.brokers.is_empty(),
        "no brokers are set; set BIDMATCH__KAFKA__BROKERS or kafka.brokers to host:port (`scripts/kafka start` prints one)"
    );
    let mut config = ClientConfig::new();
    for (name, value) in
        COMMON.iter().chain(defaults).copied().chain(kafka.properties.iter()).chain(own.iter())
    {
        config.set(name, value);
    }
    config
        .set("bootstrap.servers", kafka.brokers.join(","))
        .set("allow.auto.create.topics", "false");
    config.set_log_level(if config.get("debug").is_some() {
        RDKafkaLogLevel::Debug
    } else {
        RDKafkaLogLevel::Info
    });
    Ok(config)
}

/// Makes a client. rdkafka's own error would show the property's value, which may be a secret.
pub(super) fn create<C: ClientContext, T: FromClientConfigAndContext<C>>(
    config: &ClientConfig,
    context: C,
) -> anyhow::Result<T> {
    config.create_with_context(context).map_err(|error| match error {
        KafkaError::ClientConfig(_, cause, name, _) => {
            anyhow!("the Kafka property {name} was refused: {cause}")
        }
        error => anyhow!("cannot make a Kafka client: {error}"),
    })
}

/// Starts finding a topic's leaders. Left alone, librdkafka does so only on a one-second timer.
pub(super) fn look_up(client: &Client<impl ClientContext>, topic: &str) {
    client.fetch_metadata(Some(topic), Duration::ZERO).ok();
}

/// Passes librdkafka's log to ours, and keeps the faults that it reports out of band.
#[derive(Debug, Default)]
pub(super) struct Reporter {
    last_error: Mutex<Option<(RDKafkaErrorCode, String)>>,
    failed_delivery: Mutex<Option<KafkaError>>,
}

impl Reporter {
    /// The latest trouble with a connection, which usually explains a time-out.
    pub fn last_error(&self) -> Option<(RDKafkaErrorCode, String)> {
        self.last_error.lock().clone()
    }

    /// Fails if any record has.
    pub fn deliveries(&self) -> Result<(), KafkaError> {
        self.failed_delivery.lock().clone().map_or(Ok(()), Err)
    }
}

impl ClientContext for Reporter {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, text: &str) {
        // A failed connection comes again as an error, and all clients get all shared properties.
        if level as i32 > RDKafkaLogLevel::Warning as i32 || matches!(facility, "FAIL" | "CONFWARN")
        {
            tracing::debug!(target: "librdkafka", facility, "{text}");
        } else {
            tracing::warn!(target: "librdkafka", facility, "{text}");
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            None | Some(RDKafkaErrorCode::PartitionEOF | RDKafkaErrorCode::AllBrokersDown) => {}
            Some(code) => {
                let previous = self.last_error.lock().replace((code, reason.to_owned()));
                if previous.is_none_or(|(previous, _)| previous != code) {
                    tracing::warn!(target: "librdkafka", ?code, "{reason}");
                }
            }
        }
    }
}

impl ConsumerContext for Reporter {}

impl ProducerContext for Reporter {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.failed_delivery.lock().get_or_insert_with(|| error.clone());
        }
    }
}
