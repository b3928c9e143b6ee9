//! One partition of an input or payments topic, read as far as is needed and handed out by auction.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::HashMap;

use crate::auction::{Position, is_id};
use crate::settings::Settings;
use crate::stream::OwnedRecord;
use crate::stream::kafka::Scan;
use crate::stream::routing::partition_of;

/// The auctions whose events go to one partition of the output.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub partition: i32,
    pub partitions: i32,
}

impl Share {
    pub fn has(self, auction_id: &str) -> bool {
        partition_of(auction_id.as_bytes(), self.partitions) == self.partition
    }

    /// Whether one of these auctions can be on this partition of another topic.
    pub fn meets(self, partition: i32, partitions: i32) -> bool {
        let (mut divisor, mut rest) = (self.partitions, partitions);
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        partition % divisor == self.partition % divisor
    }
}

pub(super) struct Feed<'a> {
    pub topic: &'a str,
    pub partition: i32,
    /// The first offset that retention has left.
    pub start: i64,
    /// The first and last offsets asked for by [`Feed::take_through`].
    pub cited: Option<(i64, i64)>,
    /// The time of the first record that retention has left, once one has been read.
    pub first_ms: Option<i64>,
    share: Share,
    scan: Scan,
    next: i64,
    waiting: HashMap<String, VecDeque<OwnedRecord>>,
}

impl<'a> Feed<'a> {
    pub fn new(
        settings: &Settings,
        topic: &'a str,
        partition: i32,
        log: Range<i64>,
        share: Share,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            topic,
            partition,
            start: log.start,
            cited: None,
            first_ms: None,
            share,
            next: log.start,
            scan: Scan::new(settings, topic, [(partition, log)])?,
            waiting: HashMap::default(),
        })
    }

    pub fn position(&self, offset: i64) -> Position<'static> {
        Position { topic: self.topic.to_owned().into(), partition: self.partition, offset }
    }

    /// An auction's next record, unless that lies past `offset`.
    pub fn take_through(&mut self, id: &str, offset: i64) -> anyhow::Result<Option<OwnedRecord>> {
        self.cited =
            Some(self.cited.map_or((offset, offset), |(first, last)| (first, last.max(offset))));
        while self.next <= offset && self.advance()? {}
        let next = self.waiting.get(id).and_then(VecDeque::front);
        Ok(if next.is_some_and(|next| next.offset <= offset) { self.pop(id) } else { None })
    }

    /// An auction's next record.
    pub fn take(&mut self, id: &str) -> anyhow::Result<Option<OwnedRecord>> {
        while !self.waiting.contains_key(id) && self.advance()? {}
        Ok(self.pop(id))
    }

    pub fn put_back(&mut self, id: &str, record: OwnedRecord) {
        self.waiting.entry(id.to_owned()).or_default().push_front(record);
    }

    /// Hands over all that was never taken, each auction's in order.
    pub fn drain(
        &mut self,
        mut take: impl FnMut(&Self, &str, &OwnedRecord) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        loop {
            for (id, records) in std::mem::take(&mut self.waiting) {
                records.iter().try_for_each(|record| take(self, &id, record))?;
            }
            if !self.advance()? {
                return Ok(());
            }
        }
    }

    fn pop(&mut self, id: &str) -> Option<OwnedRecord> {
        let records = self.waiting.get_mut(id)?;
        let record = records.pop_front();
        if records.is_empty() {
            self.waiting.remove(id);
        }
        record
    }

    /// Reads one more record, and says whether there was one.
    fn advance(&mut self) -> anyhow::Result<bool> {
        let read = self.scan.read(|_, record| {
            self.next = record.offset + 1;
            self.first_ms.get_or_insert(record.timestamp_ms);
            let key = record.key.and_then(|key| str::from_utf8(key).ok());
            if let Some(id) = key.filter(|id| is_id(id) && self.share.has(id)) {
                self.waiting.entry(id.to_owned()).or_default().push_back((&record).into());
            }
        })?;
        Ok(read.is_some())
    }
}
