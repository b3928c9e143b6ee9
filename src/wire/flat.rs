//! `schemas/payment.avsc`: a payment with no union and no nesting, which SQL tools can read.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::auction::{Detail, Event, Payment, Position};

/// Its fields are in the schema's order, and its serde form is the JSON form.
#[derive(Serialize, Deserialize)]
pub(super) struct FlatPayment<'a> {
    pub payment_id: Cow<'a, str>,
    pub auction_id: Cow<'a, str>,
    pub bidder_id: Cow<'a, str>,
    pub task_id: Cow<'a, str>,
    pub amount_minor: u64,
    pub currency: Cow<'a, str>,
    pub sequence: u64,
    pub timestamp_ms: i64,
    pub input_topic: Cow<'a, str>,
    pub input_partition: i32,
    pub input_offset: i64,
}

impl<'a> FlatPayment<'a> {
    /// `None` unless the event is a payment.
    pub fn of(event: &'a Event<'_>) -> Option<Self> {
        let Detail::Payment(payment) = &event.detail else { return None };
        Some(Self {
            payment_id: Cow::Borrowed(&payment.payment_id),
            auction_id: Cow::Borrowed(&event.auction_id),
            bidder_id: Cow::Borrowed(&payment.bidder_id),
            task_id: Cow::Borrowed(&payment.task_id),
            amount_minor: payment.amount_minor,
            currency: Cow::Borrowed(&payment.currency),
            sequence: event.sequence?,
            timestamp_ms: event.timestamp_ms,
            input_topic: Cow::Borrowed(&event.input.topic),
            input_partition: event.input.partition,
            input_offset: event.input.offset,
        })
    }

    /// Nothing is lost either way, so every reader of events reads flat payments too.
    pub fn into_event(self) -> Event<'a> {
        let Self { payment_id, bidder_id, task_id, amount_minor, currency, .. } = self;
        let (topic, partition) = (self.input_topic, self.input_partition);
        let payment = Payment { payment_id, bidder_id, task_id, amount_minor, currency };
        Event {
            auction_id: self.auction_id,
            sequence: Some(self.sequence),
            detail: Detail::Payment(payment),
            timestamp_ms: self.timestamp_ms,
            input: Position { topic, partition, offset: self.input_offset },
        }
    }
}
