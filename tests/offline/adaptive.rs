//! What `adaptive` adds to the three promises: utility, pacing, guards and bounds.

use bidmatch::mechanism::{Award, Horizon, Mechanism, Online, Prices, SampleEnd, threshold};
use proptest::prelude::*;

use crate::mechanism_markets::{Arrival, Dice, LIMIT, Market, UNIT, awkward, bids, money, seeded};

const HOUR_MS: i64 = 3_600_000;

#[test]
fn it_comes_close_to_threshold_in_hindsight_on_markets_of_many_shapes() {
    type Change = fn(&mut Arrival, &mut Dice);
    let unchanged: Change = |_, _| {};
    let shapes: [(&str, u64, u32, Change); 9] = [
        ("ordinary", 30_000, 200, unchanged),
        ("a tight budget", 3_000, 200, unchanged),
        ("a budget that does not bind", 10_000_000, 100, unchanged),
        ("few tasks", 10_000, 10, unchanged),
        ("many tasks", 60_000, 50_000, unchanged),
        ("equal costs", 40_000, 300, |bid, _| bid.cost = money(500)),
        ("some costs are zero", 10_000, 300, |bid, dice| {
            bid.cost = money(bid.cost.minor() * dice.between(0, 9).min(1));
        }),
        ("heavy-tailed costs", 30_000, 300, |bid, dice| {
            bid.cost = money(100_000_000 / dice.between(1, 1_000_000));
        }),
        ("money at the limit", LIMIT, 300, |bid, _| {
            bid.cost = money(bid.cost.minor() * (LIMIT / 30_000));
        }),
    ];
    for (shape, budget, tasks, change) in shapes {
        let share = mean(|seed| {
            let (mut market, mut dice) =
                (Market::ordinary(budget, tasks, 800, seed), Dice::new(!seed));
            market.arrivals.iter_mut().for_each(|arrival| change(arrival, &mut dice));
            share_of_hindsight(&market)
        });
        assert!(share > 0.9, "{shape}: {share}");
    }
}

#[test]
fn it_spends_evenly_by_count_and_by_time() {
    let market = Market::ordinary(60_000, 1_000, 2_000, 1);
    for market in [market.clone(), market.timed(HOUR_MS)] {
        let awards = market.run();
        for quarter in awards.chunks(500) {
            assert!((12_000..18_000).contains(&spent(quarter)), "{}", spent(quarter));
        }
        assert!(spent(&awards) > 59_000);
    }
}

#[test]
fn a_wrong_expected_count_costs_only_part_of_the_utility() {
    for expected in [400, 1_600] {
        let share = mean(|seed| {
            let mut market = Market::ordinary(30_000, 400, 800, seed);
            market.rules.horizon = Some(Horizon::Bids(expected));
            share_of_hindsight(&market)
        });
        assert!(share > 0.6, "{expected}: {share}");
    }
}

#[test]
fn prices_follow_costs_that_keep_rising() {
    let share = mean(|seed| {
        let mut market = Market::ordinary(30_000, 400, 800, seed);
        market.arrivals.sort_by_key(|arrival| arrival.cost);
        share_of_hindsight(&market)
    });
    assert!(share > 0.6, "{share}");
}

#[test]
fn bids_past_the_expected_count_can_win_what_is_left() {
    let mut market = Market::ordinary(100_000, 1_000, 1_000, 1);
    market.rules.horizon = Some(Horizon::Bids(20));
    let awards = market.run();
    assert!(spent(&awards[20..]) > 70_000, "{}", spent(&awards[20..]));
    assert!(awards.iter().flatten().all(|award| award.amount <= money(2_000)));
}

#[test]
fn lone_wrong_timestamps_change_next_to_nothing() {
    for wrong_ms in [i64::MIN, 0, HOUR_MS - 1] {
        let share = mean(|seed| {
            let mut market = Market::ordinary(30_000, 400, 800, seed).timed(HOUR_MS);
            market.arrivals.iter_mut().step_by(3).for_each(|arrival| arrival.time_ms = wrong_ms);
            share_of_hindsight(&market)
        });
        assert!(share > 0.93, "{wrong_ms}: {share}");
    }
}

#[test]
fn a_sample_of_one_dear_bid_does_not_give_the_budget_away() {
    for cost in [40_000, LIMIT] {
        let mut market = Market::ordinary(100_000, 100, 100, 1);
        market.rules.sample_end = SampleEnd::Count(1);
        market.arrivals[0] = Arrival::new(cost, [(0, 1)]);
        let greatest = market.run().iter().flatten().map(|award| award.amount).max();
        assert!(greatest.is_some_and(|amount| amount <= money(2_000)), "{greatest:?}");
    }
}

#[test]
fn one_huge_utility_is_paid_an_ordinary_price_and_spoils_nothing() {
    for place in [8, 20, 400, 799] {
        let mut market = Market::ordinary(30_000, 400, 800, 1);
        let usual = total_utility(&market.run());
        market.arrivals[place] = Arrival::new(0, (0..400).map(|task| (task, LIMIT)));
        let mut awards = market.run();
        assert!(awards.remove(place).unwrap().amount <= money(2_000));
        assert!(total_utility(&awards) > 0.95 * usual, "{place}");
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn nobody_is_paid_more_than_half_the_budget_unless_there_is_one_place(
        market in awkward(Mechanism::Adaptive, 12),
    ) {
        for award in market.run().into_iter().flatten() {
            prop_assert!(market.rules.tasks == 1 || 2 * award.amount.minor() <= market.rules.budget.minor());
        }
    }
}

#[test]
fn pricings_and_history_stay_small_in_a_large_auction() {
    let market = Market::ordinary(3_000_000, 50_000, 100_000, 1);
    let (pricings, auction) = pricings(&market);
    assert!(pricings.len() < 70, "{}", pricings.len());
    assert!(pricings.iter().all(|prices| prices.values.len() <= 2_048));
    assert_eq!(auction.observations_needed(), Some(4_096));
}

#[test]
fn no_timestamps_or_overrun_make_it_price_at_every_bid() {
    let market = Market::ordinary(1_000, 1_000, 20_000, 1);
    let (mut late, mut overrun) = (market.clone().timed(HOUR_MS), market);
    late.arrivals.iter_mut().for_each(|arrival| arrival.time_ms = HOUR_MS - 1);
    overrun.rules.horizon = Some(Horizon::Bids(10));
    assert!(pricings(&late).0.len() < 500);
    assert!(pricings(&overrun).0.len() < 120);
}

#[test]
fn it_stops_pricing_and_frees_its_history_once_every_task_is_given() {
    let free_bids = (0..1_000).map(|bid| Arrival::new(0, [(bid % 2, UNIT)]));
    let mut market = Market::adaptive(100, 2, free_bids.collect());
    market.rules.horizon = Some(Horizon::Bids(4));
    let (pricings, auction) = pricings(&market);
    assert!(pricings.len() < 4);
    assert_eq!(auction.observations_needed(), Some(0));
}

#[test]
fn the_first_revision_keeps_its_payments_so_that_old_auctions_replay() {
    let market = Market::ordinary(30_000, 100, 1_000, 1);
    let summary = |market: Market| {
        let awards = market.run_in(Online::new(market.rules.clone()));
        let weighed = (1..).zip(&awards).map(|(bid, award)| bid * spent(&[*award])).sum::<u64>();
        (awards.iter().flatten().count(), spent(&awards), weighed)
    };
    assert_eq!(
        [market.clone(), market.timed(HOUR_MS)].map(summary),
        [(97, 29_742, 17_768_288), (97, 29_223, 17_585_870)]
    );
}

pub fn mean(share: impl Fn(u64) -> f64) -> f64 {
    (0..5).map(share).sum::<f64>() / 5.0
}

fn share_of_hindsight(market: &Market) -> f64 {
    share_won(market, &market.run())
}

pub fn share_won(market: &Market, awards: &[Option<Award>]) -> f64 {
    let hindsight = threshold(&bids(&market.arrivals), market.rules.budget).matching;
    total_utility(awards) / hindsight.iter().map(|pair| pair.utility.to_f64()).sum::<f64>()
}

fn total_utility(awards: &[Option<Award>]) -> f64 {
    awards.iter().flatten().map(|award| award.edge.utility.to_f64()).sum()
}

pub fn spent(awards: &[Option<Award>]) -> u64 {
    awards.iter().flatten().map(|award| award.amount.minor()).sum()
}

fn pricings(market: &Market) -> (Vec<Prices>, Online) {
    let (mut all, mut auction) = (Vec::new(), market.open(None));
    for arrival in &market.arrivals {
        all.extend(auction.prices_due(arrival.time_ms).inspect(|due| auction.adopt(due).unwrap()));
        arrival.at(&mut auction);
    }
    (all, auction)
}
