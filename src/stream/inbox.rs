//! One partition's input: how far each topic has been read, and the records that must wait.
//!
//! With one topic, a record waits only for its schema. With several, records are merged by time,
//! and one may go only when no other topic can still hold an earlier one.

use std::collections::VecDeque;

use super::{Cluster, ClusterError, OwnedRecord, Record, Source, Stream};

/// A topic is not read while this much of it waits, and is again once half has gone.
const HELD_BYTES: usize = 8 << 20;

#[derive(Debug)]
pub(super) struct Inbox {
    inputs: Vec<Input>,
}

#[derive(Debug, Default)]
struct Input {
    /// The next offset to arrive.
    received: i64,
    held: VecDeque<OwnedRecord>,
    held_bytes: usize,
    followed: bool,
    /// Where the log ended when last asked.
    end: i64,
    /// Records before this offset were in the log before every topic's `end` was read. So whatever
    /// was sent ahead of them, to any topic, lies before that topic's `end`.
    vouched: i64,
}

impl Inbox {
    /// Starts each topic at its next offset, given with the end of its log.
    pub fn new(spans: impl IntoIterator<Item = (i64, i64)>) -> Self {
        Self {
            inputs: spans
                .into_iter()
                .map(|(received, end)| Input { received, end, ..Input::default() })
                .collect(),
        }
    }

    /// The next offset to decide in each topic.
    pub fn next(&self) -> impl Iterator<Item = i64> {
        self.inputs.iter().map(Input::next)
    }

    /// Whether a record that arrives now may be decided at once.
    pub fn is_direct(&self) -> bool {
        matches!(&self.inputs[..], [only] if only.held.is_empty())
    }

    /// Notes that nothing before `offset` is still to arrive, and says whether that is news.
    pub fn pass(&mut self, input: usize, offset: i64) -> bool {
        let received = &mut self.inputs[input].received;
        offset > std::mem::replace(received, offset.max(*received))
    }

    pub fn hold(&mut self, input: usize, record: &Record<'_>) {
        self.put(input, record.into(), VecDeque::push_back);
    }

    /// Takes the earliest record, if its turn has come. `rank` orders records of the same time,
    /// and none goes while it cannot tell.
    pub fn take(
        &mut self,
        rank: impl Fn(&Record<'_>) -> Option<u8>,
    ) -> Option<(usize, OwnedRecord)> {
        let mut unranked = false;
        let heads = self
            .inputs
            .iter()
            .enumerate()
            .filter_map(|(index, input)| Some((index, input.held.front()?)));
        let (index, head) = heads.min_by(|(_, left), (_, right)| {
            left.timestamp_ms.cmp(&right.timestamp_ms).then_with(|| {
                let (left, right) = (rank(&left.record()), rank(&right.record()));
                unranked |= left.and(right).is_none();
                left.cmp(&right)
            })
        })?;
        let vouched = head.offset < self.inputs[index].vouched;
        if unranked
            || !self
                .inputs
                .iter()
                .all(|other| !other.held.is_empty() || (vouched && other.received >= other.end))
        {
            return None;
        }
        let input = &mut self.inputs[index];
        let held = input.held.pop_front()?;
        input.held_bytes -= footprint(&held);
        Some((index, held))
    }

    /// Returns a record that could not be decided yet.
    pub fn put_back(&mut self, input: usize, held: OwnedRecord) {
        self.put(input, held, VecDeque::push_front);
    }

    /// Whether a record waits because it is newer than what is known of the other topics.
    pub fn needs_ends(&self) -> bool {
        let unvouched =
            |input: &Input| input.held.front().is_some_and(|head| head.offset >= input.vouched);
        self.inputs.iter().any(|input| input.held.is_empty()) && self.inputs.iter().any(unvouched)
    }

    /// How far each log is known to reach. Take it just before asking for the ends.
    pub fn known(&self) -> Vec<i64> {
        self.inputs.iter().map(|input| input.received.max(input.end)).collect()
    }

    pub fn learn(&mut self, known_before: &[i64], ends: &[i64]) {
        for ((input, vouched), end) in self.inputs.iter_mut().zip(known_before).zip(ends) {
            (input.vouched, input.end) = (*vouched, *end);
        }
    }

    /// How many offsets are in the log and not yet decided.
    pub fn lag(&self) -> i64 {
        self.inputs.iter().map(|input| input.end.max(input.received) - input.next()).sum()
    }

    /// The time of the earliest record that waits.
    pub fn oldest_held_ms(&self) -> Option<i64> {
        self.inputs
            .iter()
            .filter_map(|input| input.held.front())
            .map(|head| head.timestamp_ms)
            .min()
    }

    /// Whether some topic should stop being read.
    pub fn is_crowded(&self) -> bool {
        self.inputs.iter().any(|input| input.followed && input.held_bytes > HELD_BYTES)
    }

    /// Reads the topics that have room, and only those. With `reading` off, reads none.
    pub fn regulate(
        &mut self,
        cluster: &mut impl Cluster,
        partition: i32,
        reading: bool,
    ) -> Result<(), ClusterError> {
        for (index, input) in self.inputs.iter_mut().enumerate() {
            let stream = Stream { source: Source::Input(index), partition };
            if input.followed && (!reading || input.held_bytes > HELD_BYTES) {
                cluster.unfollow(stream)?;
                input.followed = false;
            } else if !input.followed && reading && input.held_bytes <= HELD_BYTES / 2 {
                cluster.follow(stream, input.received)?;
                input.followed = true;
            }
        }
        Ok(())
    }

    fn put(
        &mut self,
        input: usize,
        held: OwnedRecord,
        push: fn(&mut VecDeque<OwnedRecord>, OwnedRecord),
    ) {
        let input = &mut self.inputs[input];
        input.held_bytes += footprint(&held);
        push(&mut input.held, held);
    }
}

impl Input {
    fn next(&self) -> i64 {
        self.held.front().map_or(self.received, |head| head.offset)
    }
}

fn footprint(held: &OwnedRecord) -> usize {
    let length = |bytes: &Option<Vec<u8>>| bytes.as_ref().map_or(0, Vec::len);
    let headers: usize =
        held.headers.iter().map(|(name, value)| 64 + name.len() + length(value)).sum();
    128 + length(&held.key) + length(&held.value) + headers
}
