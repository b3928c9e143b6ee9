//! Questions about offsets, logs and groups. Every call blocks, for a bounded time.

use std::ops::Range;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerGroupMetadata};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::{Offset, TopicPartitionList};

use super::COMMITS_TAG;
use super::client::{self, Handle, Reporter};
use crate::settings::Settings;
use crate::stream::{Bounds, ClusterError, Committed, Ends, Survey};

const TIMEOUT: Duration = Duration::from_secs(5);
/// How long a new topic may take to get from one broker to the others.
pub(super) const METADATA_LAG: Duration = Duration::from_secs(2);

/// Two clients that fetch nothing, so that no question waits behind a long poll.
pub struct Probe {
    /// Reports last stable offsets, and waits out pending offset commits.
    stable: Handle<BaseConsumer<Reporter>>,
    /// Reports true ends. Committed state can lie beyond the last stable offset (KAFKA-10167).
    unstable: Handle<BaseConsumer<Reporter>>,
    settings: Settings,
}

impl Probe {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let mut config = client::consumer(settings)?;
        let stable = client::create(&config, Reporter::default())?;
        config.set("isolation.level", "read_uncommitted").remove("group.id");
        Ok(Self {
            stable,
            unstable: client::create(&config, Reporter::default())?,
            settings: settings.clone(),
        })
    }

    /// How many partitions a topic has, or `None` if it does not exist.
    pub fn partitions(&self, topic: &str) -> Result<Option<i32>, ClusterError> {
        let metadata =
            self.call(&self.unstable, |client| client.fetch_metadata(Some(topic), TIMEOUT))?;
        let Some(found) = metadata.topics().first() else { return Ok(None) };
        match found.error().map(Code::from) {
            None => Ok(Some(found.partitions().len() as i32)),
            Some(Code::UnknownTopicOrPartition | Code::UnknownTopic) => Ok(None),
            Some(code) => Err(ClusterError(format!("cannot look up the topic {topic}: {code}"))),
        }
    }

    /// The same for a topic that should exist. A new one reaches the brokers one by one, so a
    /// denial counts only if it is still given at `until`.
    pub fn expected(&self, topic: &str, until: Instant) -> Result<Option<i32>, ClusterError> {
        loop {
            match self.partitions(topic)? {
                None if Instant::now() < until => std::thread::sleep(Duration::from_millis(50)),
                found => return Ok(found),
            }
        }
    }

    /// How many partitions a topic has, where it must exist.
    pub fn existing(&self, topic: &str) -> Result<i32, ClusterError> {
        self.expected(topic, Instant::now() + METADATA_LAG)?.ok_or_else(|| {
            ClusterError(format!("the topic {topic} does not exist; run `bidmatch topics create`"))
        })
    }

    /// How many partitions keys are spread over.
    pub fn spread(&self) -> Result<i32, ClusterError> {
        let topics = &self.settings.topics;
        match topics.pinned_partitions {
            Some(pinned) => Ok(pinned.into()),
            None => {
                topics.input.iter().try_fold(1, |most, topic| Ok(self.existing(topic)?.max(most)))
            }
        }
    }

    pub fn bounds(&self, topic: &str, partition: i32) -> Result<Bounds, ClusterError> {
        let (start, end) =
            self.call(&self.unstable, |client| client.fetch_watermarks(topic, partition, TIMEOUT))?;
        Ok(Bounds { start, end })
    }

    /// The bounds of what a `read_committed` reader can get now.
    pub fn stable_bounds(&self, topic: &str, partition: i32) -> Result<Bounds, ClusterError> {
        let (start, end) =
            self.call(&self.stable, |client| client.fetch_watermarks(topic, partition, TIMEOUT))?;
        Ok(Bounds { start, end })
    }

    /// A log's offsets as they are now, once every transaction among them has ended.
    pub fn settled(&self, topic: &str, partition: i32) -> Result<Range<i64>, ClusterError> {
        let (log, began) = (self.bounds(topic, partition)?, Instant::now());
        let patience =
            Duration::from_millis(self.settings.kafka.transaction_timeout_ms.into()) + 6 * TIMEOUT;
        while self.stable_bounds(topic, partition)?.end < log.end {
            if began.elapsed() > patience {
                return Err(ClusterError(format!(
                    "a transaction on {topic}[{partition}] stays open; `kafka-transactions.sh find-hanging` names its producer"
                )));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(log.start..log.end)
    }

    /// The group's offset in each input topic. It times out while a commit is pending.
    pub fn committed(&self, partition: i32) -> Result<Vec<Option<Committed>>, ClusterError> {
        let mut list = TopicPartitionList::new();
        for topic in &self.settings.topics.input {
            list.add_partition(topic, partition);
        }
        let list = self.call(&self.stable, |client| client.committed_offsets(list, TIMEOUT))?;
        let elements = list.elements();
        let found = elements.iter().map(|element| {
            element.error()?;
            let commits =
                element.metadata().strip_prefix(COMMITS_TAG).and_then(|count| count.parse().ok());
            Ok(if let Offset::Offset(offset) = element.offset() {
                Some(Committed { offset, commits })
            } else {
                None
            })
        });
        found.collect()
    }

    /// How many members the group has.
    pub fn members(&self) -> Result<usize, ClusterError> {
        let group = Some(self.settings.kafka.group_id.as_str());
        let list = self.call(&self.unstable, |client| client.fetch_group_list(group, TIMEOUT))?;
        Ok(list.groups().iter().map(|group| group.members().len()).sum())
    }

    /// The group's name with no member or generation, for commits from outside it.
    pub fn outsider(&self) -> Option<ConsumerGroupMetadata> {
        self.stable.group_metadata()
    }

    /// Whether the last failure was the brokers turning down our credentials, or we theirs.
    pub fn is_turned_down(&self) -> bool {
        self.unstable.context().is_turned_down()
    }

    pub(super) fn survey(&self, partition: i32) -> Result<Survey, ClusterError> {
        let topics = &self.settings.topics;
        // In this order: a transaction whose offsets have settled has all its records in the log.
        Ok(Survey {
            committed: self.committed(partition)?,
            state: self.bounds(&topics.state, partition)?,
            state_stable: self.stable_bounds(&topics.state, partition)?.end,
            inputs: topics
                .input
                .iter()
                .map(|topic| self.bounds(topic, partition))
                .collect::<Result<_, _>>()?,
            partitions: self.spread()?,
        })
    }

    pub(super) fn ends(&self, partition: i32) -> Result<Ends, ClusterError> {
        let topics = &self.settings.topics;
        let end = |topic: &String| self.bounds(topic, partition).map(|bounds| bounds.end);
        Ok(Ends {
            inputs: topics.input.iter().map(end).collect::<Result<_, _>>()?,
            state: end(&topics.state)?,
        })
    }

    fn call<T>(
        &self,
        client: &Handle<BaseConsumer<Reporter>>,
        call: impl FnOnce(&BaseConsumer<Reporter>) -> Result<T, KafkaError>,
    ) -> Result<T, ClusterError> {
        let result = call(client);
        // Nothing else polls these clients, and their logs and errors queue up until something does.
        for _ in 0..if result.is_ok() { 1 } else { 200 } {
            client.poll(Duration::ZERO);
        }
        result.map_err(|error| {
            let brokers = self.settings.kafka.brokers.join(",");
            let cause = client
                .context()
                .last_error()
                .map(|(_, cause)| format!("; the last connection error was: {cause}"));
            ClusterError(format!(
                "no answer from the brokers at {brokers}: {error}{}",
                cause.unwrap_or_default()
            ))
        })
    }
}
