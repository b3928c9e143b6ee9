//! One auction's accepted bids, ready to be replayed in any order under any mechanism.

use std::borrow::Cow;

use foldhash::HashMap;
use strum::VariantNames;

use crate::auction::{
    Auction, Cause, Command, Detail, Engine, Event, Extras, Input, Open, Opening, Outcome, Output,
    Outputs, Policy, Position, Setup,
};
use crate::mechanism::{Bids, Edge, Mechanism, Money, Online, Utility, capacity};

/// An auction with at least one edge.
pub struct Market {
    /// With no tasks: they are in `tasks`.
    open: Open<'static>,
    forecast: Forecast,
    tasks: HashMap<String, u32>,
    /// By task, or empty if each takes one bidder.
    capacities: Vec<u32>,
    min_payment: Money,
    has_holds: bool,
    /// Amendments, confirmations and cancellations, which have no place in another order of bids.
    left_out: u64,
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

/// What an opening says of how many bids will come, and when.
#[derive(Clone)]
pub(super) struct Forecast {
    pub opened_at_ms: i64,
    pub expected_bids: Option<i64>,
    pub closes_at_ms: Option<i64>,
    pub sample_ends_at_ms: Option<i64>,
    pub arrival_weights: Option<Vec<f64>>,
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
    pub fn record(&mut self, line: u64, input: &Input<'_>, time_ms: i64) {
        let market = self.places.get(input.auction_id()).map(|place| &mut self.markets[*place]);
        if matches!(input, Input::Amend(_) | Input::Confirm(_) | Input::Cancel(_)) {
            return market.into_iter().for_each(|market| market.left_out += 1);
        }
        let cause = Cause { position: Position::default(), time_ms, now_ms: 0 };
        let (mut opened, mut reason) = (false, None);
        let mut note = Outputs::new(|output: &Output<'_>| {
            if let Some((command, message)) = output.refusal() {
                self.first_refusal.get_or_insert_with(|| {
                    format!("The {command} on line {line} was refused: {message}.")
                });
            }
            match output {
                Output::Event(Event { detail: Detail::Opened(_), .. }) => opened = true,
                Output::Event(Event { detail: Detail::Decision(decision), .. }) => {
                    reason = Some(decision.reason);
                }
                _ => {}
            }
        });
        self.engine.execute(input, &cause, Setup::latest(&self.policy), &mut note);
        let auction = self.engine.get(input.auction_id()).filter(|_| opened);
        if let Some((open, auction)) = input.open().zip(auction) {
            self.places.insert(open.auction_id.to_string(), self.markets.len());
            let weights = match input {
                Input::Open(opening) => opening.extras.arrival_weights.clone(),
                _ => None,
            };
            return self.markets.push(Market::new(open, weights, auction));
        }
        match (input, reason, market) {
            (Input::Command(Command::Bid(_)), _, None) => self.strays += 1,
            (_, Some(reason), Some(market))
                if matches!(reason.outcome(), Outcome::Duplicate | Outcome::Rejected) =>
            {
                if market.turned_away == 0 {
                    market.first_turned_away = format!("line {line} ({})", <&str>::from(reason));
                }
                market.turned_away += 1;
            }
            (Input::Command(Command::Bid(bid)), _, Some(market)) => {
                let accepted = "the state machine has checked the bid";
                let edges = bid.edges.iter().map(|edge| Edge {
                    task: market.tasks[&*edge.task_id],
                    utility: Utility::from_f64(edge.utility).expect(accepted),
                });
                let edges = edges.filter(|edge| capacity(&market.capacities, edge.task) > 0);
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
        if market.has_holds {
            notes.push("Every hold is taken to be confirmed.".into());
        }
        if market.left_out > 0 {
            notes.push(format!(
                "Amendments, confirmations and cancellations left out: {}. The opening's terms hold throughout.",
                market.left_out
            ));
        }
        if !market.capacities.is_empty() {
            let places: u32 = market.capacities.iter().sum();
            notes.push(format!("By their capacities, the tasks take {places} bidders in all."));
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

    pub(super) fn capacities(&self) -> &[u32] {
        &self.capacities
    }

    pub(super) fn min_payment(&self) -> Money {
        self.min_payment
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

    /// What the service would start for this opening with another mechanism and budget, or
    /// why it would refuse it. The count of bids is added only if it is refused without.
    pub(super) fn mechanism(&self, mechanism: &str, budget: Money) -> Result<Online, String> {
        self.try_open(mechanism, budget, &self.forecast)
            .or_else(|_| self.try_open(mechanism, budget, &self.counted()))
    }

    fn new(open: &Open<'_>, arrival_weights: Option<Vec<f64>>, auction: &Auction) -> Self {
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
            forecast: Forecast {
                opened_at_ms: auction.terms().opened_at_ms,
                expected_bids: open.expected_bids,
                closes_at_ms: open.closes_at_ms,
                sample_ends_at_ms: open.sample_ends_at_ms,
                arrival_weights,
            },
            capacities: auction.mechanism().places().capacities().to_vec(),
            min_payment: auction.min_payment(),
            has_holds: auction.hold_terms().is_some(),
            left_out: 0,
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
            if self.try_open(name, self.budget(), &self.forecast).is_err() {
                self.notes.push(match self.mechanism(name, self.budget()) {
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

    fn counted(&self) -> Forecast {
        let expected_bids = self.open.expected_bids.or(Some(self.bids.len() as i64));
        Forecast { expected_bids, ..self.forecast.clone() }
    }

    pub(super) fn utilities(&self) -> impl Iterator<Item = Utility> {
        self.bids.iter().flat_map(|(_, edges)| edges).map(|edge| edge.utility)
    }

    pub(super) fn try_open(
        &self,
        mechanism: &str,
        budget: Money,
        forecast: &Forecast,
    ) -> Result<Online, String> {
        let Forecast { opened_at_ms, expected_bids, closes_at_ms, sample_ends_at_ms, .. } =
            *forecast;
        let mut tasks = vec![Cow::Borrowed(""); self.tasks.len()];
        self.tasks.iter().for_each(|(id, task)| tasks[*task as usize] = id.into());
        let capacities = self.capacities.iter().map(|capacity| i64::from(*capacity));
        let extras = Extras {
            capacities: Some(tasks.iter().cloned().zip(capacities).collect()),
            min_payment_minor: Some(self.min_payment.minor() as i64).filter(|least| *least > 0),
            arrival_weights: forecast.arrival_weights.clone(),
            ..Extras::default()
        };
        let open = Open {
            tasks,
            mechanism: Some(mechanism.into()),
            budget_minor: budget.minor() as i64,
            expected_bids,
            closes_at_ms,
            sample_ends_at_ms,
            ..self.open.clone()
        };
        let cause = Cause { time_ms: opened_at_ms, ..Cause::default() };
        let (mut engine, policy, mut refusal) =
            (Engine::default(), Policy::default(), String::new());
        let mut note = Outputs::new(|output: &Output<'_>| {
            refusal.extend(output.refusal().map(|(_, message)| message));
        });
        engine.execute(&Opening { open, extras }.into(), &cause, Setup::latest(&policy), &mut note);
        engine.get(self.auction_id()).map(|auction| auction.mechanism().clone()).ok_or(refusal)
    }
}
