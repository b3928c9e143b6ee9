//! `schemas/payment.avsc`, field by field.

use super::binary::{Read, Reader, put};
use crate::auction::Output;
use crate::wire::flat::FlatPayment;

pub(super) fn read<'a>(reader: &mut Reader<'_, 'a>) -> Read<Output<'a>> {
    let payment = FlatPayment {
        payment_id: reader.string()?,
        auction_id: reader.string()?,
        bidder_id: reader.string()?,
        task_id: reader.string()?,
        amount_minor: reader.number()?,
        currency: reader.string()?,
        sequence: reader.number()?,
        timestamp_ms: reader.long()?,
        input_topic: reader.string()?,
        input_partition: reader.number()?,
        input_offset: reader.long()?,
    };
    Ok(Output::Event(payment.into_event()))
}

/// Appends a flat payment, with no framing.
pub(in crate::wire) fn write_payment(payment: &FlatPayment<'_>, out: &mut Vec<u8>) {
    put!(out;
        payment.payment_id, payment.auction_id, payment.bidder_id, payment.task_id,
        payment.amount_minor, payment.currency, payment.sequence, payment.timestamp_ms,
        payment.input_topic, i64::from(payment.input_partition), payment.input_offset,
    );
}
