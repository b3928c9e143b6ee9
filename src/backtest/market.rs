//! One auction's accepted bids, ready to be replayed in any order under any mechanism.

use std::borrow::Cow;

use foldhash::HashMap;
use strum::VariantNames;

use crate::auction::{Cause, Command, Detail, Engine, Event, Open, Outcome, Policy, Position};
use crate::mechanism::{Bids, Edge, Mechanism, Money, Rules, Utility};

/// An auction with at least one edge.
pub struct Market {
    /// With no tasks: they are in `tasks`.
    open: Open<'static>,
    opened_at_ms: i64,
    tasks: HashMap<String, u32>,
    bids: Bids,
    /// When the first bid arrived, the second, and so on. A shuffle leaves these in place.
    times_ms: Vec<i64>,
    turned_away: u64,
    first_turned_away: String,
    /// What a reader of the results should know about the input.
    pub notes: Vec<String>,
    /// Decimal places for showing amounts, or `None` to show minor units.
    pub scale: Option<u8>,
}

/// Passes commands through the state machine, so that a backtest drops the very bids that the
/// service would.
pub struct Recorder {
    engine: Engine,
    policy: Policy,
    markets: Vec<Market>,
    places: HashMap<String, usize>,
    strays: u64,
    first_refusal: Option<String>,
}

impl Recorder {
    pub fn new(policy: Policy) -> Self {
        let (engine, places) = Default::default();
        Self { engine, policy, markets: Vec::new(), places, strays: 0, first_refusal: None }
    }

    /// Takes the command on `line` of its file.
    pub fn record(&mut self, line: u64, command: &Command<'_>, time_ms: i64) {
        let cause = Cause { position: Position::default(), time_ms, now_ms: 0 };
        let (mut opened, mut reason) = (false, None);
        self.engine.apply(command, &cause, &self.policy, &mut |event: &Event<'_>| match &event
            .detail
        {
            Detail::Opened(_) => opened = true,
            Detail::Decision(decision) => reason = Some(decision.reason),
            Detail::Refused(refused) => {
                self.first_refusal.get_or_insert_with(|| {
                    format!(
                        "The {} on line {line} was refused: {}.",
                        refused.command, refused.message
                    )
                });
            }
            _ => {}
        });
        let market = self.places.get(command.auction_id()).map(|place| &mut self.markets[*place]);
        match (command, reason, market) {
            (Command::Open(open), ..) if opened => {
                self.places.insert(open.auction_id.to_string(), self.markets.len());
                self.markets.push(Market::new(open, time_ms));
            }
            (Command::Bid(_), _, None) => self.strays += 1,
            (_, Some(reason), Some(market))
                if matches!(reason.outcome(), Outcome::Duplicate | Outcome::Rejected) =>
            {
                if market.turned_away == 0 {
                    market.first_turned_away = format!("line {line} ({})", <&str>::from(reason));
                }
                market.turned_away += 1;
            }
            (Command::Bid(bid), _, Some(market)) => {
                let accepted = "the state machine has checked the bid";
                let edges = bid.edges.iter().map(|edge| Edge {
                    task: market.tasks[&*edge.task_id],
                    utility: Utility::from_f64(edge.utility).expect(accepted),
                });
                market.bids.push(Money::new(bid.cost_minor).expect(accepted), edges);
                market.times_ms.push(time_ms);
            }
            _ => {}
        }
    }

    /// The auction `wanted`, or else the one with the most bids.
    pub fn finish(mut self, wanted: Option<&str>) -> Result<Market, String> {
        let count = self.markets.len();
        let refusal =
            self.first_refusal.as_ref().map_or(String::new(), |refusal| format!(". {refusal}"));
        let largest = (0..count).rev().max_by_key(|place| self.markets[*place].bids.len());
        let place = match (wanted, largest) {
            (_, None) => {
                return Err(format!(
                    "no auction opens; put an `open` command before the bids{refusal}"
                ));
            }
            (None, Some(place)) => place,
            (Some(id), _) => *self.places.get(id).ok_or_else(|| {
                let ids: Vec<_> = self.markets.iter().take(10).map(Market::auction_id).collect();
                format!("no auction {id:?} opens; the first that do are {ids:?}{refusal}")
            })?,
        };
        let mut market = self.markets.swap_remove(place);
        let mut notes = Vec::from_iter(self.first_refusal);
        if count > 1 && wanted.is_none() {
            notes.push(format!("Of the file's {count} auctions this has the most bids. Choose another with --auction."));
        }
        if market.turned_away > 0 {
            let (count, first) = (market.turned_away, &market.first_turned_away);
            notes.push(format!(
                "Duplicate or rejected bids left out: {count}, the first on {first}."
            ));
        }
        if self.strays > 0 {
            notes.push(format!(
                "Bids left out because their auction had not opened: {}.",
                self.strays
            ));
        }
        if market.utilities().next().is_none() {
            let id = market.auction_id();
            return Err(format!(
                "auction {id:?} has no accepted bid with an edge. {}",
                notes.join(" ")
            ));
        }
        market.notes = notes;
        market.complete();
        Ok(market)
    }
}

impl Market {
    pub fn auction_id(&self) -> &str {
        &self.open.auction_id
    }

    pub fn currency(&self) -> &str {
        &self.open.currency
    }

    pub fn budget(&self) -> Money {
        Money::new(self.open.budget_minor).expect("the state machine has checked the opening")
    }

    /// In the file's order.
    pub fn bids(&self) -> &Bids {
        &self.bids
    }

    pub(super) fn tasks(&self) -> usize {
        self.tasks.len()
    }

    pub(super) fn times_ms(&self) -> &[i64] {
        &self.times_ms
    }

    pub(super) fn max_payment(&self) -> Money {
        self.open.max_payment_minor.and_then(Money::new).unwrap_or(Money::MAX)
    }

    pub(super) fn beta(&self) -> f64 {
        self.open.utility_max.zip(self.open.utility_min).map_or(1.0, |(max, min)| max / min)
    }

    /// The rules that the service would give this opening with another mechanism and budget, or
    /// why it would refuse it. The count of bids is added only if it is refused without.
    pub(super) fn rules(&self, mechanism: &str, budget: Money) -> Result<Rules, String> {
        self.try_open(mechanism, budget, self.open.expected_bids)
            .or_else(|_| self.try_open(mechanism, budget, self.counted()))
    }

    fn new(open: &Open<'_>, opened_at_ms: i64) -> Self {
        let owned = |text: &str| Cow::Owned(text.to_owned());
        Self {
            open: Open {
                auction_id: owned(&open.auction_id),
                currency: owned(&open.currency),
                tasks: Vec::new(),
                mechanism: None,
                market: None,
                ..*open
            },
            opened_at_ms,
            tasks: open.tasks.iter().map(|task| task.to_string()).zip(0..).collect(),
            bids: Bids::default(),
            times_ms: Vec::new(),
            turned_away: 0,
            first_turned_away: String::new(),
            notes: Vec::new(),
            scale: None,
        }
    }

    /// Takes from the bids what the opening's own mechanism did not need and another may.
    fn complete(&mut self) {
        let Open { utility_min, utility_max, .. } = self.open;
        if utility_min.is_none() || utility_max.is_none() {
            self.open.utility_min = utility_min.or(self.utilities().min().map(Utility::to_f64));
            self.open.utility_max = utility_max.or(self.utilities().max().map(Utility::to_f64));
            self.notes.push("The opening has no full utility range; the bids supply it.".into());
        }
        for name in Mechanism::VARIANTS {
            if self.try_open(name, self.budget(), self.open.expected_bids).is_err() {
                self.notes.push(match self.rules(name, self.budget()) {
                    Ok(_) => format!("{name} needs expected_bids, and is given the true count."),
                    Err(cause) => {
                        format!("{name} is left out, as it would refuse the opening: {cause}.")
                    }
                });
            }
        }
        if let Some(expected) =
            self.open.expected_bids.filter(|bids| *bids != self.bids.len() as i64)
        {
            self.notes.push(format!(
                "The mechanisms expect {expected} bids, and {} arrive.",
                self.bids.len()
            ));
        }
    }

    fn counted(&self) -> Option<i64> {
        self.open.expected_bids.or(Some(self.bids.len() as i64))
    }

    fn utilities(&self) -> impl Iterator<Item = Utility> {
        self.bids.iter().flat_map(|(_, edges)| edges).map(|edge| edge.utility)
    }

    fn try_open(
        &self,
        mechanism: &str,
        budget: Money,
        expected_bids: Option<i64>,
    ) -> Result<Rules, String> {
        let command = Command::Open(Box::new(Open {
            tasks: self.tasks.keys().map(Into::into).collect(),
            mechanism: Some(mechanism.into()),
            budget_minor: budget.minor() as i64,
            expected_bids,
            ..self.open.clone()
        }));
        let cause = Cause { time_ms: self.opened_at_ms, ..Cause::default() };
        let (mut engine, mut refusal) = (Engine::default(), String::new());
        engine.apply(&command, &cause, &Policy::default(), &mut |event: &Event<'_>| {
            if let Detail::Refused(refused) = &event.detail {
                refusal = refused.message.to_string();
            }
        });
        engine.get(self.auction_id()).map(|auction| auction.terms().rules.clone()).ok_or(refusal)
    }
}
