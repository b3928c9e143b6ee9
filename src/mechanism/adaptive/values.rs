//! Values the tasks that are in demand, so that bidders with a choice are sent elsewhere.

use std::cmp::Reverse;

use super::free;
use super::history::Seen;
use crate::mechanism::{Edge, Gamma, Money, Online, Utility};

/// A task's value rests on the claims of this many expected bidders.
const RIVALS: u64 = 5;

/// What some past bids say of the demand for each task among the bids to come.
pub(super) struct Demand<'a> {
    pub auction: &'a Online,
    pub bids: &'a [&'a Seen],
    /// Recent costs, lowest first.
    pub costs: &'a [Money],
    pub to_come: u32,
    pub gamma: Gamma,
    pub ceiling: Money,
}

/// What a task is worth to one past bidder.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Claim {
    pub task: u32,
    /// The edge's utility, less the bidder's best surplus on another task.
    pub worth: Reverse<Utility>,
    surplus: Utility,
}

impl Demand<'_> {
    /// Gives `value` the claims on each free task that has two or more, highest first.
    pub(super) fn values(&self, value: impl Fn(&[Claim]) -> Option<Edge>) -> Vec<Edge> {
        let (mut claims, mut edges) = (Vec::with_capacity(4 * self.bids.len()), Vec::new());
        for seen in self.bids {
            let (mut best, mut second) = (Utility::ZERO, Utility::ZERO);
            for edge in free(seen.edges(), self.auction.places().full()) {
                let surplus = edge.utility.saturating_sub(self.value_before(edge.task));
                (best, second) = (best.max(surplus), second.max(best.min(surplus)));
                edges.push((edge, surplus));
            }
            for (Edge { task, utility }, surplus) in edges.drain(..) {
                let worth = utility.saturating_sub(if surplus == best { second } else { best });
                if worth > Utility::ZERO {
                    claims.push(Claim { task, worth: Reverse(worth), surplus });
                }
            }
        }
        // Two cheap sorts take less than one with a long comparison.
        claims.sort_unstable_by_key(|claim| claim.task);
        let tasks = claims.chunk_by_mut(|a, b| a.task == b.task).filter(|claims| claims.len() > 1);
        let values = tasks.filter_map(|claims| {
            claims.sort_unstable();
            value(claims)
        });
        values.collect()
    }

    /// Half-way to the mean claim of the best [`RIVALS`] willing bidders to come, counting from
    /// the one who would get the task's last free place. Any who are not expected count as 0.
    pub(super) fn mean_claim(&self, claims: &[Claim]) -> Option<Edge> {
        let [first, second, ..] = claims else { return None };
        let places = u64::from(self.auction.places().free_at(first.task));
        let (from, width) = ((places - 1) * self.one_bidder(), RIVALS * self.one_bidder());
        // The highest claim may be one odd bid's.
        let most = second.worth.0.millionths() * 4 / 3;
        let (mut expected, mut counted, mut sum) = (0u64, 0, 0);
        for claim in claims {
            expected += self.expected(claim);
            let share = expected.saturating_sub(from).min(width) - counted;
            sum += u128::from(share) * u128::from(claim.worth.0.millionths().min(most));
            counted += share;
            if counted == width {
                break;
            }
        }
        let mean = Utility::try_from((sum / u128::from(width)) as u64).ok()?;
        let utility = self.value_before(first.task).midpoint(mean);
        (!faded(utility, second)).then_some(Edge { task: first.task, utility })
    }

    /// How many bidders to come will make a claim like this and take its price, in units of which
    /// [`Demand::one_bidder`] make one. Weighing it by how many of all the costs its price covers,
    /// and not by its own cost, lets every edge count where winners are few.
    pub(super) fn expected(&self, claim: &Claim) -> u64 {
        let price = self.gamma.price(claim.surplus).min(self.ceiling.minor().into()) as u64;
        let price = price.max(self.auction.min_payment().minor());
        self.costs.partition_point(|cost| cost.minor() <= price) as u64 * u64::from(self.to_come)
    }

    pub(super) fn one_bidder(&self) -> u64 {
        (self.bids.len() * self.costs.len()) as u64
    }

    pub(super) fn value_before(&self, task: u32) -> Utility {
        self.auction.posted().map_or(Utility::ZERO, |posted| posted.values[task as usize])
    }
}

/// Whether a value is too small beside a claim's surplus to be worth storing.
pub(super) fn faded(value: Utility, claim: &Claim) -> bool {
    value.millionths() <= claim.surplus.millionths() / 32
}
