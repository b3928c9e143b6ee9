//! `adaptive` where the forecast is wrong, bids come in bursts, or bidders gang up.

use bidmatch::mechanism::{Award, Horizon, Online};
use proptest::prelude::*;

use crate::adaptive::{mean, share_won, spent};
use crate::mechanism_markets::{Arrival, Dice, LIMIT, Market, UNIT, money, seeded};

const HOUR_MS: i64 = 3_600_000;

#[test]
fn a_deadline_makes_up_for_a_wrong_count_even_if_bidding_begins_late() {
    for (expected, from_ms) in [(300, 0), (1_200, 0), (600, -1_000 * HOUR_MS)] {
        let share = mean(|seed| {
            let mut market = Market::ordinary(22_000, 300, 600, seed).timed(HOUR_MS);
            market.rules.horizon = Some(Horizon::Time { from_ms, until_ms: HOUR_MS });
            share_won(&market, &market.run_in(market.open(Some(expected))))
        });
        assert!(share > 0.93, "{expected} from {from_ms}: {share}");
    }
}

#[test]
fn the_count_paces_bids_that_carry_no_times() {
    let share = mean(|seed| {
        let mut market = Market::ordinary(22_000, 300, 600, seed).timed(HOUR_MS);
        market.arrivals.iter_mut().for_each(|arrival| arrival.time_ms = 0);
        share_won(&market, &market.run_in(market.open(Some(600))))
    });
    assert!(share > 0.95, "{share}");
}

#[test]
fn right_weights_make_up_for_a_burst() {
    for weights in [[80.0, 10.0, 5.0, 5.0], [5.0, 5.0, 10.0, 80.0]] {
        let share = |told: &[f64]| {
            mean(|seed| {
                let mut market = Market::ordinary(22_000, 300, 600, seed).timed(HOUR_MS);
                let times = (0..).zip(weights).flat_map(|(slice, weight)| {
                    let bids = 6 * weight as i64;
                    (0..bids).map(move |bid| (slice * HOUR_MS + bid * HOUR_MS / bids) / 4)
                });
                market.arrivals.iter_mut().zip(times).for_each(|(bid, at_ms)| bid.time_ms = at_ms);
                let mut auction = market.open(Some(600));
                auction.set_arrival_weights(told);
                share_won(&market, &market.run_in(auction))
            })
        };
        let (told, untold) = (share(&weights), share(&[]));
        assert!(told > 0.95 && untold < told - 0.05, "{weights:?}: {told} and {untold}");
    }
}

#[test]
fn ten_bids_win_by_the_clock_where_a_hundred_were_expected() {
    let mut market = private_tasks(100, &[10, 11, 12, 13, 14, 10, 11, 12, 13, 14]).timed(HOUR_MS);
    market.arrivals.iter_mut().for_each(|arrival| arrival.time_ms += HOUR_MS / 20);
    assert!(market.run_in(market.open(Some(100))).iter().flatten().count() >= 5);
}

#[test]
fn three_dear_bids_in_ten_do_not_give_the_budget_away() {
    let awards = private_tasks(1_000, &[500, 500, 500, 10, 10, 10, 10, 10, 10, 10]).run();
    assert_eq!(awards.iter().flatten().count(), 7);
    assert!(spent(&awards) < 333, "{awards:?}");
}

#[test]
fn the_only_place_can_cost_nearly_the_whole_budget() {
    let market = Market::adaptive(100, 1, vec![Arrival::new(95, [(0, UNIT)]); 20]);
    assert_eq!(spent(&market.run()), 95);
}

#[test]
fn five_accomplices_of_made_up_bids_take_no_more_than_a_sixth() {
    for (from, cost) in [0, 300].into_iter().flat_map(|at| [2_000, 5_000].map(|cost| (at, cost))) {
        let mut arrivals = Market::ordinary(0, 300, 600, 1).arrivals;
        let made_up = arrivals[..60].iter().map(|bid| Arrival { cost: money(cost), ..bid.clone() });
        let accomplice = Arrival::new(0, (0..300).map(|task| (task, 10 * UNIT)));
        let ring: Vec<_> = made_up.chain(vec![accomplice; 5]).collect();
        arrivals.splice(from..from, ring);
        let market = Market::adaptive(24_000, 300, arrivals);
        let take = |auction| spent(&market.run_in(auction)[from + 60..][..5]);
        assert!(take(market.open(None)) <= 4_000, "{from} {cost}");
        if (from, cost) == (0, 5_000) {
            assert!(take(Online::new(market.rules.clone())) > 8_000, "the ring must be a threat");
        }
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    /// The limits of `docs/adaptive.md`, against costs that jump about to raise the prices.
    #[test]
    fn no_costs_break_the_limits_on_spending(
        budget in prop_oneof![0..1_000u64, 5_000..60_000u64, 0..=LIMIT],
        seed: u64,
    ) {
        const BIDS: u64 = 320;
        let mut dice = Dice::new(seed);
        let mut arrivals = Market::ordinary(0, 400, BIDS as usize, seed).arrivals;
        for run in arrivals.chunks_mut(dice.between(5, 60) as usize) {
            let dear = budget / dice.between(2, 40);
            run.iter_mut().rev().skip(5).for_each(|bid| bid.cost = money(dear));
        }
        let awards: Vec<Option<Award>> = Market::adaptive(budget, 400, arrivals).run();
        for bid in (0..BIDS).filter(|bid| awards[*bid as usize].is_some()) {
            let at = bid as usize;
            let (before, paid) = (spent(&awards[..at]), spent(&awards[at..=at]));
            let even = (budget - before) / (BIDS - bid) + 1;
            let on_plan = before + paid <= budget * bid / BIDS + budget / 10 + 1;
            prop_assert!(on_plan || paid <= (3 * even).max(budget / 400));
            let run = spent(&awards[at.saturating_sub(9)..=at]);
            prop_assert!(run == paid || run <= (budget / 6).max(20 * even));
        }
    }
}

#[test]
fn the_second_revision_keeps_its_payments_so_that_old_auctions_replay() {
    let market = Market::ordinary(30_000, 100, 1_500, 1).timed(HOUR_MS);
    let summary = |expected_bids, weights: &[f64]| {
        let mut auction = market.open(expected_bids);
        auction.set_arrival_weights(weights);
        let awards = market.run_in(auction);
        (1..).zip(&awards).map(|(bid, award)| bid * spent(&[*award])).sum::<u64>()
    };
    let summaries =
        [summary(None, &[]), summary(Some(600), &[]), summary(Some(6_000), &[1.0, 2.0])];
    assert_eq!(summaries, [25_227_452, 21_707_568, 29_165_233]);
}

/// Each bidder has a task of its own.
fn private_tasks(budget: u64, costs: &[u64]) -> Market {
    let arrivals = (0..).zip(costs).map(|(task, cost)| Arrival::new(*cost, [(task, UNIT)]));
    Market::adaptive(budget, costs.len() as u32, arrivals.collect())
}
