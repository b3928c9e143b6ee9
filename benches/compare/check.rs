//! Holds a contender's committed output to what it should have written.

use std::hash::BuildHasher;

use anyhow::{Context, ensure};
use bidmatch::auction::{Detail, Event};
use bidmatch::mechanism::Mechanism;
use bidmatch::wire::{Codec, Encoded};
use rdkafka::Message;
use rdkafka::message::BorrowedMessage;

use crate::copy::Amount;
use crate::site::Site;
use crate::workload::{Market, codec};

/// Hashes an event's Avro form, so every field counts but a refusal's words.
pub struct Digester {
    codec: Codec,
    bytes: Vec<u8>,
}

impl Digester {
    pub fn new() -> Self {
        Self { codec: codec(), bytes: Vec::new() }
    }

    pub fn of(&mut self, event: &Event<'_>) -> u64 {
        let mut event = event.clone();
        if let Detail::Refused(refused) = &mut event.detail {
            refused.message = "".into();
        }
        self.bytes.clear();
        self.codec.write_event(&event, &mut self.bytes);
        foldhash::quality::FixedState::default().hash_one(&self.bytes)
    }
}

pub fn event<'a>(codec: &Codec, message: &'a BorrowedMessage<'_>) -> anyhow::Result<Event<'a>> {
    let value = message.payload().unwrap_or_default();
    codec.read_event(Encoded { value, schema_id: None }).context("an event cannot be read")
}

/// Checks that each partition holds the library's events for these markets, once each and in order.
pub fn events(site: &Site<'_>, markets: &[&Market], mechanism: Mechanism) -> anyhow::Result<()> {
    let digests: Vec<_> = markets.iter().map(|market| market.expected(mechanism)).collect();
    let of_partition =
        |partition| digests.iter().flat_map(move |market| -> &Vec<u64> { &market[partition] });
    let mut expected: Vec<_> = (0..site.sent.len()).map(of_partition).collect();
    let mut causes: Vec<_> = site.sent.iter().map(|sent| sent.iter().peekable()).collect();
    let (mut digester, codec) = (Digester::new(), codec());
    site.scan(&site.names.output, None, |message| {
        let (mut event, partition) = (event(&codec, message)?, message.partition() as usize);
        let causes = &mut causes[partition];
        while causes.next_if(|(offset, _)| *offset < event.input.offset).is_some() {}
        let cause = causes.peek().filter(|(offset, _)| {
            *offset == event.input.offset && event.input.topic == site.names.input
        });
        let (_, ordinal) = cause.with_context(|| format!("no input record caused {event:?}"))?;
        (event.input.topic, event.input.offset) = ("".into(), *ordinal as i64);
        ensure!(
            expected[partition].next() == Some(&digester.of(&event))
                && message.key() == Some(event.auction_id.as_bytes()),
            "output {partition}@{} is not the library's event: {event:?}",
            message.offset()
        );
        Ok(())
    })?;
    let missing: usize = expected.into_iter().map(Iterator::count).sum();
    ensure!(missing == 0, "{missing} events are missing");
    Ok(())
}

/// The committed records of a topic from these offsets on, and the bytes of their keys and values.
pub fn amount(site: &Site<'_>, topic: &str, from: Option<&[i64]>) -> anyhow::Result<Amount> {
    let mut amount = Amount::default();
    site.scan(topic, from, |message| {
        amount.records += 1;
        amount.bytes += (message.key_len() + message.payload_len()) as u64;
        Ok(())
    })?;
    Ok(amount)
}
