//! `schemas/command.avsc`, field by field.

use super::binary::{Put, Read, Reader, put};
use crate::auction::{Bid, BidEdge, Close, Command, MAX_EDGES, MAX_TASKS, Open};

const OPEN: i64 = 0;
const BID: i64 = 1;
const CLOSE: i64 = 2;

/// Reads the record of one of the envelope's branches.
pub(super) fn read<'a>(branch: i64, reader: &mut Reader<'_, 'a>) -> Read<Command<'a>> {
    Ok(match branch {
        OPEN => Command::Open(Box::new(Open {
            auction_id: reader.string()?,
            budget_minor: reader.long()?,
            currency: reader.string()?,
            tasks: reader.array(MAX_TASKS, Reader::string)?,
            utility_min: reader.optional(Reader::double)?,
            utility_max: reader.optional(Reader::double)?,
            mechanism: reader.optional(Reader::string)?,
            expected_bids: reader.optional(Reader::long)?,
            sample_fraction: reader.optional(Reader::double)?,
            seed: reader.optional(Reader::long)?,
            sample_size: reader.optional(Reader::long)?,
            sample_ends_at_ms: reader.optional(Reader::long)?,
            closes_at_ms: reader.optional(Reader::long)?,
            max_payment_minor: reader.optional(Reader::long)?,
            market: reader.optional(Reader::string)?,
        })),
        BID => Command::Bid(Bid {
            auction_id: reader.string()?,
            bidder_id: reader.string()?,
            cost_minor: reader.long()?,
            edges: reader.array(MAX_EDGES, |reader| {
                Ok(BidEdge { task_id: reader.string()?, utility: reader.double()? })
            })?,
        }),
        CLOSE => Command::Close(Close { auction_id: reader.string()? }),
        _ => return Err("the envelope has no such branch"),
    })
}

/// Appends a command in its envelope, with no framing.
pub fn write_command(command: &Command<'_>, out: &mut Vec<u8>) {
    match command {
        Command::Open(open) => put!(out;
            OPEN, open.auction_id, open.budget_minor, open.currency, open.tasks,
            open.utility_min, open.utility_max, open.mechanism,
            open.expected_bids, open.sample_fraction, open.seed, open.sample_size, open.sample_ends_at_ms,
            open.closes_at_ms, open.max_payment_minor, open.market,
        ),
        Command::Bid(bid) => {
            put!(out; BID, bid.auction_id, bid.bidder_id, bid.cost_minor, bid.edges)
        }
        Command::Close(close) => put!(out; CLOSE, close.auction_id),
    }
}

impl Put for BidEdge<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        put!(out; self.task_id, self.utility);
    }
}
