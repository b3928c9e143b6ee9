//! The promises that an open auction's events must keep, whatever its mechanism.

use foldhash::HashSet;

use crate::auction::{Detail, Event, Outcome, Payment};

#[derive(Default)]
pub(super) struct Books {
    /// The next sequence number.
    sequence: u64,
    /// `None` if the opening is gone from the log.
    budget_minor: Option<u64>,
    spent_minor: u128,
    bidders: HashSet<String>,
    tasks: HashSet<String>,
    owed: Option<Debt>,
}

/// A match whose payment has not been seen yet.
struct Debt {
    bidder_id: String,
    task_id: String,
    cost_minor: Option<i64>,
}

impl Books {
    /// Books for an auction whose events before `sequence` are gone.
    pub fn from(sequence: u64) -> Self {
        Self { sequence, ..Self::default() }
    }

    /// The same, where the first event left is a payment.
    pub fn owing(sequence: u64, payment: &Payment<'_>) -> Self {
        let (bidder_id, task_id) = (payment.bidder_id.to_string(), payment.task_id.to_string());
        Self { owed: Some(Debt { bidder_id, task_id, cost_minor: None }), ..Self::from(sequence) }
    }

    pub fn next_sequence(&self) -> u64 {
        self.sequence
    }

    pub fn owes(&self) -> bool {
        self.owed.is_some()
    }

    /// Passes over a payment that is gone from the log. The total is then no longer known.
    pub fn write_off(&mut self) {
        (self.owed, self.budget_minor) = (None, None);
        self.sequence = self.sequence.saturating_add(1);
    }

    /// Fails if a match is unpaid.
    pub fn settled(&self) -> Result<(), String> {
        self.owed.as_ref().map_or(Ok(()), |debt| {
            Err(format!("the payment to {:?} for {:?} is missing", debt.bidder_id, debt.task_id))
        })
    }

    /// Takes the next event. `cost_minor` is that of the bid that caused it, if known.
    pub fn enter(&mut self, event: &Event<'_>, cost_minor: Option<i64>) -> Result<(), String> {
        let require =
            |holds: bool, fault: &dyn Fn() -> String| holds.then_some(()).ok_or_else(fault);
        let (due, found) = (self.sequence, event.sequence);
        if !matches!(event.detail, Detail::Payment(_)) && found >= Some(due) {
            self.settled()?;
        }
        require(found == Some(due), &|| match found {
            Some(found) if found < due => format!("sequence {found} is a duplicate; {due} is due"),
            Some(found) => format!("sequence {found} leaves a gap; {due} is due"),
            None => format!("there is no sequence; {due} is due"),
        })?;
        self.sequence = due.saturating_add(1);

        match &event.detail {
            Detail::Opened(opened) => {
                require(due == 0, &|| "it opens a second time".into())?;
                self.budget_minor = Some(opened.budget_minor);
            }
            Detail::Decision(decision) => {
                let bidder_id = decision.bidder_id.to_string();
                if !matches!(decision.outcome, Outcome::Duplicate | Outcome::Rejected) {
                    let first = self.bidders.insert(bidder_id.clone());
                    require(first, &|| format!("the bidder {bidder_id:?} is decided twice"))?;
                }
                if decision.outcome == Outcome::Matched {
                    let task_id = decision.task_id.as_deref().unwrap_or_default().to_owned();
                    let free = self.tasks.insert(task_id.clone());
                    require(free, &|| format!("the task {task_id:?} is given twice"))?;
                    self.owed = Some(Debt { bidder_id, task_id, cost_minor });
                }
            }
            Detail::Payment(payment) => {
                let (bidder_id, amount) = (&payment.bidder_id, payment.amount_minor);
                let debt = self
                    .owed
                    .take_if(|debt| debt.bidder_id == *bidder_id && debt.task_id == payment.task_id)
                    .ok_or_else(|| format!("{bidder_id:?} is paid {amount} for no match"))?;
                let covered = i128::from(amount) >= debt.cost_minor.unwrap_or(0).into();
                require(covered, &|| format!("{bidder_id:?} is paid {amount}, below its cost"))?;
                self.spent_minor += u128::from(amount);
                let (spent, budget) = (self.spent_minor, self.budget_minor.unwrap_or(u64::MAX));
                require(spent <= budget.into(), &|| {
                    format!("payments reach {spent}, over the budget of {budget}")
                })?;
            }
            Detail::Closed(closed) => {
                let (stated, spent) = (closed.spent_minor, self.spent_minor);
                require(self.budget_minor.is_none() || spent == stated.into(), &|| {
                    format!("it closes having spent {stated}, but its payments add up to {spent}")
                })?;
            }
            Detail::Priced(_) | Detail::Refused(_) => {}
        }
        Ok(())
    }
}
