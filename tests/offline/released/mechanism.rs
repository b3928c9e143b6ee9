//! `bidmatch::mechanism`.

use bidmatch::mechanism::{
    Award, Bids, Edge, Gamma, Horizon, Match, Mechanism, Miss, Money, Observation, Online,
    OutOfRange, Prices, Rules, SampleEnd, Threshold, TotalUtility, Utility, UtilityRange, Verdict,
    binomial, greedy, sample_and_price, threshold,
};

pub fn money(minor: i64) -> Money {
    Money::new(minor).unwrap()
}

pub fn utility(units: f64) -> Utility {
    Utility::from_f64(units).unwrap()
}

fn edge(task: u32, units: f64) -> Edge {
    Edge { task, utility: utility(units) }
}

/// One task, a budget of 60 and a sample of one bid.
pub fn rules() -> Rules {
    Rules {
        mechanism: Mechanism::On,
        budget: money(60),
        tasks: 1,
        range: UtilityRange::new(utility(5.0), utility(15.0)),
        sample_end: SampleEnd::Count(1),
        horizon: None,
        max_payment: None,
    }
}

#[test]
fn numbers_keep_their_ranges_and_rounding() {
    let limit = 10u64.pow(15);
    assert_eq!((Money::ZERO.minor(), u64::from(Money::MAX)), (0, limit));
    assert_eq!((Money::new(-1), Money::try_from(limit + 1)), (None, Err(OutOfRange)));
    assert_eq!([7, 8].map(|less| money(7).checked_sub(money(less))), [Some(Money::ZERO), None]);
    assert_eq!((Utility::ZERO.millionths(), u64::from(Utility::MAX)), (0, limit));
    assert_eq!(Utility::try_from(2_500_000u64).map(Utility::to_f64), Ok(2.5));
    let mut total: TotalUtility = [utility(0.1), utility(0.2)].into_iter().sum();
    total += utility(1.0);
    assert_eq!((total.millionths(), total.to_f64()), (1_300_000, 1.3));

    let range = UtilityRange::try_from((utility(5.0), utility(15.0))).unwrap();
    assert_eq!((range.min(), range.max()), range.into());
    assert_eq!((range.contains(utility(15.1)), range.shrink(money(62))), (false, money(20)));
    assert_eq!(UtilityRange::WIDEST.min().millionths(), 1);

    let gamma = Gamma::new(money(7), 2_000_000).unwrap();
    assert_eq!((&*gamma.to_string(), gamma.to_f64(), gamma.price(utility(3.0))), ("7/2", 3.5, 10));
    assert_eq!([7, 8].map(|cost| gamma.admits(money(cost), utility(2.0))), [true, false]);
    assert_eq!(Gamma::try_from(<(Money, u128)>::from(gamma)), Ok(gamma));
    assert!(Gamma::ZERO < gamma);
}

#[test]
fn samples_keep_their_sizes() {
    let size = |end| match end {
        SampleEnd::Count(bids) => i64::from(bids),
        SampleEnd::Time(end_ms) => end_ms,
    };
    assert_eq!(size(SampleEnd::fraction(100, 0.29, None)), 29);
    assert_eq!(size(SampleEnd::fraction(8, 0.5, Some(1))), 5);
    assert_eq!(binomial(8, 0.5, 1), 5);
    for horizon in [Horizon::Bids(1_000), Horizon::Time { from_ms: 0, until_ms: 9 }] {
        let expected = match horizon {
            Horizon::Bids(bids) => i64::from(bids) / 100,
            Horizon::Time { from_ms: _, until_ms: _ } => 3,
        };
        assert_eq!(size(horizon.sample_end()), expected);
    }
}

#[test]
fn the_offline_algorithms_match_the_same_pairs() {
    let mut bids = Bids::default();
    bids.push(money(10), [edge(1, 4.0), edge(0, 5.0)]);
    bids.push(money(60), [edge(0, 6.0)]);
    bids.push(money(9), [edge(1, 3.0)]);
    assert_eq!((bids.len(), bids.is_empty(), bids.tasks(), bids.footprint()), (3, false, 2, 136));
    assert_eq!(bids.get(0), (money(10), &[edge(0, 5.0), edge(1, 4.0)][..]));
    let gamma = Gamma::new(money(5), 1_000_000).unwrap();
    let cheap: Vec<_> = bids.within(gamma).iter().map(|(cost, _)| cost.minor()).collect();
    assert_eq!(cheap, [10, 9]);

    let pair = |bidder, task, units| Match { bidder, task, utility: utility(units) };
    assert_eq!(greedy(&bids), [pair(1, 0, 6.0), pair(0, 1, 4.0)]);
    assert_eq!(sample_and_price(&bids, 1), [pair(1, 0, 6.0), pair(2, 1, 3.0)]);
    let matching = vec![pair(0, 0, 5.0), pair(2, 1, 3.0)];
    assert_eq!(threshold(&bids, money(40)), Threshold { gamma, matching });
}

#[test]
fn an_online_auction_gives_the_same_verdicts_whole_or_step_by_step() {
    let award = Award { edge: edge(0, 11.0), amount: money(22) };
    let mut whole = Online::new(rules());
    let verdicts = [(10, 10.0), (23, 11.0), (20, 11.0)].map(|(cost, units)| {
        match whole.arrive(money(cost), &[edge(0, units)], 0) {
            Verdict::Sampled => Err(None),
            Verdict::Matched(award) => Ok(award),
            Verdict::Unmatched(miss) => Err(Some(miss)),
        }
    });
    assert_eq!(verdicts, [Err(None), Err(Some(Miss::CostAbovePrice)), Ok(award)]);
    assert_eq!((whole.remaining(), whole.bids(), whole.footprint()), (money(38), 3, 9));
    assert_eq!((whole.rules(), Some(rules().utilities())), (&rules(), rules().range));

    let (mut steps, mut replayed) = (Online::new(rules()), Online::new(rules()));
    let observation = Observation {
        cost: money(10),
        edges: vec![edge(0, 10.0)].into(),
        surplus: Utility::ZERO,
        elapsed_ms: 0,
    };
    assert_eq!(steps.observe(money(10), &[edge(0, 10.0)], 0), Some(observation.clone()));
    replayed.recall(&observation).unwrap();
    let prices = Prices {
        gamma: Gamma::new(money(2), 1_000_000).unwrap(),
        values: vec![edge(0, 10.0)],
        reserve: Utility::ZERO,
        ceiling: Money::MAX,
        bids: 1,
    };
    for mut auction in [steps, replayed] {
        assert_eq!((auction.settle(None), auction.observations_needed()), (Ok(()), None));
        assert_eq!(auction.prices_due(0).as_ref(), Some(&prices));
        auction.adopt(&prices).unwrap();
        assert_eq!(auction.prices(), Some((prices.gamma, &[utility(10.0)][..])));
        assert_eq!(auction.judge(money(20), &[award.edge]).award(), Some(award));
        assert_eq!([(); 2].map(|()| auction.settle(Some(award))), [Ok(()), Err(OutOfRange)]);
    }
}
