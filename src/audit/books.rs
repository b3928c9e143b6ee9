//! The promises that an open auction's events must keep, whatever its mechanism.

use foldhash::{HashMap, HashSet};

use super::stop::require;
use crate::auction::{Decision, Detail, Event, Opened, Outcome, Payment};

#[derive(Default)]
pub(super) struct Books {
    /// The next sequence number.
    sequence: u64,
    /// `None` if the opening is gone from the log.
    limits: Option<Limits>,
    spent_minor: u128,
    /// Whether a payment is gone from the log, so that the total is not known.
    written_off: bool,
    /// Whether the command at hand has had a decision.
    decided: bool,
    bidders: HashSet<String>,
    tasks: HashSet<String>,
    /// The matches that have not been paid, by bidder.
    debts: HashMap<String, Debt>,
    /// The bidder whose payment must be the next event.
    due: Option<String>,
}

/// What the books need of a bid.
pub(super) struct Stake {
    pub bidder_id: String,
    pub cost_minor: i64,
}

struct Limits {
    budget_minor: u64,
    max_payment_minor: Option<u64>,
    currency: String,
}

struct Debt {
    task_id: String,
    cost_minor: Option<i64>,
}

impl Books {
    /// Books that begin with this event. Unless it is the opening, those before it are gone.
    pub fn starting_at(event: &Event<'_>, sequence: u64) -> Self {
        let mut books = Self::default();
        match &event.detail {
            Detail::Opened(_) => return books,
            Detail::Payment(payment) => books.owe(&payment.bidder_id, &payment.task_id, None),
            _ => {}
        }
        Self { sequence, ..books }
    }

    pub fn next_sequence(&self) -> u64 {
        self.sequence
    }

    /// Whether the next event must be a payment.
    pub fn payment_is_due(&self) -> bool {
        self.due.is_some()
    }

    /// Says that the events from here on have another cause.
    pub fn next_command(&mut self) {
        self.decided = false;
    }

    /// Passes over the payment that is due, which is gone from the log.
    pub fn write_off(&mut self) {
        self.due.take().and_then(|bidder_id| self.debts.remove(&bidder_id));
        self.written_off = true;
        self.sequence = self.sequence.saturating_add(1);
    }

    /// Fails if a payment is due.
    pub fn settled(&self) -> Result<(), String> {
        let due = self.due.as_ref().and_then(|bidder_id| self.debts.get_key_value(bidder_id));
        due.map_or(Ok(()), |(bidder_id, debt)| {
            Err(format!("the payment to {bidder_id:?} for {:?} is missing", debt.task_id))
        })
    }

    /// Takes the next event. `bid` is the one that caused it, if known.
    pub fn enter(&mut self, event: &Event<'_>, bid: Option<&Stake>) -> Result<(), String> {
        if !matches!(event.detail, Detail::Payment(_)) {
            self.settled()?;
        }
        self.check_sequence(event)?;
        let first = self.sequence == 0;
        self.sequence = self.sequence.saturating_add(1);
        match &event.detail {
            Detail::Opened(opened) => {
                require(first, || "it opens a second time".into())?;
                let Opened { budget_minor, max_payment_minor, ref currency, .. } = **opened;
                self.limits = Some(Limits {
                    budget_minor,
                    max_payment_minor,
                    currency: currency.to_string(),
                });
                Ok(())
            }
            Detail::Decision(decision) => self.decide(decision, bid),
            Detail::Payment(payment) => self.pay(payment, bid),
            Detail::Closed(closed) => {
                let (stated, spent) = (closed.spent_minor, self.spent_minor);
                let whole = self.limits.is_some() && !self.written_off;
                require(spent == stated.into() || (!whole && spent < stated.into()), || {
                    format!("it closes having spent {stated}, but its payments add up to {spent}")
                })
            }
            Detail::Priced(_) | Detail::Refused(_) => Ok(()),
        }
    }

    /// Fails unless the event has the next sequence number.
    pub fn check_sequence(&self, event: &Event<'_>) -> Result<(), String> {
        let due = self.sequence;
        require(event.sequence == Some(due), || match event.sequence {
            Some(found) if found < due => format!("sequence {found} is a duplicate; {due} is due"),
            Some(found) => format!("sequence {found} leaves a gap; {due} is due"),
            None => format!("there is no sequence; {due} is due"),
        })
    }

    fn decide(&mut self, decision: &Decision<'_>, bid: Option<&Stake>) -> Result<(), String> {
        let bidder_id = &*decision.bidder_id;
        let again = std::mem::replace(&mut self.decided, true);
        require(!again, || "it is a duplicate: its command has had a decision".into())?;
        if matches!(decision.outcome, Outcome::Duplicate | Outcome::Rejected) {
            return Ok(());
        }
        check_bidder(bidder_id, bid)?;
        require(self.bidders.insert(bidder_id.to_owned()), || {
            format!("the bidder {bidder_id:?} is decided twice")
        })?;
        if decision.outcome == Outcome::Matched {
            let task_id = decision.task_id.as_deref().unwrap_or_default();
            require(self.tasks.insert(task_id.to_owned()), || {
                format!("the task {task_id:?} is given twice")
            })?;
            self.owe(bidder_id, task_id, bid.map(|bid| bid.cost_minor));
        }
        Ok(())
    }

    fn owe(&mut self, bidder_id: &str, task_id: &str, cost_minor: Option<i64>) {
        self.debts.insert(bidder_id.to_owned(), Debt { task_id: task_id.to_owned(), cost_minor });
        self.due = Some(bidder_id.to_owned());
    }

    fn pay(&mut self, payment: &Payment<'_>, bid: Option<&Stake>) -> Result<(), String> {
        let (bidder_id, amount) = (&*payment.bidder_id, payment.amount_minor);
        let debt = self.debts.remove(bidder_id).filter(|debt| debt.task_id == payment.task_id);
        let debt = debt.ok_or("this payment has no match")?;
        self.due.take_if(|due| due == bidder_id);
        check_bidder(bidder_id, bid)?;
        let cost_minor = debt.cost_minor.or(bid.map(|bid| bid.cost_minor));
        require(i128::from(amount) >= cost_minor.unwrap_or(0).into(), || {
            "the bidder is paid below its cost".into()
        })?;
        self.spent_minor += u128::from(amount);
        let Some(Limits { budget_minor, max_payment_minor, currency }) = &self.limits else {
            return Ok(());
        };
        require(payment.currency == *currency, || {
            format!("the auction's currency is {currency:?}")
        })?;
        require(self.spent_minor <= u128::from(*budget_minor), || {
            format!("payments reach {}, over the budget of {budget_minor}", self.spent_minor)
        })?;
        require(max_payment_minor.is_none_or(|most| amount <= most), || {
            "it is over the auction's max_payment_minor".into()
        })
    }
}

fn check_bidder(bidder_id: &str, bid: Option<&Stake>) -> Result<(), String> {
    require(bid.is_none_or(|bid| bid.bidder_id == bidder_id), || {
        format!("it names {bidder_id:?}, and cites another bidder's bid")
    })
}
