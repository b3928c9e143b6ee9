//! One auction's mechanism, a bid at a time.

use serde::{Deserialize, Serialize};

use super::adaptive::{self, History};
use super::prices::Posted;
use super::sample::Sample;
use super::{
    Edge, Gamma, Horizon, Mechanism, Money, Observation, OutOfRange, Prices, Rules, SampleEnd,
    Utility, on,
};

/// A task given, and the payment for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Award {
    pub edge: Edge,
    pub amount: Money,
}

/// What became of a bid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Sampled,
    Matched(Award),
    Unmatched(Miss),
}

/// Why a bid won nothing. Only the last depends on its cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Miss {
    NoEligibleEdge,
    TaskTaken,
    OverBudget,
    CostAbovePrice,
}

/// A running mechanism.
///
/// [`Online::arrive`] is all that a simulation needs. Its steps are public for a caller that keeps
/// a record: those that decide take `&self`, and those that change anything take what was decided,
/// so the record can be played back without deciding again.
///
/// Edges must name tasks below [`Rules::tasks`], or these methods panic, and have utilities in
/// [`Rules::utilities`].
#[derive(Clone, Debug)]
pub struct Online {
    rules: Rules,
    remaining: Money,
    taken: Vec<bool>,
    free_tasks: u32,
    bids: u32,
    /// `None` during the sample.
    posted: Option<Posted>,
    memory: Memory,
}

/// What the next pricing will rest on.
#[derive(Clone, Debug)]
enum Memory {
    Sample(Sample),
    History(History, Horizon),
    /// There will be no next pricing.
    Freed,
}

impl Online {
    pub fn new(rules: Rules) -> Self {
        let memory = match rules.mechanism {
            Mechanism::On | Mechanism::OnPublished => {
                Memory::Sample(Sample::new(rules.utilities().shrink(rules.budget)))
            }
            Mechanism::Adaptive => {
                Memory::History(History::default(), rules.horizon.unwrap_or(Horizon::Bids(0)))
            }
        };
        Self {
            remaining: rules.budget,
            taken: vec![false; rules.tasks as usize],
            free_tasks: rules.tasks,
            bids: 0,
            posted: None,
            memory,
            rules,
        }
    }

    /// Decides a bid for good.
    pub fn arrive(&mut self, cost: Money, edges: &[Edge], time_ms: i64) -> Verdict {
        if let Some(prices) = self.prices_due(time_ms) {
            self.adopt(&prices).expect("prices name the auction's own tasks");
        }
        let verdict = self.judge(cost, edges);
        self.observe(cost, edges, time_ms);
        self.settle(verdict.award()).expect("an award is for a free task, within the budget");
        verdict
    }

    /// New prices, if they should be set before a bid of this time is judged.
    pub fn prices_due(&self, time_ms: i64) -> Option<Prices> {
        let sampled = match self.rules.sample_end {
            SampleEnd::Count(size) => self.bids >= size,
            SampleEnd::Time(end_ms) => time_ms >= end_ms,
        };
        match &self.memory {
            Memory::Sample(sample) => sampled.then(|| sample.prices(self.bids)),
            Memory::History(history, horizon) => {
                let pace = horizon.pace(self.bids, history.elapsed_ms());
                let due = self.posted.as_ref().map_or(sampled, |posted| pace.outdates(posted.bids));
                due.then(|| adaptive::prices(self, history, pace))
            }
            Memory::Freed => None,
        }
    }

    /// Puts prices in force, and frees the sample if they are the last. Fails on an unknown task.
    pub fn adopt(&mut self, prices: &Prices) -> Result<(), OutOfRange> {
        if prices.values.iter().any(|value| value.task >= self.rules.tasks) {
            return Err(OutOfRange);
        }
        self.posted = Some(Posted::new(prices, self.taken.len(), self.posted.take()));
        if let Memory::Sample(_) = self.memory {
            self.memory = Memory::Freed;
        }
        Ok(())
    }

    /// What a bid would get now. It allocates nothing and reads only the bid's own tasks.
    pub fn judge(&self, cost: Money, edges: &[Edge]) -> Verdict {
        let Some(posted) = &self.posted else { return Verdict::Sampled };
        // No offer is told the cost. That is what makes a mechanism truthful.
        let offer = match self.rules.mechanism {
            Mechanism::On => on::offer(posted, &self.taken, edges),
            Mechanism::OnPublished => {
                on::published_offer(posted, &self.taken, self.rules.utilities(), edges)
            }
            Mechanism::Adaptive => adaptive::offer(posted, &self.taken, self.remaining, edges),
        };
        let offer = match offer {
            Ok(offer) => offer,
            Err(miss) => return Verdict::Unmatched(miss),
        };
        if self.taken[offer.edge.task as usize] {
            return Verdict::Unmatched(Miss::TaskTaken);
        }
        let cap = self.rules.max_payment.map_or(u128::MAX, |cap| cap.minor().into());
        let Some(amount) = self.remaining.covering(offer.amount.min(cap)) else {
            return Verdict::Unmatched(Miss::OverBudget);
        };
        if u128::from(cost.minor()) > offer.price.min(cap) {
            return Verdict::Unmatched(Miss::CostAbovePrice);
        }
        Verdict::Matched(Award { edge: offer.edge, amount })
    }

    /// Shows a judged bid to later pricing, before it is settled. Returns what was kept, if any.
    pub fn observe(
        &mut self,
        cost: Money,
        edges: &[Edge],
        time_ms: i64,
    ) -> Option<Observation<'_>> {
        match &mut self.memory {
            Memory::Sample(sample) => sample.observe(cost, edges).map(|kept| Observation {
                cost,
                edges: kept.into(),
                surplus: Utility::ZERO,
                elapsed_ms: 0,
            }),
            Memory::History(history, horizon) => {
                let elapsed_ms = horizon.elapsed_ms(time_ms);
                Some(history.observe(cost, edges, elapsed_ms, self.posted.as_ref(), &self.taken))
            }
            Memory::Freed => None,
        }
    }

    /// Counts a judged bid and books its award. This is the only place where money is spent, and
    /// it fails rather than overspend or give a task twice.
    pub fn settle(&mut self, award: Option<Award>) -> Result<(), OutOfRange> {
        if let Some(Award { edge, amount }) = award {
            let free = self
                .taken
                .get_mut(edge.task as usize)
                .filter(|taken| !**taken)
                .ok_or(OutOfRange)?;
            self.remaining = self.remaining.checked_sub(amount).ok_or(OutOfRange)?;
            *free = true;
            self.free_tasks -= 1;
            if self.free_tasks == 0 {
                self.memory = Memory::Freed;
            }
        }
        self.bids = self.bids.saturating_add(1);
        if let Memory::History(history, _) = &mut self.memory {
            history.trim(self.bids);
        }
        Ok(())
    }

    /// Takes back what [`Online::observe`] kept. Once all prices and awards have been played back,
    /// the needed observations, in order and with or without earlier ones, rebuild the same memory.
    /// Fails on an unknown task.
    pub fn recall(&mut self, observation: &Observation<'_>) -> Result<(), OutOfRange> {
        if observation.edges.iter().any(|edge| edge.task >= self.rules.tasks) {
            return Err(OutOfRange);
        }
        match &mut self.memory {
            Memory::Sample(sample) => _ = sample.observe(observation.cost, &observation.edges),
            Memory::History(history, _) => {
                history.recall(observation);
                history.trim(self.bids);
            }
            Memory::Freed => {}
        }
        Ok(())
    }

    /// How many of the latest kept observations later pricing can still need. `None` means all.
    pub fn observations_needed(&self) -> Option<usize> {
        match &self.memory {
            Memory::Sample(_) => None,
            Memory::History(history, _) => Some(history.len()),
            Memory::Freed => Some(0),
        }
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    pub fn remaining(&self) -> Money {
        self.remaining
    }

    /// How many bids have been settled.
    pub fn bids(&self) -> u32 {
        self.bids
    }

    /// γ and each task's value, once there are prices.
    pub fn prices(&self) -> Option<(Gamma, &[Utility])> {
        self.posted.as_ref().map(|posted| (posted.gamma, &posted.values[..]))
    }

    /// The bytes in use, the same on every platform and after a replay.
    pub fn footprint(&self) -> usize {
        let memory = match &self.memory {
            Memory::Sample(sample) => sample.footprint(),
            Memory::History(history, _) => history.footprint(),
            Memory::Freed => 0,
        };
        9 * self.taken.len() + memory
    }

    pub(super) fn posted(&self) -> Option<&Posted> {
        self.posted.as_ref()
    }

    pub(super) fn taken(&self) -> &[bool] {
        &self.taken
    }

    pub(super) fn free_tasks(&self) -> u32 {
        self.free_tasks
    }
}

impl Verdict {
    pub fn award(self) -> Option<Award> {
        if let Self::Matched(award) = self { Some(award) } else { None }
    }
}
