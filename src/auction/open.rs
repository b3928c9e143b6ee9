//! One open auction: checks a bid, has the mechanism decide it, and reports what followed.

use std::borrow::Cow;

use super::limits::is_id;
use super::names::NameSet;
use super::tasks::{Sought, Tasks};
use super::{
    Bid, Cause, Change, CloseReason, Closed, Decision, Detail, Effects, Entry, Event, MAX_BIDS,
    MAX_EDGES, Observation, Payment, Priced, Reason, Revision, Step, Terms, payment_id, terms,
};
use crate::mechanism::{Award, Edge, Money, Online, TotalUtility, Utility};

/// An open auction.
#[derive(Clone, Debug)]
pub struct Auction {
    number: u64,
    revision: Revision,
    terms: Terms,
    tasks: Tasks,
    bidders: NameSet,
    mechanism: Online,
    /// Each winner's number in `bidders`, in the order matched.
    winners: Vec<(u32, Award)>,
    utility: TotalUtility,
    sequence: u64,
    turned_away: u64,
}

/// A match and its payment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Winner<'a> {
    pub bidder_id: &'a str,
    pub task_id: &'a str,
    pub utility: Utility,
    pub amount: Money,
}

/// Stored state that no run of the state machine could have written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Damaged(pub &'static str);

/// Room for checking a bid, shared by an engine's auctions so that a bid allocates nothing.
#[derive(Clone, Debug, Default)]
pub(super) struct Scratch {
    sought: Vec<Sought>,
    edges: Vec<Edge>,
    /// The last bid that named each task, which finds a repeat without clearing anything.
    named_by: Vec<u64>,
    bid: u64,
}

impl Auction {
    /// Its place among its engine's openings.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The rules that it opened under.
    pub fn revision(&self) -> Revision {
        self.revision
    }

    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    pub fn mechanism(&self) -> &Online {
        &self.mechanism
    }

    /// Task ids in the order declared, which is the order of the mechanism's values.
    pub fn tasks(&self) -> impl Iterator<Item = &str> {
        self.tasks.ids.iter()
    }

    pub fn winners(&self) -> impl ExactSizeIterator<Item = Winner<'_>> {
        self.winners.iter().map(|(bidder, award)| Winner {
            bidder_id: self.bidders.ids.get(*bidder),
            task_id: self.tasks.ids.get(award.edge.task),
            utility: award.edge.utility,
            amount: award.amount,
        })
    }

    pub fn spent_minor(&self) -> u64 {
        self.terms.rules.budget.minor() - self.mechanism.remaining().minor()
    }

    pub fn utility(&self) -> TotalUtility {
        self.utility
    }

    /// Rebuilds an auction from what its [`Change`]s left.
    pub fn restore<'a>(
        number: u64,
        ledger: impl IntoIterator<Item = Result<Entry<'a>, Damaged>>,
        observations: impl IntoIterator<Item = Result<Observation<'a>, Damaged>>,
        turned_away: u64,
    ) -> Result<Self, Damaged> {
        let steps = ledger.into_iter().map(|entry| entry.map(Step::Entry));
        Self::rebuild(number, steps, observations, turned_away)
    }

    /// Rebuilds an auction from what its [`Change`]s and [`Step`]s left.
    pub fn rebuild<'a, Error: From<Damaged>>(
        number: u64,
        ledger: impl IntoIterator<Item = Result<Step<'a>, Error>>,
        observations: impl IntoIterator<Item = Result<Observation<'a>, Error>>,
        turned_away: u64,
    ) -> Result<Self, Error> {
        let mut ledger = ledger.into_iter();
        let (revision, opening) = match ledger.next().transpose()? {
            Some(Step::Revision(revision)) => (revision, ledger.next().transpose()?),
            opening => (Revision::First, opening),
        };
        let Some(Step::Entry(Entry::Opened { terms, tasks })) = opening else {
            return Err(Damaged("a ledger does not begin with its opening").into());
        };
        let names = terms::tasks(&tasks).ok().filter(|_| terms.rules.tasks as usize == tasks.len());
        let mut auction =
            Self::new(number, revision, terms.into_owned(), names.ok_or(Damaged("bad task list"))?);
        let mut events = 1;
        for step in ledger {
            events += match step? {
                Step::Revision(_) | Step::Entry(Entry::Opened { .. }) => {
                    return Err(Damaged("a ledger has two openings").into());
                }
                Step::Entry(Entry::Priced(prices)) => {
                    auction.mechanism.adopt(&prices).map_err(|_| Damaged("a value for no task"))?;
                    1
                }
                Step::Entry(Entry::Bid { bidder_id, award }) => {
                    if auction.bidders.contains(bidder_id) {
                        return Err(Damaged("a bidder was decided twice").into());
                    }
                    auction.book(bidder_id, award)?;
                    1 + u64::from(award.is_some())
                }
            };
        }
        for observation in observations {
            let recalled = auction.mechanism.recall(&observation?);
            recalled.map_err(|_| Damaged("an observed edge names no task"))?;
        }
        auction.turned_away = turned_away;
        auction.sequence = turned_away.checked_add(events).ok_or(Damaged("bad sequence"))?;
        Ok(auction)
    }

    pub(super) fn new(number: u64, revision: Revision, terms: Terms, tasks: Tasks) -> Self {
        Self {
            number,
            revision,
            mechanism: Online::new(terms.rules.clone()),
            terms,
            tasks,
            bidders: NameSet::default(),
            winners: Vec::new(),
            utility: TotalUtility::default(),
            sequence: 0,
            turned_away: 0,
        }
    }

    pub(super) fn footprint(&self) -> usize {
        let terms = &self.terms;
        let text = 2 * terms.auction_id.len()
            + terms.currency.len()
            + terms.market.as_ref().map_or(0, String::len);
        let names = self.tasks.footprint() + self.bidders.footprint();
        1_024 + text + names + self.mechanism.footprint() + 32 * self.winners.len()
    }

    /// Reports the opening.
    pub(super) fn announce(&mut self, cause: &Cause<'_>, effects: &mut impl Effects) {
        effects.step(self.number, &Step::Revision(self.revision));
        let entry = Entry::Opened {
            terms: Cow::Borrowed(&self.terms),
            tasks: self.tasks.ids.iter().collect(),
        };
        effects.change(self.number, Change::Entry(&entry));
        let opened = Detail::Opened(Box::new(self.terms.opened()));
        emit(&self.terms, &mut self.sequence, opened, cause, effects);
        self.price_if_due(cause, effects);
    }

    pub(super) fn bid(
        &mut self,
        bid: &Bid<'_>,
        cause: &Cause<'_>,
        memory_full: bool,
        scratch: &mut Scratch,
        effects: &mut impl Effects,
    ) {
        let bidder_id = &*bid.bidder_id;
        let cost = match self.check(bid, cause.time_ms, memory_full, scratch) {
            Ok(cost) => cost,
            Err(reason) => {
                return self.turn_away(
                    Detail::Decision(Decision::unmatched(bidder_id, reason)),
                    cause,
                    effects,
                );
            }
        };

        // A time ends the sample before the bid that reaches it, and a count after its last bid.
        self.price_if_due(cause, effects);
        let verdict = self.mechanism.judge(cost, &scratch.edges);
        let award = verdict.award();
        // Stopping here aborts the transaction, so a fault in a mechanism cannot reach a payer.
        assert!(award.is_none_or(|award| award.amount >= cost), "a winner must not lose money");
        if let Some(kept) = self.mechanism.observe(cost, &scratch.edges, cause.time_ms) {
            effects.change(self.number, Change::Observed(kept));
        }
        self.book(bidder_id, award).expect("a mechanism stays within its budget and tasks");
        effects.change(self.number, Change::Entry(&Entry::Bid { bidder_id, award }));

        let task_id = award.map(|award| Cow::Borrowed(self.tasks.ids.get(award.edge.task)));
        let decision = Decision {
            task_id: task_id.clone(),
            utility: award.map(|award| award.edge.utility.to_f64()),
            ..Decision::unmatched(bidder_id, verdict.into())
        };
        emit(&self.terms, &mut self.sequence, Detail::Decision(decision), cause, effects);
        if let Some((award, task_id)) = award.zip(task_id) {
            let payment = Payment {
                payment_id: payment_id(&self.terms.auction_id, bidder_id).into(),
                bidder_id: bidder_id.into(),
                task_id,
                amount_minor: award.amount.minor(),
                currency: self.terms.currency.as_str().into(),
            };
            emit(&self.terms, &mut self.sequence, Detail::Payment(payment), cause, effects);
        }
        self.price_if_due(cause, effects);
    }

    /// Answers a command that changes nothing but the sequence.
    pub(super) fn turn_away(
        &mut self,
        detail: Detail<'_>,
        cause: &Cause<'_>,
        effects: &mut impl Effects,
    ) {
        self.turned_away += 1;
        effects.change(self.number, Change::TurnedAway(self.turned_away));
        emit(&self.terms, &mut self.sequence, detail, cause, effects);
    }

    /// Reports the totals.
    pub(super) fn conclude(
        &mut self,
        reason: CloseReason,
        cause: &Cause<'_>,
        effects: &mut impl Effects,
    ) {
        let closed = Closed {
            reason,
            spent_minor: self.spent_minor(),
            utility: self.utility.to_f64(),
            bids: self.mechanism.bids().into(),
            matches: self.winners.len() as u64,
        };
        emit(&self.terms, &mut self.sequence, Detail::Closed(closed), cause, effects);
    }

    /// Returns the cost of an acceptable bid, and leaves its edges in `scratch`.
    fn check(
        &self,
        bid: &Bid<'_>,
        time_ms: i64,
        memory_full: bool,
        scratch: &mut Scratch,
    ) -> Result<Money, Reason> {
        let require = |holds: bool, otherwise: Reason| if holds { Ok(()) } else { Err(otherwise) };
        require(is_id(&bid.bidder_id), Reason::InvalidBidderId)?;
        scratch.sought.clear();
        let edges = bid.edges.iter().take(MAX_EDGES);
        scratch.sought.extend(edges.map(|edge| self.tasks.seek(&edge.task_id)));
        require(!self.bidders.contains(&bid.bidder_id), Reason::AlreadyBid)?;
        require(
            self.terms.deadline.is_none_or(|(at_ms, _)| time_ms < at_ms),
            Reason::PastDeadline,
        )?;
        require(bid.cost_minor >= 0, Reason::NegativeCost)?;
        let cost = Money::new(bid.cost_minor).ok_or(Reason::CostTooLarge)?;
        require(bid.edges.len() <= MAX_EDGES, Reason::TooManyEdges)?;

        scratch.edges.clear();
        scratch.named_by.resize(scratch.named_by.len().max(self.terms.rules.tasks as usize), 0);
        scratch.bid += 1;
        for (edge, sought) in bid.edges.iter().zip(&scratch.sought) {
            let task = self.tasks.find(&edge.task_id, *sought).ok_or(Reason::UnknownTask)?;
            let named_by = std::mem::replace(&mut scratch.named_by[task as usize], scratch.bid);
            require(named_by != scratch.bid, Reason::RepeatedTask)?;
            let utility = Utility::from_f64(edge.utility).ok_or(Reason::UtilityOutOfRange)?;
            if utility > Utility::ZERO {
                require(self.terms.rules.utilities().contains(utility), Reason::UtilityOutOfRange)?;
                scratch.edges.push(Edge { task, utility });
            }
        }
        require(self.mechanism.bids() < MAX_BIDS, Reason::TooManyBids)?;
        require(!memory_full, Reason::MemoryFull)?;
        Ok(cost)
    }

    fn book(&mut self, bidder_id: &str, award: Option<Award>) -> Result<(), Damaged> {
        self.mechanism
            .settle(award)
            .map_err(|_| Damaged("an award overspends or repeats a task"))?;
        let bidder = self.bidders.push(bidder_id);
        if let Some(award) = award {
            self.winners.push((bidder, award));
            self.utility += award.edge.utility;
        }
        Ok(())
    }

    fn price_if_due(&mut self, cause: &Cause<'_>, effects: &mut impl Effects) {
        let Some(prices) = self.mechanism.prices_due(cause.time_ms) else { return };
        self.mechanism.adopt(&prices).expect("prices name the auction's own tasks");
        effects.change(self.number, Change::Entry(&Entry::Priced(Cow::Borrowed(&prices))));
        if let Some(keep) = self.mechanism.observations_needed() {
            effects.change(self.number, Change::Forgot { keep });
        }
        let priced = Priced {
            gamma: prices.gamma.to_f64(),
            gamma_exact: prices.gamma.to_string().into(),
            bids: prices.bids.into(),
            valued_tasks: prices.values.len() as u64,
        };
        emit(&self.terms, &mut self.sequence, Detail::Priced(priced), cause, effects);
    }
}

/// Takes fields and not the auction, because `detail` borrows its other fields.
fn emit(
    terms: &Terms,
    sequence: &mut u64,
    detail: Detail<'_>,
    cause: &Cause<'_>,
    effects: &mut impl Effects,
) {
    let event = Event {
        auction_id: terms.auction_id.as_str().into(),
        sequence: Some(*sequence),
        detail,
        timestamp_ms: cause.time_ms,
        input: cause.position.borrowed(),
    };
    effects.event(&event, Some(terms));
    *sequence += 1;
}
