//! One auction's mechanism, a bid at a time.

use serde::{Deserialize, Serialize};

use super::sample::Sample;
use super::{Edge, Gamma, Money, OutOfRange, SampleEnd, Utility, UtilityRange, on};

/// The rule that turns bids into matches and payments.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
    strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Mechanism {
    /// Samples, prices once, then pays each winner its critical price.
    #[default]
    On,
    /// The paper's Algorithm 2 as printed, for comparison. Underbidding can pay.
    OnPublished,
}

impl Mechanism {
    /// Whether no bidder can gain by reporting another cost.
    pub fn is_truthful(self) -> bool {
        self != Self::OnPublished
    }
}

/// What a mechanism is told before the first bid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rules {
    pub mechanism: Mechanism,
    pub budget: Money,
    /// How many tasks there are. Edges name them from 0.
    pub tasks: u32,
    pub range: UtilityRange,
    pub sample_end: SampleEnd,
    /// Caps a price before it is compared with the cost.
    pub max_payment: Option<Money>,
}

/// The outcome of pricing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Prices {
    pub gamma: Gamma,
    /// The tasks that have a value, each with that value.
    pub values: Vec<Edge>,
    /// How many bids this rests on.
    pub bids: u32,
}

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
/// [`Rules::range`].
#[derive(Clone, Debug)]
pub struct Online {
    rules: Rules,
    remaining: Money,
    taken: Vec<bool>,
    bids: u32,
    phase: Phase,
}

#[derive(Clone, Debug)]
enum Phase {
    Sampling(Sample),
    Priced { gamma: Gamma, values: Vec<Utility> },
}

impl Online {
    pub fn new(rules: Rules) -> Self {
        Self {
            remaining: rules.budget,
            taken: vec![false; rules.tasks as usize],
            bids: 0,
            phase: Phase::Sampling(Sample::new(rules.range.shrink(rules.budget))),
            rules,
        }
    }

    /// Decides a bid for good.
    pub fn arrive(&mut self, cost: Money, edges: &[Edge], time_ms: i64) -> Verdict {
        if let Some(prices) = self.prices_due(time_ms) {
            self.adopt(&prices).expect("prices name the auction's own tasks");
        }
        let verdict = self.judge(cost, edges);
        self.settle(verdict.award()).expect("an award is for a free task, within the budget");
        self.observe(cost, edges);
        verdict
    }

    /// New prices, if they should be set before a bid of this time is judged.
    pub fn prices_due(&self, time_ms: i64) -> Option<Prices> {
        let Phase::Sampling(sample) = &self.phase else { return None };
        let due = match self.rules.sample_end {
            SampleEnd::Count(size) => self.bids >= size,
            SampleEnd::Time(end_ms) => time_ms >= end_ms,
        };
        due.then(|| {
            let found = sample.threshold();
            let values =
                found.matching.iter().map(|pair| Edge { task: pair.task, utility: pair.utility });
            Prices { gamma: found.gamma, values: values.collect(), bids: self.bids }
        })
    }

    /// Puts prices in force, and frees the bids that they rest on. Fails on an unknown task.
    pub fn adopt(&mut self, prices: &Prices) -> Result<(), OutOfRange> {
        let mut values = vec![Utility::ZERO; self.taken.len()];
        for value in &prices.values {
            *values.get_mut(value.task as usize).ok_or(OutOfRange)? = value.utility;
        }
        self.phase = Phase::Priced { gamma: prices.gamma, values };
        Ok(())
    }

    /// What a bid would get now. It allocates nothing and reads only the bid's own tasks.
    pub fn judge(&self, cost: Money, edges: &[Edge]) -> Verdict {
        let Phase::Priced { gamma, values } = &self.phase else { return Verdict::Sampled };
        let Some(offer) = on::offer(&self.rules, *gamma, values, &self.taken, edges) else {
            return Verdict::Unmatched(Miss::NoEligibleEdge);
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
        }
        self.bids += 1;
        Ok(())
    }

    /// Shows a judged bid to later pricing. Returns the edges kept, if any: showing just those
    /// again, in order, rebuilds the same memory.
    pub fn observe(&mut self, cost: Money, edges: &[Edge]) -> Option<&[Edge]> {
        match &mut self.phase {
            Phase::Sampling(sample) => sample.observe(cost, edges),
            Phase::Priced { .. } => None,
        }
    }

    /// How many of the latest kept observations later pricing can still need. `None` means all.
    pub fn observations_needed(&self) -> Option<usize> {
        matches!(self.phase, Phase::Priced { .. }).then_some(0)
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
        match &self.phase {
            Phase::Sampling(_) => None,
            Phase::Priced { gamma, values } => Some((*gamma, values)),
        }
    }

    /// The bytes in use, the same on every platform and after a replay.
    pub fn footprint(&self) -> usize {
        let sample = if let Phase::Sampling(sample) = &self.phase { sample.footprint() } else { 0 };
        9 * self.taken.len() + sample
    }
}

impl Verdict {
    pub fn award(self) -> Option<Award> {
        if let Self::Matched(award) = self { Some(award) } else { None }
    }
}
