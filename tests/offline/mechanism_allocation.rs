//! A decision allocates nothing in the mechanism. Only pricing and a growing memory of bids do.

use bidmatch::mechanism::{Mechanism, Online, Rules, SampleEnd, UtilityRange};

use crate::mechanism_markets::{Market, UNIT, utility};

#[test]
fn a_decision_allocates_nothing() {
    let Market { rules, arrivals } = Market::ordinary(100_000, 1_000, 1_000, 1);
    let range = UtilityRange::new(utility(4 * UNIT), utility(10 * UNIT));
    for mechanism in [Mechanism::On, Mechanism::OnPublished, Mechanism::Adaptive] {
        let sample_end = SampleEnd::Count(500);
        let mut auction = Online::new(Rules { mechanism, range, sample_end, ..rules.clone() });
        let (mut sampling, mut deciding, mut winners) = (0, 0, 0);
        for (bid, arrival) in arrivals.iter().enumerate() {
            if let Some(prices) = auction.prices_due(0) {
                auction.adopt(&prices).unwrap();
            }
            let counted =
                allocation_counter::measure(|| winners += arrival.at(&mut auction).iter().len());
            *if bid < 500 { &mut sampling } else { &mut deciding } += counted.count_total;
        }
        assert!(sampling > 0 && winners > 0, "{mechanism}: the test must see both");
        assert_eq!(deciding, 0, "{mechanism}");
    }
}
