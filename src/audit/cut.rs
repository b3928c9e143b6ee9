//! The part of the logs that an audit covers, fixed while the service goes on writing.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::auction::Position;
use crate::settings::Settings;
use crate::stream::kafka::Probe;

/// By topic and partition. `None` where the service did not write the group's offset.
type Decided = BTreeMap<String, Vec<Option<i64>>>;

pub(super) struct Cut {
    /// How many partitions keys are spread over in the input.
    pub partitions: i32,
    logs: BTreeMap<String, Vec<Range<i64>>>,
    /// The group's offsets before the logs' ends were taken. All that they cover is in the logs.
    before: Decided,
    /// The same afterwards. Nothing in the logs was caused by later input.
    after: Decided,
}

/// Where an input record lies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    /// All its events must be in the logs.
    Decided,
    /// It was decided while the cut was being taken, so only some of its events may be.
    Recent,
    Undecided,
    /// The group's offset does not say.
    Unknown,
}

impl Cut {
    pub fn take(settings: &Settings, probe: &Probe) -> anyhow::Result<Self> {
        let (topics, partitions) = (&settings.topics, probe.spread()?);
        let decided = || -> anyhow::Result<Decided> {
            let mut decided = Decided::new();
            for partition in 0..partitions {
                for (topic, found) in topics.input.iter().zip(probe.committed(partition)?) {
                    let ours = found.filter(|found| found.commits.is_some());
                    decided.entry(topic.clone()).or_default().push(ours.map(|found| found.offset));
                }
            }
            Ok(decided)
        };
        let (before, mut logs) = (decided()?, BTreeMap::new());
        for topic in topics.events() {
            let spans = (0..probe.existing(topic)?).map(|number| probe.settled(topic, number));
            logs.insert(topic.clone(), spans.collect::<Result<_, _>>()?);
        }
        for topic in &topics.input {
            let spans = (0..partitions)
                .map(|number| probe.stable_bounds(topic, number).map(|log| log.start..log.end));
            logs.insert(topic.clone(), spans.collect::<Result<_, _>>()?);
        }
        Ok(Self { partitions, logs, before, after: decided()? })
    }

    /// The offsets to read in each partition of a topic.
    pub fn logs(&self, topic: &str) -> &[Range<i64>] {
        self.logs.get(topic).map_or(&[], Vec::as_slice)
    }

    pub fn side(&self, input: &Position<'_>) -> Side {
        let next = |decided: &Decided| {
            *decided.get(&*input.topic)?.get(usize::try_from(input.partition).ok()?)?
        };
        match (next(&self.before), next(&self.after)) {
            (Some(before), _) if input.offset < before => Side::Decided,
            (Some(_), Some(after)) if input.offset < after => Side::Recent,
            (Some(_), Some(_)) => Side::Undecided,
            _ => Side::Unknown,
        }
    }

    /// What the logs no longer show.
    pub fn gaps(&self) -> Vec<String> {
        let mut gaps = Vec::new();
        for (topic, logs) in &self.logs {
            let removed: i64 = logs.iter().map(|log| log.start).sum();
            if removed > 0 {
                gaps.push(format!("retention has removed the first {removed} offsets of {topic}"));
            }
            let offsets = self.before.get(topic).into_iter().flatten();
            if offsets.zip(logs).any(|(next, log)| next.is_none() && log.end > 0) {
                gaps.push(format!(
                    "the group has no offsets of the service's for {topic}, so records after the last one answered count as waiting; check kafka.group_id, or run the service once"
                ));
            }
        }
        gaps
    }
}
