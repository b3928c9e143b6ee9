//! Seeded auctions that use every command, good and bad.

use bidmatch::auction::{
    Amend, Auction, Bid, BidEdge, Capacities, Cause, Close, Command, Engine, Event, Input, Opening,
    Policy, Resolve, Setup,
};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::Timed;

/// The shape of one such auction. Its commands have even times and its timers odd ones, so an
/// event's time tells which caused it.
#[derive(Clone, Copy)]
pub struct Mix {
    pub commands: usize,
    pub from_ms: i64,
    /// The time between commands, which is even.
    pub stride_ms: i64,
    /// About how many commands a hold lasts.
    pub hold: Option<usize>,
    pub deadline: bool,
}

struct Writer {
    id: String,
    mix: Mix,
    random: ChaCha8Rng,
    /// It has had the commands so far, so that later ones can name its holds and tasks.
    engine: Engine,
    written: Vec<Timed>,
}

impl Mix {
    /// The opening, the commands, a close, and an end for each hold that is still open.
    pub fn auction(self, id: &str, seed: u64) -> Vec<Timed> {
        let (random, engine, written) =
            (ChaCha8Rng::seed_from_u64(seed), Engine::default(), vec![]);
        let mut writer = Writer { id: id.into(), mix: self, random, engine, written };
        let opening = writer.opening();
        writer.push(opening);
        for _ in 0..self.commands {
            let command = match writer.below(20) {
                0..=1 => writer.amendment(),
                2..=6 => writer.resolution(),
                _ => writer.bid(),
            };
            writer.push(command);
        }
        writer.push(Command::Close(Close { auction_id: id.to_owned().into() }).into());
        let late = writer.bid();
        writer.push(late);
        while writer.auction().is_some() {
            let resolution = writer.resolution();
            writer.push(resolution);
        }
        writer.written
    }
}

impl Writer {
    fn below(&mut self, bound: usize) -> usize {
        self.random.next_u32() as usize % bound
    }

    /// One time in three, a number below the bound.
    fn maybe(&mut self, bound: usize) -> Option<i64> {
        (self.below(3) == 0).then(|| self.below(bound) as i64)
    }

    fn time_ms(&self, commands: usize) -> i64 {
        self.mix.from_ms / 2 * 2 + commands as i64 * self.mix.stride_ms
    }

    fn auction(&self) -> Option<&Auction> {
        self.engine.get(&self.id)
    }

    fn push(&mut self, input: Input<'static>) {
        let (time_ms, policy) = (self.time_ms(self.written.len()), Policy::default());
        let (cause, mut ignore) = (Cause { time_ms, ..Cause::default() }, |_: &Event<'_>| ());
        self.engine.execute(&input, &cause, Setup::latest(&policy), &mut ignore);
        self.written.push((input, time_ms));
    }

    fn deadline(&mut self) -> Option<i64> {
        let commands = self.mix.commands / 2 + self.below(self.mix.commands);
        (self.mix.deadline && self.below(2) == 0).then(|| self.time_ms(commands) + 1)
    }

    fn tasks(&self) -> Vec<String> {
        let tasks = self.auction().into_iter().flat_map(Auction::tasks);
        tasks.map(str::to_owned).collect()
    }

    fn capacities(&mut self, tasks: &[String]) -> Capacities<'static> {
        let most = 3 + self.mix.commands / 20;
        let mut draw = |_| (tasks[self.below(tasks.len())].clone().into(), self.below(most) as i64);
        (0..2).map(&mut draw).collect()
    }

    fn opening(&mut self) -> Input<'static> {
        let (mut opening, commands) = (Opening::default(), self.mix.commands);
        let count = 1 + self.below(2 + commands / 10);
        let tasks: Vec<String> = (0..count).map(|task| format!("t{task}")).collect();
        let open = &mut opening.open;
        (open.auction_id, open.currency) = (self.id.clone().into(), "EUR".into());
        open.tasks = tasks.iter().cloned().map(Into::into).collect();
        open.budget_minor = (30 + self.below(12 * commands)) as i64;
        (open.utility_min, open.utility_max) = (Some(2.0), Some(5.0));
        open.mechanism = Some(["on", "adaptive"][self.below(2)].into());
        open.closes_at_ms = self.deadline();
        open.expected_bids = Some(commands as i64 / 2);
        open.sample_size = Some(1 + self.below(1 + commands / 8) as i64);
        if self.below(4) == 0 {
            let end_ms = open.sample_size.take().map(|bids| self.time_ms(2 * bids as usize));
            open.sample_ends_at_ms = end_ms;
        }
        open.max_payment_minor = self.maybe(30).map(|above| 15 + above);
        let extras = &mut opening.extras;
        extras.hold_ms = self.mix.hold.map(|commands| commands as i64 * self.mix.stride_ms + 1);
        extras.on_expiry = extras.hold_ms.and(self.maybe(1)).map(|_| "pay".into());
        extras.min_payment_minor = self.maybe(15);
        extras.capacities = (self.below(2) == 0).then(|| self.capacities(&tasks));
        let weighed = opening.open.closes_at_ms.is_some() && self.below(2) == 0;
        extras.arrival_weights = weighed.then(|| vec![1.5, self.below(3) as f64, 2.0]);
        opening.into()
    }

    fn bid(&mut self) -> Input<'static> {
        let (mut tasks, mut edges) = (self.tasks(), Vec::new());
        for _ in 0..(1 + self.below(3)).min(tasks.len()) {
            let task_id = tasks.swap_remove(self.below(tasks.len())).into();
            edges.push(BidEdge { task_id, utility: 2.0 + self.below(7) as f64 / 2.0 });
        }
        let number = self.written.len();
        let bidder = if self.below(10) == 0 { self.below(number) } else { number };
        let (auction_id, bidder_id) = (self.id.clone().into(), format!("w{bidder}").into());
        Command::Bid(Bid { auction_id, bidder_id, cost_minor: self.below(30) as i64, edges }).into()
    }

    fn resolution(&mut self) -> Input<'static> {
        let (mut hold, any) = (Resolve::default(), self.below(self.written.len()));
        let place = self.below(self.auction().map_or(0, Auction::open_holds) + 1);
        let open = self.auction().and_then(|auction| auction.holds().nth(place));
        hold.bidder_id = open.map_or(format!("w{any}"), |open| open.bidder_id.to_owned()).into();
        hold.auction_id = self.id.clone().into();
        if self.below(2) == 0 { Input::Confirm(hold) } else { Input::Cancel(hold) }
    }

    fn amendment(&mut self) -> Input<'static> {
        let (mut amend, mut tasks, commands) = (Amend::default(), self.tasks(), self.mix.commands);
        let last = self.auction().map_or(0, Auction::amendments) as i64;
        tasks.push(format!("added-{}", self.written.len()));
        amend.auction_id = self.id.clone().into();
        amend.number = last + [1, 1, 1, 1, 1, 1, 0, 2][self.below(8)];
        amend.budget_minor = self.maybe(12 * commands);
        amend.closes_at_ms = self.deadline();
        amend.expected_bids = self.maybe(commands);
        amend.capacities = (self.below(3) > 0).then(|| self.capacities(&tasks));
        Input::Amend(Box::new(amend))
    }
}
