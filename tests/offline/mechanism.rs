//! The three promises, and each algorithm against its definition.

use std::cmp::Reverse;
use std::collections::HashSet;

use bidmatch::mechanism::{
    Award, Edge, Gamma, Match, Mechanism, Miss, Money, Online, Rules, SampleEnd, Threshold,
    Utility, UtilityRange, Verdict, greedy, sample_and_price, threshold,
};
use proptest::prelude::*;

use crate::mechanism_markets::{
    Arrival, LIMIT, Market, UNIT, awkward, bids, money, seeded, utility,
};

proptest! {
    #![proptest_config(seeded(1_000))]

    #[test]
    fn on_keeps_the_three_promises(market in awkward(Mechanism::On, 30)) {
        check_promises(&market);
    }

    #[test]
    fn on_published_keeps_the_budget_and_covers_costs(market in awkward(Mechanism::OnPublished, 30)) {
        check_promises(&market);
    }

    #[test]
    fn adaptive_keeps_the_three_promises(market in awkward(Mechanism::Adaptive, 30)) {
        check_promises(&market);
    }

    #[test]
    fn greedy_takes_the_best_edge_left_each_time(market in awkward(Mechanism::On, 16)) {
        prop_assert_eq!(greedy(&bids(&market.arrivals)), plain_greedy(&market.arrivals, None));
    }

    #[test]
    fn the_sweep_agrees_with_a_plain_search(market in awkward(Mechanism::On, 16)) {
        let budget = market.rules.budget;
        let swept = threshold(&bids(&market.arrivals), budget);
        prop_assert_eq!(swept, plain_threshold(&market.arrivals, budget));
    }

    #[test]
    fn sample_and_price_gives_the_best_edge_that_reaches_its_value(
        market in awkward(Mechanism::On, 16),
        size in 0..10usize,
    ) {
        let arrivals = &market.arrivals;
        let sample = plain_greedy(&arrivals[..size.min(arrivals.len())], None);
        let mut expected: Vec<Match> = Vec::new();
        for (bidder, arrival) in arrivals.iter().enumerate().skip(size) {
            let taken = |task| expected.iter().any(|pair| pair.task == task);
            let reaches = |edge: &&Edge| {
                let beaten = sample.iter().any(|pair| pair.task == edge.task && pair.utility > edge.utility);
                edge.utility > Utility::ZERO && !beaten
            };
            let order = |edge: &&Edge| (Reverse(edge.utility), taken(edge.task), edge.task);
            let best = arrival.edges.iter().filter(reaches).min_by_key(order);
            let won = best.filter(|edge| !taken(edge.task));
            expected.extend(won.map(|&Edge { task, utility }| Match { bidder, task, utility }));
        }
        prop_assert_eq!(sample_and_price(&bids(arrivals), size), expected);
    }
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn adaptive_keeps_the_three_promises_in_long_auctions(market in awkward(Mechanism::Adaptive, 400)) {
        check_promises(&market);
    }

    #[test]
    fn pruning_the_sample_changes_nothing(market in awkward(Mechanism::On, 400)) {
        let Market { rules, arrivals } = market;
        let whole = threshold(&bids(&arrivals), rules.utilities().shrink(rules.budget));
        let values: Vec<Edge> =
            whole.matching.iter().map(|pair| Edge { task: pair.task, utility: pair.utility }).collect();
        let prices = sampled(rules, &arrivals).prices_due(0).unwrap();
        prop_assert_eq!((prices.gamma, prices.values), (whole.gamma, values));
    }
}

/// Only this many bids make the sweep split its bands finely.
#[test]
fn the_sweep_finds_the_last_ratio_that_fits_in_a_large_market() {
    let all = bids(&Market::ordinary(0, 2_000, 20_000, 1).arrivals);
    for budget in [5_000, 100_000, 1_000_000].map(money) {
        let found = threshold(&all, budget);
        let affordable = |gamma| {
            let matching = greedy(&all.within(gamma));
            Gamma::new(
                budget,
                matching.iter().map(|pair| u128::from(pair.utility.millionths())).sum(),
            )
        };
        let ratios = all.iter().flat_map(|(cost, edges)| {
            edges.iter().filter_map(move |edge| Gamma::new(cost, edge.utility.millionths().into()))
        });
        let (below, rest): (Vec<Gamma>, Vec<Gamma>) =
            ratios.partition(|ratio| *ratio < found.gamma);
        let (last, next) = (below.into_iter().max().unwrap(), rest.into_iter().min().unwrap());
        assert_eq!(found.gamma, affordable(last).unwrap().min(next));
        assert!(affordable(next) < Some(next));
    }
}

#[test]
fn pruning_frees_most_of_a_sample_that_the_budget_cannot_buy() {
    let Market { rules, arrivals } = Market::ordinary(5_000, 200, 5_000, 1);
    let range = UtilityRange::new(utility(4 * UNIT), utility(10 * UNIT));
    let auction = sampled(Rules { mechanism: Mechanism::On, range, ..rules }, &arrivals);
    assert!(auction.footprint() < bids(&arrivals).footprint() / 20, "{}", auction.footprint());
}

#[test]
fn underbidding_pays_under_on_published_and_not_under_on() {
    let paid = |mechanism, reported| {
        let verdict = after_one_bid(mechanism).arrive(money(reported), &edge(0, 11), 0);
        verdict.award().map(|award| award.amount.minor())
    };
    // The true cost is 25.
    assert_eq!([25, 20].map(|cost| paid(Mechanism::OnPublished, cost)), [None, Some(60)]);
    for reported in 0..=100 {
        assert_eq!(paid(Mechanism::On, reported), (reported <= 22).then_some(22));
    }
}

#[test]
fn on_opens_the_tasks_that_the_printed_rule_leaves_closed() {
    let cases =
        [("a task with no value", edge(1, 11), 22), ("a tie with the value", edge(0, 10), 20)];
    for (case, edges, amount) in cases {
        let verdict = |mechanism| after_one_bid(mechanism).arrive(money(15), &edges, 0);
        let award = Award { edge: edges[0], amount: money(amount) };
        assert_eq!(verdict(Mechanism::On), Verdict::Matched(award), "{case}");
        let closed = Verdict::Unmatched(Miss::NoEligibleEdge);
        assert_eq!(verdict(Mechanism::OnPublished), closed, "{case}");
    }
}

#[test]
fn on_turns_down_a_taken_task_and_a_price_past_the_budget() {
    let mut auction = after_one_bid(Mechanism::On);
    let verdicts = [0, 0, 1, 2].map(|task| auction.arrive(Money::ZERO, &edge(task, 15), 0));
    assert_eq!(verdicts[1], Verdict::Unmatched(Miss::TaskTaken));
    assert_eq!(verdicts[3], Verdict::Unmatched(Miss::OverBudget));
    assert_eq!(auction.remaining(), Money::ZERO);
}

#[test]
fn where_no_largest_gamma_exists_it_is_the_ratio_that_breaks_the_budget() {
    let arrivals = [Arrival::new(10, [(0, 10 * UNIT)]), Arrival::new(20, [(1, 10 * UNIT)])];
    let found = threshold(&bids(&arrivals), money(30));
    assert_eq!((found.gamma.to_string().as_str(), found.matching.len()), ("2/1", 1));
}

/// Under the first revision, and under the second with one of several forecasts.
fn check_promises(market: &Market) {
    check_promises_of(market, Online::new(market.rules.clone()));
    let bids = market.arrivals.len();
    let mut revised = market.open([None, Some(1), Some(bids as u32), Some(1_000_000)][bids % 4]);
    revised.set_arrival_weights(&[1e15, 0.0, 1e-9, 3.0][..bids % 5]);
    check_promises_of(market, revised);
}

/// Runs a market, trying lies at each bid if its mechanism claims to be truthful.
fn check_promises_of(market: &Market, mut auction: Online) {
    let rules = &market.rules;
    let (mut spent, mut given) = (0, HashSet::new());
    for arrival in &market.arrivals {
        let before = auction.clone();
        let honest = arrival.at(&mut auction);
        if let Some(Award { edge, amount }) = honest {
            spent += amount.minor();
            assert!(spent <= rules.budget.minor(), "overspent");
            assert!(amount >= arrival.cost, "a winner lost money");
            assert!(rules.max_payment.is_none_or(|cap| amount <= cap), "paid past the cap");
            assert!(arrival.edges.contains(&edge) && edge.utility > Utility::ZERO);
            assert!(given.insert(edge.task), "a task was given twice");
        }
        if rules.mechanism.is_truthful() {
            check_no_lie_pays(&before, arrival, honest);
        }
    }
    assert_eq!(auction.remaining().minor(), rules.budget.minor() - spent);
}

/// Besides the gain, it checks the reason: one offer, won by every cost up to its amount.
fn check_no_lie_pays(auction: &Online, arrival: &Arrival, honest: Option<Award>) {
    let report = |cost| Arrival { cost: money(cost), ..arrival.clone() }.at(&mut auction.clone());
    let cost = arrival.cost.minor();
    let gain = |won: Option<Award>| won.map_or(0, |won| won.amount.minor() as i64 - cost as i64);
    let offer = report(0);
    let price = offer.map_or(0, |offer| offer.amount.minor());
    for lie in [cost / 2, cost + 1, price, price + 1, LIMIT].map(|lie| lie.min(LIMIT)) {
        let won = report(lie);
        assert!(gain(won) <= gain(honest), "reporting {lie} for {cost} pays");
        assert_eq!(won, offer.filter(|_| lie <= price), "reporting {lie} changed the offer");
    }
}

fn plain_greedy(arrivals: &[Arrival], gamma: Option<Gamma>) -> Vec<Match> {
    let mut left = Vec::new();
    for (bidder, arrival) in arrivals.iter().enumerate() {
        for &Edge { task, utility } in &arrival.edges {
            if utility > Utility::ZERO
                && gamma.is_none_or(|gamma| gamma.admits(arrival.cost, utility))
            {
                left.push(Match { bidder, task, utility });
            }
        }
    }
    let mut matching = Vec::new();
    while let Some(&best) =
        left.iter().min_by_key(|pair| (Reverse(pair.utility), pair.bidder, pair.task))
    {
        left.retain(|pair| pair.bidder != best.bidder && pair.task != best.task);
        matching.push(best);
    }
    matching.sort_by_key(|pair| pair.task);
    matching
}

/// Tries every edge's ratio, from the top down, so it does not assume that feasibility is monotone.
fn plain_threshold(arrivals: &[Arrival], budget: Money) -> Threshold {
    let mut ratios = Vec::new();
    for Arrival { cost, edges, .. } in arrivals {
        ratios.extend(
            edges.iter().filter_map(|edge| Gamma::new(*cost, edge.utility.millionths().into())),
        );
    }
    ratios.sort();
    let mut broken = None;
    for ratio in ratios.into_iter().rev() {
        let matching = plain_greedy(arrivals, Some(ratio));
        let total = matching.iter().map(|pair| u128::from(pair.utility.millionths())).sum();
        let affordable = Gamma::new(budget, total).unwrap();
        if ratio <= affordable {
            return Threshold { gamma: affordable.min(broken.unwrap_or(affordable)), matching };
        }
        broken = Some(ratio);
    }
    Threshold { gamma: broken.unwrap_or(Gamma::ZERO), matching: Vec::new() }
}

fn sampled(rules: Rules, arrivals: &[Arrival]) -> Online {
    let sample_end = SampleEnd::Count(arrivals.len() as u32);
    let mut auction = Online::new(Rules { sample_end, ..rules });
    arrivals.iter().for_each(|arrival| assert_eq!(arrival.at(&mut auction), None));
    auction
}

/// The example of `docs/mechanism.md`: γ is 2, and the first of three tasks has the value 10.
fn after_one_bid(mechanism: Mechanism) -> Online {
    let range = UtilityRange::new(utility(5 * UNIT), utility(15 * UNIT));
    let rules = Rules { mechanism, range, ..Market::adaptive(60, 3, Vec::new()).rules };
    sampled(rules, &[Arrival::new(10, [(0, 10 * UNIT)])])
}

fn edge(task: u32, units: u64) -> [Edge; 1] {
    [Edge { task, utility: utility(units * UNIT) }]
}
