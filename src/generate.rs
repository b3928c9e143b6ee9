//! Seeded, made-up markets, for users with no data yet.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::auction::{Bid, BidEdge, Close, Command, Open};

/// The size of a market.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub bids: u32,
    pub tasks: u32,
    /// Edges in each bid, at most `tasks`.
    pub edges: u32,
    pub budget_minor: i64,
}

/// One auction, from its opening to its close, in which workers bid for jobs near them.
///
/// Jobs lie along a ring. A worker can do a run of them, each for a utility from 4 to 10, and asks
/// 1.00 to 10.00.
pub fn crowdsourcing(
    auction_id: &str,
    shape: Shape,
    seed: u64,
) -> impl Iterator<Item = Command<'static>> + use<> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut below = move |bound: u32| random.next_u32() % bound;
    let id = auction_id.to_owned();
    let open = Command::Open(Box::new(Open {
        auction_id: id.clone().into(),
        budget_minor: shape.budget_minor,
        currency: "USD".into(),
        tasks: (0..shape.tasks).map(|task| format!("job-{task}").into()).collect(),
        utility_min: Some(4.0),
        utility_max: Some(10.0),
        expected_bids: Some(shape.bids.into()),
        market: Some("crowdsourcing".into()),
        ..Open::default()
    }));
    let close = Command::Close(Close { auction_id: id.clone().into() });
    let bids = (0..shape.bids).map(move |worker| {
        let (first, cost_minor) = (below(shape.tasks), 100 + i64::from(below(901)));
        let edges = (first..first + shape.edges).map(|task| BidEdge {
            task_id: format!("job-{}", task % shape.tasks).into(),
            utility: f64::from(400 + below(601)) / 100.0,
        });
        Command::Bid(Bid {
            auction_id: id.clone().into(),
            bidder_id: format!("worker-{worker}").into(),
            cost_minor,
            edges: edges.collect(),
        })
    });
    [open].into_iter().chain(bids).chain([close])
}
