//! `schemas/command.avsc`, and the released schema that it grew from.

use super::binary::{Get, Put, Read, Reader, put};
use crate::auction::{
    Amend, Bid, BidEdge, Close, Command, Extras, Input, MAX_EDGES, Open, Opening, Resolve,
};
use crate::wire::fields::for_each_record;

const OPEN: i64 = 0;
const BID: i64 = 1;
const CLOSE: i64 = 2;
const CONFIRM: i64 = 3;
const CANCEL: i64 = 4;
const AMEND: i64 = 5;
/// An `Open` in a record that the first release refuses, where it would pass over the extras.
const GUARDED: i64 = 6;

/// Reads the record of one of the released envelope's branches.
#[inline]
pub(super) fn read_released<'a>(branch: i64, reader: &mut Reader<'_, 'a>) -> Read<Input<'a>> {
    Ok(Input::Command(match branch {
        OPEN => Command::Open(Box::new(reader.get()?)),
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
    }))
}

/// Reads the record of one of the envelope's branches.
pub(super) fn read<'a>(branch: i64, reader: &mut Reader<'_, 'a>) -> Read<Input<'a>> {
    Ok(match branch {
        OPEN | GUARDED => Opening { open: reader.get()?, extras: reader.get()? }.into(),
        CONFIRM => Input::Confirm(reader.get()?),
        CANCEL => Input::Cancel(reader.get()?),
        AMEND => Input::Amend(Box::new(reader.get()?)),
        _ => return read_released(branch, reader),
    })
}

/// Appends a command in the envelope of [`COMMAND`](super::COMMAND), with no framing.
pub fn write_command(command: &Command<'_>, out: &mut Vec<u8>) {
    match command {
        Command::Open(open) => put!(out; OPEN, **open),
        Command::Bid(bid) => {
            put!(out; BID, bid.auction_id, bid.bidder_id, bid.cost_minor, bid.edges)
        }
        Command::Close(close) => put!(out; CLOSE, close.auction_id),
    }
}

/// Appends any input in the envelope of [`INPUT`](super::INPUT), with no framing.
pub fn write_input(input: &Input<'_>, out: &mut Vec<u8>) {
    match input {
        Input::Command(Command::Open(open)) => put!(out; OPEN, **open, Extras::default()),
        Input::Command(command) => write_command(command, out),
        Input::Open(opening) => put!(out; GUARDED, opening.open, opening.extras),
        Input::Confirm(hold) => put!(out; CONFIRM, *hold),
        Input::Cancel(hold) => put!(out; CANCEL, *hold),
        Input::Amend(amend) => put!(out; AMEND, **amend),
    }
}

macro_rules! record {
    ($name:ident { $($field:ident),* }) => {
        impl<'t> Get<'t> for $name<'t> {
            fn get(reader: &mut Reader<'_, 't>) -> Read<Self> {
                Ok(Self { $($field: reader.get()?),* })
            }
        }

        impl Put for $name<'_> {
            fn put(&self, out: &mut Vec<u8>) {
                put!(out; $(self.$field),*);
            }
        }
    };
}
for_each_record!(record);

impl Put for BidEdge<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        put!(out; self.task_id, self.utility);
    }
}
