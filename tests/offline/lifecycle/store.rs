//! One auction's changes as a state topic would hold them.

use bidmatch::auction::{
    Auction, Change, Damaged, Effects, Engine, Event, Marker, Notice, Progress, Step, Terms,
};
use serde_json::{Value, json};

#[derive(Default)]
pub struct Store {
    /// Whether observations outlive their need, as they may while deletions wait.
    pub hoards: bool,
    pub events: Vec<Value>,
    ledger: Vec<Vec<u8>>,
    observations: Vec<Vec<u8>>,
    turned_away: u64,
    marker: Option<Marker>,
}

impl Store {
    pub fn hoarding(hoards: bool) -> Self {
        Self { hoards, ..Self::default() }
    }

    pub fn restore(&self) -> Engine {
        let ledger = self.ledger.iter().map(|bytes| Ok(postcard::from_bytes(bytes).unwrap()));
        let observed =
            self.observations.iter().map(|bytes| Ok(postcard::from_bytes(bytes).unwrap()));
        let open = (self.marker.is_none() && !self.ledger.is_empty())
            .then(|| Auction::rebuild::<Damaged>(0, ledger, observed, self.turned_away).unwrap());
        let next_auction = u64::from(!self.ledger.is_empty());
        let progress = Progress { next_auction, forgotten_until_ms: None };
        Engine::restore(progress, open, self.marker.clone().map(|marker| (0, marker))).unwrap()
    }
}

impl Effects for Store {
    fn event(&mut self, event: &Event<'_>, _: Option<&Terms>) {
        self.events.push(json!(event));
    }

    fn notice(&mut self, notice: &Notice<'_>, _: Option<&Terms>) {
        self.events.push(json!(notice));
    }

    fn step(&mut self, _: u64, step: &Step<'_>) {
        self.ledger.push(postcard::to_stdvec(step).unwrap());
    }

    fn change(&mut self, auction: u64, change: Change<'_>) {
        match change {
            Change::Entry(entry) => self.step(auction, &Step::Entry(entry.clone())),
            Change::Observed(kept) => self.observations.push(postcard::to_stdvec(&kept).unwrap()),
            Change::Forgot { keep } if !self.hoards => {
                self.observations.drain(..self.observations.len().saturating_sub(keep));
            }
            Change::TurnedAway(count) => self.turned_away = count,
            Change::Closed(marker) => self.marker = Some(marker.clone()),
            Change::Forgot { .. } | Change::Expired => {}
        }
    }
}
