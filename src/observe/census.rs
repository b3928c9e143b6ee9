//! Gauges, read from the committed state at each scrape.
//!
//! Nothing is kept between scrapes, so they are right at once after a restore, and go with a
//! revoked partition.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use prometheus::{GaugeVec, Opts, Registry};

use super::View;
use super::labels::{self, ByMarket, Cap, Labels};
use super::metrics::register;
use super::tally::Totals;
use crate::auction::Auction;

/// One worker's partitions.
#[derive(Clone, Debug, Default)]
pub(super) struct Census {
    markets: ByMarket<Market>,
    /// Those with the largest budgets.
    auctions: Vec<Featured>,
    partitions: Vec<(i32, Standing)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Market {
    totals: Totals,
    tasks: f64,
    utility: f64,
    sampling: f64,
    priced: f64,
}

#[derive(Clone, Debug)]
struct Featured {
    /// The auction's id, market and currency.
    labels: [String; 3],
    totals: Totals,
    gamma: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
enum Standing {
    Restoring { progress: f64 },
    Serving { lag_records: f64, lag_seconds: f64, memory_bytes: f64, markers: f64 },
}

impl Census {
    pub fn take(views: &[(i32, View<'_>)], max_auctions: usize) -> Self {
        let (mut census, mut open) = (Self::default(), Vec::new());
        for (partition, view) in views {
            let standing = match *view {
                View::Restoring { read, total } => {
                    Standing::Restoring { progress: ratio(read as f64, total as f64) }
                }
                View::Serving { engine, lag } => {
                    open.extend(engine.auctions());
                    Standing::Serving {
                        lag_records: lag.records as f64,
                        lag_seconds: lag.age_ms as f64 / 1e3,
                        memory_bytes: engine.footprint() as f64,
                        markers: engine.markers() as f64,
                    }
                }
            };
            census.partitions.push((*partition, standing));
        }
        for auction in &open {
            let market = census.markets.entry(auction.terms());
            market.totals += totals(auction);
            market.tasks += f64::from(auction.terms().rules.tasks);
            market.utility += auction.utility().to_f64();
            *if auction.mechanism().prices().is_some() {
                &mut market.priced
            } else {
                &mut market.sampling
            } += 1.0;
        }
        if open.len() > max_auctions {
            open.select_nth_unstable_by_key(max_auctions, |auction| {
                (Reverse(auction.terms().rules.budget), auction.terms().auction_id.as_str())
            });
        }
        census.auctions.extend(open.iter().take(max_auctions).map(|auction| {
            let terms = auction.terms();
            Featured {
                labels: [&terms.auction_id, labels::market(terms), &terms.currency]
                    .map(str::to_owned),
                totals: totals(auction),
                gamma: auction.mechanism().prices().map(|(gamma, _)| gamma.to_f64()),
            }
        }));
        census
    }
}

/// `closed` holds the totals of the auctions that this process has closed.
pub(super) fn gauges(
    workers: &[Census],
    cap: &mut Cap,
    closed: &BTreeMap<Labels, Totals>,
    max_auctions: usize,
    ready: bool,
) -> Registry {
    let registry = Registry::new();
    let gauge = |name: &str, help: &str, labels: &[&str]| {
        register(&registry, GaugeVec::new(Opts::new(name, help), labels))
    };
    let (market, money) = (["market"], ["market", "currency"]);

    let committed = gauge(
        "bidmatch_budget_committed_minor",
        "Budgets of the open auctions, in minor units.",
        &money,
    );
    let spent = gauge(
        "bidmatch_budget_spent_minor",
        "What the open auctions have paid, in minor units.",
        &money,
    );
    let bids = gauge(
        "bidmatch_bids_held",
        "Bids that the open auctions have sampled, matched or left unmatched.",
        &market,
    );
    let tasks = gauge("bidmatch_tasks", "Tasks of the open auctions.", &market);
    let filled =
        gauge("bidmatch_tasks_filled", "Tasks of the open auctions that are matched.", &market);
    let utility = gauge("bidmatch_utility_held", "Utility of the open auctions' matches.", &market);
    let phases = gauge("bidmatch_auctions", "Open auctions.", &["market", "phase"]);
    let mut all = closed.clone();
    for (name, currency, open) in workers.iter().flat_map(|census| census.markets.iter()) {
        let labels = cap.labels(name, currency);
        let name = labels.market.as_str();
        if let Some(currency) = &labels.currency {
            committed.with_label_values(&[name, currency]).add(open.totals.budget_minor);
            spent.with_label_values(&[name, currency]).add(open.totals.spent_minor);
        }
        for (gauge, value) in [
            (&bids, open.totals.bids),
            (&tasks, open.tasks),
            (&filled, open.totals.matches),
            (&utility, open.utility),
        ] {
            gauge.with_label_values(&[name]).add(value);
        }
        phases.with_label_values(&[name, "sampling"]).add(open.sampling);
        phases.with_label_values(&[name, "priced"]).add(open.priced);
        *all.entry(labels).or_default() += open.totals;
    }

    let budget_use = gauge(
        "bidmatch_budget_use_ratio",
        "Paid over budget, in the auctions this replica holds or has closed since it started.",
        &money,
    );
    let match_rate = gauge(
        "bidmatch_match_ratio",
        "Matches over accepted bids, in the auctions this replica holds or has closed since it started.",
        &market,
    );
    let mut by_market: BTreeMap<&str, Totals> = BTreeMap::new();
    for (labels, totals) in &all {
        if let Some(currency) = labels.currency.as_ref().filter(|_| totals.budget_minor > 0.0) {
            budget_use
                .with_label_values(&[&labels.market, currency])
                .set(totals.spent_minor / totals.budget_minor);
        }
        *by_market.entry(&labels.market).or_default() += *totals;
    }
    for (name, totals) in by_market.into_iter().filter(|(_, totals)| totals.bids > 0.0) {
        match_rate.with_label_values(&[name]).set(totals.matches / totals.bids);
    }

    let auction = ["auction", "market", "currency"];
    let budget_use = gauge(
        "bidmatch_auction_budget_use_ratio",
        "Paid over budget, in the open auctions with the largest budgets.",
        &auction,
    );
    let match_rate = gauge(
        "bidmatch_auction_match_ratio",
        "Matches over accepted bids, in the same auctions.",
        &auction,
    );
    let gamma = gauge(
        "bidmatch_auction_gamma",
        "Minor units per unit of utility, in the same auctions once priced.",
        &auction,
    );
    let mut featured: Vec<&Featured> = workers.iter().flat_map(|census| &census.auctions).collect();
    featured.sort_by_key(|auction| (Reverse(auction.totals.budget_minor as u64), &auction.labels));
    for Featured { labels, totals, gamma: found } in featured.into_iter().take(max_auctions) {
        budget_use.with_label_values(labels).set(ratio(totals.spent_minor, totals.budget_minor));
        match_rate.with_label_values(labels).set(ratio(totals.matches, totals.bids));
        found.iter().for_each(|found| gamma.with_label_values(labels).set(*found));
    }

    let partition = ["partition"];
    let restored = gauge(
        "bidmatch_restore_progress_ratio",
        "How much of an assigned partition's state has been read; 1 once it is served.",
        &partition,
    );
    let lag =
        gauge("bidmatch_lag_records", "Input offsets in the log and not yet decided.", &partition);
    let age = gauge(
        "bidmatch_lag_seconds",
        "Age of the input being decided; 0 when none waits.",
        &partition,
    );
    let memory = gauge(
        "bidmatch_state_bytes",
        "Memory of auctions and markers, as auctions.max_memory_bytes counts it.",
        &partition,
    );
    let remembered =
        gauge("bidmatch_markers", "Closed auctions whose ids are still remembered.", &partition);
    let partitions =
        gauge("bidmatch_partitions", "Partitions assigned to this replica.", &["phase"]);
    let [restoring, serving] =
        ["restoring", "serving"].map(|phase| partitions.with_label_values(&[phase]));
    for (number, standing) in workers.iter().flat_map(|census| &census.partitions) {
        let (count, values) = match *standing {
            Standing::Restoring { progress } => (&restoring, vec![(&restored, progress)]),
            Standing::Serving { lag_records, lag_seconds, memory_bytes, markers } => (
                &serving,
                vec![
                    (&restored, 1.0),
                    (&lag, lag_records),
                    (&age, lag_seconds),
                    (&memory, memory_bytes),
                    (&remembered, markers),
                ],
            ),
        };
        count.inc();
        values
            .into_iter()
            .for_each(|(gauge, value)| gauge.with_label_values(&[number.to_string()]).set(value));
    }
    gauge("bidmatch_ready", "1 if /readyz would succeed.", &[])
        .with_label_values::<&str>(&[])
        .set(f64::from(ready));
    registry
}

fn totals(auction: &Auction) -> Totals {
    Totals {
        budget_minor: auction.terms().rules.budget.minor() as f64,
        spent_minor: auction.spent_minor() as f64,
        bids: auction.mechanism().bids().into(),
        matches: auction.winners().len() as f64,
    }
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
