//! Routes commands to auctions, and sees each id through open, closed and forgotten.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::limits::echo;
use super::open::Scratch;
use super::terms::{self, Fault};
use super::{
    Auction, Bid, Cause, Change, CloseReason, Command, Damaged, Decision, Detail, Effects, Event,
    Input, Marker, Open, Policy, Progress, Reason, Refusal, Refused, Setup, Terms,
};

/// The auctions of one partition or file.
#[derive(Clone, Debug, Default)]
pub struct Engine {
    open: HashMap<String, Box<Auction>>,
    /// By time and auction number, so that auctions due together close in the order they opened.
    deadlines: BTreeMap<(i64, u64), String>,
    closed: HashSet<String>,
    /// By the start of their retention, and auction number.
    markers: BTreeMap<(i64, u64), Marker>,
    progress: Progress,
    footprint: usize,
    /// The part of `footprint` that markers hold.
    marker_bytes: usize,
    scratch: Scratch,
}

impl Engine {
    /// Rebuilds an engine. Each marker comes with its auction's number.
    pub fn restore(
        progress: Progress,
        auctions: impl IntoIterator<Item = Auction>,
        markers: impl IntoIterator<Item = (u64, Marker)>,
    ) -> Result<Self, Damaged> {
        let mut engine = Self { progress, ..Self::default() };
        for (number, marker) in markers {
            engine.remember(number, marker);
        }
        for auction in auctions {
            let id = &auction.terms().auction_id;
            if engine.open.contains_key(id)
                || engine.is_closed(id)
                || auction.number() >= progress.next_auction
            {
                return Err(Damaged("an auction is stored twice"));
            }
            engine.admit(auction);
        }
        Ok(engine)
    }

    /// Carries out one input. Whatever it holds, it causes at least one event.
    pub fn execute(
        &mut self,
        input: &Input<'_>,
        cause: &Cause<'_>,
        setup: Setup<'_>,
        effects: &mut impl Effects,
    ) {
        match input {
            Input::Command(command) => self.command(command, cause, setup, effects),
        }
    }

    /// Carries out one command, as [`Engine::execute`] does under [`Setup::first_release`].
    pub fn apply(
        &mut self,
        command: &Command<'_>,
        cause: &Cause<'_>,
        policy: &Policy,
        effects: &mut impl Effects,
    ) {
        self.command(command, cause, Setup::first_release(policy), effects);
    }

    fn command(
        &mut self,
        command: &Command<'_>,
        cause: &Cause<'_>,
        setup: Setup<'_>,
        effects: &mut impl Effects,
    ) {
        let id = command.auction_id();
        let (name, outcome) = match command {
            Command::Bid(bid) => return self.bid(bid, cause, setup.policy, effects),
            Command::Open(open) => ("open", self.open(open, cause, setup, effects)),
            Command::Close(_) => ("close", self.close(id, CloseReason::Requested, cause, effects)),
        };
        if let Err((reason, message)) = outcome {
            let detail =
                Detail::Refused(Refused { command: name.into(), reason, message: message.into() });
            match self.open.get_mut(id) {
                Some(auction) => auction.turn_away(detail, cause, effects),
                None => emit_without_auction(id, detail, cause, effects),
            }
        }
    }

    /// The open auctions whose deadline is `time_ms` or before, earliest first.
    pub fn due(&self, time_ms: i64) -> impl Iterator<Item = &Auction> {
        self.deadlines.range(..=(time_ms, u64::MAX)).filter_map(|(_, id)| self.get(id))
    }

    /// Closes an auction at its deadline. Call it only once the bids already in the log have been
    /// applied. It does nothing unless the auction is open and has a deadline.
    pub fn close_at_deadline(&mut self, auction_id: &str, now_ms: i64, effects: &mut impl Effects) {
        let Some(terms) = self.get(auction_id).map(Auction::terms) else { return };
        let Some((time_ms, reason)) = terms.deadline else { return };
        let cause = Cause { position: terms.opened_by.clone(), time_ms, now_ms };
        self.close(auction_id, reason, &cause, effects).expect("the auction is open");
    }

    /// Forgets the oldest closed auction if its marker's retention is over, and says whether it did.
    pub fn expire_marker(
        &mut self,
        now_ms: i64,
        policy: &Policy,
        effects: &mut impl Effects,
    ) -> bool {
        let due =
            |since_ms: i64| since_ms.saturating_add_unsigned(policy.marker_retention_ms) <= now_ms;
        let Some(oldest) = self.markers.first_entry().filter(|oldest| due(oldest.key().0)) else {
            return false;
        };
        let ((_, number), marker) = oldest.remove_entry();
        self.closed.remove(&marker.auction_id);
        self.footprint -= marker_footprint(&marker);
        self.marker_bytes -= marker_footprint(&marker);
        self.progress.forgotten_until_ms =
            self.progress.forgotten_until_ms.max(Some(marker.until_ms));
        effects.change(number, Change::Expired);
        true
    }

    /// An open auction.
    pub fn get(&self, auction_id: &str) -> Option<&Auction> {
        self.open.get(auction_id).map(|auction| &**auction)
    }

    /// The open auctions, in no particular order.
    pub fn auctions(&self) -> impl ExactSizeIterator<Item = &Auction> {
        self.open.values().map(|auction| &**auction)
    }

    /// Whether an auction has closed and is still remembered.
    pub fn is_closed(&self, auction_id: &str) -> bool {
        self.closed.contains(auction_id)
    }

    /// How many closed auctions are remembered.
    pub fn markers(&self) -> usize {
        self.markers.len()
    }

    /// To be stored with each batch of changes.
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// The bytes that auctions and markers hold. It is computed from their contents, not measured,
    /// so that a limit on it gives the same decisions after a restore.
    pub fn footprint(&self) -> usize {
        self.footprint
    }

    fn open(
        &mut self,
        open: &Open<'_>,
        cause: &Cause<'_>,
        Setup { policy, revision }: Setup<'_>,
        effects: &mut impl Effects,
    ) -> Result<(), Fault> {
        let fault = |reason, message: &str| Err((reason, message.to_owned()));
        if self.open.contains_key(&*open.auction_id) {
            return fault(
                Refusal::AlreadyOpen,
                "this auction is open and keeps its first terms; use a new id",
            );
        }
        if self.is_closed(&open.auction_id) {
            return fault(Refusal::AlreadyClosed, "an auction id opens once; use a new id");
        }
        if Some(cause.time_ms) <= self.progress.forgotten_until_ms {
            let message = "the opening is as old as auctions now forgotten, and may be a copy of one; if it is new, send it with the current time";
            return fault(Refusal::TooOld, message);
        }
        if self.open.len() >= policy.max_open {
            return fault(
                Refusal::TooManyAuctions,
                "the partition is full; close auctions or raise auctions.max_open",
            );
        }
        let tasks = terms::tasks(&open.tasks)?;
        let terms = Terms::new(open, cause, policy)?;
        let mut auction = Auction::new(self.progress.next_auction, revision, terms, tasks);
        self.make_room(auction.footprint(), policy)?;
        self.progress.next_auction += 1;
        auction.announce(cause, effects);
        self.admit(auction);
        Ok(())
    }

    fn bid(
        &mut self,
        bid: &Bid<'_>,
        cause: &Cause<'_>,
        policy: &Policy,
        effects: &mut impl Effects,
    ) {
        let Some(auction) = self.open.get_mut(&*bid.auction_id) else {
            let reason = if self.is_closed(&bid.auction_id) {
                Reason::AuctionClosed
            } else {
                Reason::UnknownAuction
            };
            let detail = Detail::Decision(Decision::unmatched(&bid.bidder_id, reason));
            return emit_without_auction(&bid.auction_id, detail, cause, effects);
        };
        let memory_full = self.footprint >= policy.max_memory_bytes;
        self.footprint -= auction.footprint();
        auction.bid(bid, cause, memory_full, &mut self.scratch, effects);
        self.footprint += auction.footprint();
    }

    fn close(
        &mut self,
        id: &str,
        reason: CloseReason,
        cause: &Cause<'_>,
        effects: &mut impl Effects,
    ) -> Result<(), Fault> {
        let Some((auction_id, mut auction)) = self.open.remove_entry(id) else {
            return Err(match self.is_closed(id) {
                true => (
                    Refusal::AlreadyClosed,
                    "this auction has already closed; nothing is left to do".into(),
                ),
                false => (
                    Refusal::UnknownAuction,
                    "no auction has this id; check it against the opening".into(),
                ),
            });
        };
        self.footprint -= auction.footprint();
        if let Some((at_ms, _)) = auction.terms().deadline {
            self.deadlines.remove(&(at_ms, auction.number()));
        }
        auction.conclude(reason, cause, effects);
        // Never before the opening's own time, or one opening dated far ahead would, once
        // forgotten, make every real one too old.
        let opened_at_ms = auction.terms().opened_at_ms;
        let since_ms = cause.now_ms.max(opened_at_ms);
        let marker =
            Marker { auction_id, until_ms: cause.time_ms.clamp(opened_at_ms, since_ms), since_ms };
        effects.change(auction.number(), Change::Closed(&marker));
        self.remember(auction.number(), marker);
        Ok(())
    }

    /// Refuses what would take the partition past its memory, and names what holds most of it.
    fn make_room(&self, bytes: usize, policy: &Policy) -> Result<(), Fault> {
        let limit = policy.max_memory_bytes;
        if self.footprint + bytes <= limit {
            return Ok(());
        }
        let message = if bytes > limit {
            format!(
                "this auction alone needs {bytes} bytes; give it fewer tasks or raise auctions.max_memory_bytes"
            )
        } else if self.marker_bytes + bytes > limit || 2 * self.marker_bytes > self.footprint {
            format!(
                "the partition is full of the markers of {} closed auctions; shorten auctions.marker_retention_ms or raise auctions.max_memory_bytes",
                self.markers.len()
            )
        } else {
            "the partition is full; close auctions or raise auctions.max_memory_bytes".into()
        };
        Err((Refusal::MemoryFull, message))
    }

    fn admit(&mut self, auction: Auction) {
        let id = auction.terms().auction_id.clone();
        if let Some((at_ms, _)) = auction.terms().deadline {
            self.deadlines.insert((at_ms, auction.number()), id.clone());
        }
        self.footprint += auction.footprint();
        self.open.insert(id, Box::new(auction));
    }

    fn remember(&mut self, number: u64, marker: Marker) {
        self.footprint += marker_footprint(&marker);
        self.marker_bytes += marker_footprint(&marker);
        self.closed.insert(marker.auction_id.clone());
        self.markers.insert((marker.since_ms, number), marker);
    }
}

fn marker_footprint(marker: &Marker) -> usize {
    160 + 2 * marker.auction_id.len()
}

fn emit_without_auction(
    id: &str,
    detail: Detail<'_>,
    cause: &Cause<'_>,
    effects: &mut impl Effects,
) {
    let input = cause.position.borrowed();
    effects.event(
        &Event { auction_id: echo(id), sequence: None, detail, timestamp_ms: cause.time_ms, input },
        None,
    );
}
