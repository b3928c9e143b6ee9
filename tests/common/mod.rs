//! Input for the fault tests, and what an undisturbed run makes of it.

use std::collections::BTreeMap;

use bidmatch::auction::{Cause, Command, Engine, Event, Policy, Position};
use bidmatch::generate::{Shape, crowdsourcing};
use bidmatch::mechanism::Mechanism;
use strum::VariantNames;

/// A command and its time.
pub type Timed = (Command<'static>, i64);

/// Interleaved auctions, a millisecond a command. They take the mechanisms in turn, and each has
/// a repeated bid, a rejected one, a repeated opening and a bid after its close.
pub fn markets(auctions: usize, bids: u32, seed: u64, from_ms: i64) -> Vec<Timed> {
    let shape = Shape { bids, tasks: bids / 2 + 2, edges: 2, budget_minor: 400 * i64::from(bids) };
    let auction = |number: usize| {
        let seed = seed * 1_000 + number as u64;
        let mut commands: Vec<_> =
            crowdsourcing(&format!("auction-{number}"), shape, seed).collect();
        if let Command::Open(open) = &mut commands[0] {
            let turn = seed as usize % Mechanism::VARIANTS.len();
            open.mechanism = Some(Mechanism::VARIANTS[turn].into());
        }
        let (opening, repeat, mut rejected) =
            (commands[0].clone(), commands[1].clone(), commands[2].clone());
        if let Command::Bid(bid) = &mut rejected {
            bid.cost_minor = -1;
        }
        commands.insert(2, rejected);
        commands.insert(commands.len() / 2, opening);
        commands.insert(commands.len() - 2, repeat.clone());
        commands.push(repeat);
        commands.into_iter()
    };
    let mut all: Vec<_> = (0..auctions).map(auction).collect();
    let turns = (0..auctions).cycle().map_while(|number| all[number].next());
    turns.zip(from_ms..).collect()
}

/// Each auction's events in order, as JSON without their place in the input.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct History(BTreeMap<String, Vec<String>>);

impl History {
    /// What the state machine alone gives, once every deadline has passed.
    pub fn undisturbed(input: &[Timed]) -> Self {
        let (mut engine, mut history) = (Engine::default(), Self::default());
        let mut add = |event: &Event<'_>| history.add(event);
        for (command, time_ms) in input {
            let cause = Cause { time_ms: *time_ms, ..Cause::default() };
            engine.apply(command, &cause, &Policy::default(), &mut add);
        }
        let due: Vec<_> = engine.due(i64::MAX).map(|due| due.terms().auction_id.clone()).collect();
        due.iter().for_each(|id| engine.close_at_deadline(id, 0, &mut add));
        history
    }

    pub fn add(&mut self, event: &Event<'_>) {
        let line = serde_json::to_string(&Event { input: Position::default(), ..event.clone() });
        self.0.entry(event.auction_id.to_string()).or_default().push(line.unwrap());
    }

    /// How many events contain this text.
    pub fn count(&self, text: &str) -> usize {
        self.0.values().flatten().filter(|line| line.contains(text)).count()
    }

    /// The first event that is not as in `expected`.
    pub fn difference(&self, expected: &Self) -> Option<String> {
        self.0.keys().chain(expected.0.keys()).find_map(|id| {
            let [found, expected] =
                [self, expected].map(|side| side.0.get(id).map_or(&[][..], Vec::as_slice));
            let at = (0..found.len().max(expected.len()))
                .find(|at| found.get(*at) != expected.get(*at))?;
            Some(format!(
                "{id}, event {at}:\n   found {:?}\nexpected {:?}",
                found.get(at),
                expected.get(at)
            ))
        })
    }
}
