//! Turns an opening's extras, or an `amend`, into a change of terms, or says what is wrong with it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::reason::Problem;
use super::terms::{amount, count, id};
use super::times::{Weights, check_deadline};
use super::{
    Amend, Auction, Capacities, CloseReason, Extras, MAX_PLACES, MAX_TASKS, NewTerms, Objection,
    OnExpiry, Open, Policy, Refusal, Revision,
};
use crate::mechanism::{Horizon, Money};

/// The most bytes of capacities in one notice, as JSON. Brokers take 1,000,000 in a record.
const NOTICE_BYTES: usize = 900_000;

/// A change of terms that has been checked. Its serde form is stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amendment {
    /// 0 for an opening's extras.
    pub(super) number: u64,
    pub(super) hold: Option<HoldTerms>,
    pub(super) min_payment: Option<Money>,
    pub(super) budget: Option<Money>,
    pub(super) closes_at_ms: Option<i64>,
    pub(super) expected_bids: Option<u32>,
    /// What `adaptive` spreads its budget over from now on.
    pub(super) horizon: Option<Horizon>,
    /// New tasks are numbered in this order, since neither JSON nor Avro gives a map one.
    pub(super) capacities: BTreeMap<String, u32>,
    pub(super) weights: Option<Weights>,
}

/// How an auction holds its matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HoldTerms {
    /// How long after its bid's time a hold expires.
    pub hold_ms: u64,
    /// What then becomes of it.
    pub on_expiry: OnExpiry,
}

impl Amendment {
    /// What an opening's extras state, with the checks that need no auction.
    pub(super) fn in_opening(open: &Open<'_>, extras: &Extras<'_>) -> Result<Self, Problem> {
        let Extras { hold_ms, on_expiry, capacities, min_payment_minor, arrival_weights } = extras;
        let least = min_payment_minor.map(|least| amount("min_payment_minor", least));
        let weights = arrival_weights.as_ref().map(|weights| Weights::new(weights, open));
        Ok(Self {
            min_payment: least.transpose()?,
            capacities: checked_capacities(capacities.as_ref())?,
            hold: hold_terms(*hold_ms, on_expiry.as_deref())?,
            weights: weights.transpose()?,
            ..Self::default()
        })
    }

    /// The same for an `amend`, whose number is not checked.
    pub(super) fn in_amend(amend: &Amend<'_>) -> Result<Self, Problem> {
        let Amend { auction_id: _, number, budget_minor, closes_at_ms, expected_bids, capacities } =
            amend;
        Ok(Self {
            number: number.cast_unsigned(),
            budget: budget_minor.map(|minor| amount("budget_minor", minor)).transpose()?,
            closes_at_ms: *closes_at_ms,
            expected_bids: expected_bids.map(|bids| count("expected_bids", bids)).transpose()?,
            capacities: checked_capacities(capacities.as_ref())?,
            ..Self::default()
        })
    }

    /// For an auction that is about to open.
    pub(super) fn of_opening(
        open: &Open<'_>,
        extras: &Extras<'_>,
        auction: &Auction,
    ) -> Result<Self, Problem> {
        let stated = Self::in_opening(open, extras)?;
        let most = auction.terms().rules.max_payment;
        if stated.min_payment.zip(most).is_some_and(|(least, most)| least > most) {
            let message =
                "min_payment_minor is above max_payment_minor; lower it or raise the other";
            return Err(Refusal::InvalidAmount.because(message));
        }
        stated.check_places(auction)?;
        let mut tasks = stated.capacities.keys();
        if let Some(task) = tasks.find(|task| auction.task_number(task).is_none()) {
            let message = format!("capacities names {task:?}, and tasks does not; list it there");
            return Err(Refusal::InvalidTasks.because(message));
        }
        Ok(stated)
    }

    /// For an auction that takes bids, and an `amend` of this time.
    pub(super) fn of_amend(
        amend: &Amend<'_>,
        auction: &Auction,
        time_ms: i64,
        policy: &Policy,
    ) -> Result<Self, Problem> {
        check_number(amend.number, auction)?;
        let mut amendment = Self::in_amend(amend)?;
        amendment.budget.map_or(Ok(()), |budget| check_budget(budget, auction))?;
        amendment.check_places(auction)?;
        if amend.closes_at_ms.or(amend.expected_bids).is_some() {
            amendment.check_times(auction, time_ms, policy)?;
            amendment.horizon = amendment.new_horizon(auction)?;
        }
        Ok(amendment)
    }

    /// What it adds to the stored state, which a restore holds in memory.
    pub(super) fn footprint(&self) -> usize {
        let weights = self.weights.as_ref().map_or(0, |weights| 8 * weights.0.len());
        32 + weights + self.capacities.keys().map(|task| 4 + task.len()).sum::<usize>()
    }

    /// Its `terms` notices: one, unless the capacities are too many for one record.
    pub(super) fn notices(&self) -> Vec<NewTerms<'_>> {
        let Self {
            number,
            hold,
            min_payment,
            budget,
            closes_at_ms,
            expected_bids,
            horizon: _,
            capacities,
            weights,
        } = self;
        let mut last = NewTerms {
            number: *number,
            hold_ms: hold.map(|hold| hold.hold_ms),
            on_expiry: hold.map(|hold| hold.on_expiry),
            min_payment_minor: min_payment.map(Money::minor),
            budget_minor: budget.map(Money::minor),
            closes_at_ms: *closes_at_ms,
            expected_bids: expected_bids.map(u64::from),
            capacities: None,
            arrival_weights: weights.clone().map(|weights| weights.0),
        };
        let (mut notices, mut used) = (Vec::new(), 0);
        for (task, capacity) in capacities {
            let escaped = task.bytes().filter(|byte| matches!(byte, ..b' ' | b'"' | b'\\')).count();
            let bytes = task.len() + 5 * escaped + r#""":1000000,"#.len();
            used += bytes;
            if used > NOTICE_BYTES {
                let next = NewTerms { number: *number, ..NewTerms::default() };
                notices.push(std::mem::replace(&mut last, next));
                used = bytes;
            }
            last.capacities.get_or_insert_default().insert(task.into(), (*capacity).into());
        }
        notices.push(last);
        notices
    }

    /// Checks the tasks and places that the auction would have.
    fn check_places(&self, auction: &Auction) -> Result<(), Problem> {
        let places = auction.mechanism().places();
        let (mut tasks, mut total) =
            (auction.terms().rules.tasks as usize, u64::from(places.total()));
        for (task, capacity) in &self.capacities {
            match auction.task_number(task) {
                Some(number) => total -= u64::from(places.capacity(number)),
                None => tasks += 1,
            }
            total += u64::from(*capacity);
        }
        if tasks > MAX_TASKS {
            return Err(Refusal::TooManyTasks.because(format!(
                "an auction has at most {MAX_TASKS} tasks, withdrawn ones included; open another for the rest"
            )));
        }
        if total > MAX_PLACES.into() {
            return Err(Objection::TooManyPlaces.because(format!(
                "the capacities add up to {total}; keep them to {MAX_PLACES}, or open another auction for the rest"
            )));
        }
        Ok(())
    }

    fn check_times(&self, auction: &Auction, time_ms: i64, policy: &Policy) -> Result<(), Problem> {
        let terms = auction.terms();
        if let Some((at_ms, _)) = terms.deadline.filter(|(at_ms, _)| time_ms >= *at_ms) {
            return Err(Objection::PastDeadline.because(format!(
                "the deadline was {at_ms}, so closes_at_ms and expected_bids can no longer change; open a new auction"
            )));
        }
        if let Some(at_ms) = self.closes_at_ms.filter(|_| auction.revision() >= Revision::Second) {
            check_deadline(at_ms, auction, self.expected_bids.or(terms.expected_bids) > Some(0))?;
        }
        let aged_at_ms = match terms.deadline {
            Some((at_ms, CloseReason::MaxAge)) => Some(at_ms),
            _ => policy.max_age_ms.map(|age| terms.opened_at_ms.saturating_add_unsigned(age)),
        };
        match aged_at_ms.filter(|aged_at_ms| self.closes_at_ms > Some(*aged_at_ms)) {
            Some(aged_at_ms) => Err(Objection::PastMaxAge.because(format!(
                "auctions.max_age_ms ends this auction at {aged_at_ms}; give a closes_at_ms no later than that"
            ))),
            None => Ok(()),
        }
    }

    /// As at an opening, a count of bids comes before a time under the first revision, and after a
    /// time that was stated under the second.
    fn new_horizon(&self, auction: &Auction) -> Result<Option<Horizon>, Problem> {
        let terms = auction.terms();
        if terms.rules.horizon.is_none() {
            return Ok(None);
        }
        let bids = self.expected_bids.or(terms.expected_bids).filter(|bids| *bids > 0);
        let until_ms = self.closes_at_ms.or(terms.deadline.map(|(at_ms, _)| at_ms));
        let time = until_ms.map(|until_ms| Horizon::Time { from_ms: terms.opened_at_ms, until_ms });
        let stated = self.closes_at_ms.is_some()
            || matches!(terms.rules.horizon, Some(Horizon::Time { .. }));
        let clock = time.filter(|_| stated && auction.revision() >= Revision::Second);
        clock.or(bids.map(Horizon::Bids)).or(time).map(Some).ok_or_else(|| {
            Refusal::InvalidSample.because(
                "adaptive would have nothing to spread the budget over; give expected_bids (1 or more) or closes_at_ms",
            )
        })
    }
}

fn hold_terms(hold_ms: Option<i64>, on_expiry: Option<&str>) -> Result<Option<HoldTerms>, Problem> {
    let invalid = |message: &str| Err(Objection::InvalidHold.because(message));
    match (hold_ms, on_expiry.map(str::parse)) {
        (None, None) => Ok(None),
        (None, Some(_)) => invalid("on_expiry is for holds; give hold_ms too, or leave it out"),
        (Some(..1), _) => invalid("hold_ms must be 1 or more; leave it out to pay matches at once"),
        (_, Some(Err(_))) => invalid("on_expiry must be release or pay"),
        (Some(hold_ms), on_expiry) => Ok(Some(HoldTerms {
            hold_ms: hold_ms.cast_unsigned(),
            on_expiry: on_expiry.and_then(Result::ok).unwrap_or(OnExpiry::Release),
        })),
    }
}

fn check_number(number: i64, auction: &Auction) -> Result<(), Problem> {
    let next = auction.amendments() + 1;
    match u64::try_from(number) {
        Ok(number) if number == next => Ok(()),
        Ok(number @ 1..) if number < next => Err(Objection::AlreadyAmended.because(format!(
            "amendment {number} has been applied, and this changes nothing; number a new one {next}"
        ))),
        _ => Err(Objection::WrongNumber.because(format!(
            "the next amendment is number {next}, not {number}; send amendments in order, from 1"
        ))),
    }
}

fn check_budget(budget: Money, auction: &Auction) -> Result<(), Problem> {
    let (paid, held) = (auction.spent_minor(), auction.held_minor());
    if budget.minor() < paid + held {
        return Err(Objection::BudgetCommitted.because(format!(
            "{paid} is paid and {held} is held; give a budget_minor of at least {}",
            paid + held
        )));
    }
    Ok(())
}

fn checked_capacities(stated: Option<&Capacities<'_>>) -> Result<BTreeMap<String, u32>, Problem> {
    let mut checked = BTreeMap::new();
    for (task, stated) in stated.into_iter().flatten() {
        id("each task id", task)?;
        let capacity = u32::try_from(*stated).ok().filter(|capacity| *capacity <= MAX_PLACES);
        let capacity = capacity.ok_or_else(|| {
            Objection::InvalidCapacity.because(format!(
                "the capacity of {task:?} must be from 0 to {MAX_PLACES}, not {stated}"
            ))
        })?;
        checked.insert(task.to_string(), capacity);
    }
    Ok(checked)
}
