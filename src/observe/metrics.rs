//! Counters and histograms: what this process has committed since it started.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use prometheus::core::Collector;
use prometheus::{
    Counter, CounterVec, Encoder, GaugeVec, Histogram, HistogramOpts, HistogramVec, Opts, Registry,
    TextEncoder,
};
use strum::VariantArray;

use super::census::{self, Census};
use super::labels::{Cap, DEFAULT_MARKET, Labels};
use super::tally::{Decisions, Tally, Totals};
use crate::auction::{Reason, Refusal};
use crate::settings;
use crate::stream::{Defect, HaltCause};

const LATENCY_BUCKETS: [f64; 14] =
    [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0, 600.0];
/// The least time between two log lines about dead letters.
const DEAD_LETTER_LOG_MS: i64 = 1_000;

/// Every metric that only grows. Those read from state at each scrape are in `census`.
#[derive(Debug)]
pub struct Metrics {
    registry: Registry,
    decisions: CounterVec,
    opened: CounterVec,
    closed: CounterVec,
    refusals: CounterVec,
    budget: CounterVec,
    paid: CounterVec,
    utility: CounterVec,
    dead_letters: CounterVec,
    aborts: Counter,
    rebalances: Counter,
    offset_repairs: Counter,
    commit_seconds: Histogram,
    end_to_end_seconds: Histogram,
    restore_seconds: HistogramVec,
    halted: GaugeVec,
    max_auctions: usize,
    ledger: Mutex<Ledger>,
}

#[derive(Debug)]
struct Ledger {
    cap: Cap,
    closed: BTreeMap<Labels, Totals>,
    dead_letter_logged_ms: i64,
}

impl Metrics {
    pub fn new(caps: &settings::Metrics) -> Self {
        let registry = Registry::new();
        let counters = |name: &str, help: &str, labels: &[&str]| {
            register(&registry, CounterVec::new(Opts::new(name, help), labels))
        };
        let counter = |name: &str, help: &str| register(&registry, Counter::new(name, help));
        let gauges = |name: &str, help: &str, labels: &[&str]| {
            register(&registry, GaugeVec::new(Opts::new(name, help), labels))
        };
        let seconds =
            |name: &str, help: &str| HistogramOpts::new(name, help).buckets(LATENCY_BUCKETS.into());
        let money = ["market", "currency"];
        gauges(
            "bidmatch_build_info",
            "Always 1; the labels name the build.",
            &["version", "librdkafka"],
        )
        .with_label_values(&[env!("CARGO_PKG_VERSION"), &rdkafka::util::get_rdkafka_version().1])
        .set(1.0);
        #[cfg(target_os = "linux")]
        registry
            .register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))
            .expect("its names are its own");

        let metrics = Self {
            decisions: counters(
                "bidmatch_decisions_total",
                "Bids decided.",
                &["market", "outcome", "reason"],
            ),
            opened: counters(
                "bidmatch_auctions_opened_total",
                "Auctions opened.",
                &["market", "mechanism"],
            ),
            closed: counters(
                "bidmatch_auctions_closed_total",
                "Auctions closed.",
                &["market", "reason"],
            ),
            refusals: counters(
                "bidmatch_refusals_total",
                "Openings and closes that were not accepted.",
                &["reason"],
            ),
            budget: counters(
                "bidmatch_budget_opened_minor_total",
                "Budgets of the auctions opened, in minor units.",
                &money,
            ),
            paid: counters("bidmatch_paid_minor_total", "Payments, in minor units.", &money),
            utility: counters(
                "bidmatch_utility_total",
                "Utility of the matches made.",
                &["market"],
            ),
            dead_letters: counters(
                "bidmatch_dead_letters_total",
                "Input records sent to the dead-letter topic.",
                &["cause"],
            ),
            aborts: counter(
                "bidmatch_aborts_total",
                "Transactions that failed or whose outcome was unknown.",
            ),
            rebalances: counter(
                "bidmatch_rebalances_total",
                "Assignments received from the group.",
            ),
            offset_repairs: counter(
                "bidmatch_offset_repairs_total",
                "Group offsets found reset or expired, and put right from the state.",
            ),
            commit_seconds: register(
                &registry,
                Histogram::with_opts(seconds(
                    "bidmatch_commit_duration_seconds",
                    "From the last decision of a transaction to its commit.",
                )),
            ),
            end_to_end_seconds: register(
                &registry,
                Histogram::with_opts(seconds(
                    "bidmatch_end_to_end_duration_seconds",
                    "From an input record's timestamp to the commit of its events.",
                )),
            ),
            restore_seconds: register(
                &registry,
                HistogramVec::new(
                    seconds(
                        "bidmatch_restore_duration_seconds",
                        "From a partition's assignment to serving it.",
                    ),
                    &["source"],
                ),
            ),
            halted: gauges(
                "bidmatch_halted",
                "1 if the replica has stopped for this cause and needs an operator.",
                &["cause"],
            ),
            max_auctions: caps.max_auctions,
            ledger: Mutex::new(Ledger {
                cap: Cap::new(caps.max_markets),
                closed: BTreeMap::new(),
                dead_letter_logged_ms: 0,
            }),
            registry,
        };
        // A series that first appears at 1 shows no increase, so alerts would miss its first event.
        metrics.count_decisions(DEFAULT_MARKET, &Decisions::default(), true);
        Refusal::VARIANTS
            .iter()
            .for_each(|reason| drop(metrics.refusals.with_label_values(&[name(*reason)])));
        Defect::VARIANTS
            .iter()
            .for_each(|defect| drop(metrics.dead_letters.with_label_values(&[name(*defect)])));
        HaltCause::VARIANTS
            .iter()
            .for_each(|cause| drop(metrics.halted.with_label_values(&[name(*cause)])));
        metrics
    }

    /// Counts a transaction that was sealed and committed at these times.
    pub fn committed(&self, tally: Tally, sealed_ms: i64, now_ms: i64) {
        self.commit_seconds.observe(seconds_between(sealed_ms, now_ms));
        let end_to_end = self.end_to_end_seconds.local();
        for (timestamp_ms, count) in tally.inputs {
            (0..count).for_each(|_| end_to_end.observe(seconds_between(timestamp_ms, now_ms)));
        }
        self.count_decisions(DEFAULT_MARKET, &tally.stray, false);
        tally
            .refusals
            .iter()
            .for_each(|reason| self.refusals.with_label_values(&[name(*reason)]).inc());
        tally
            .dead_letters
            .iter()
            .for_each(|defect| self.dead_letters.with_label_values(&[name(*defect)]).inc());

        let mut ledger = self.ledger.lock();
        for (market, currency, counts) in tally.markets.iter() {
            let labels = ledger.cap.labels(market, currency);
            let market = labels.market.as_str();
            self.count_decisions(market, &counts.decisions, !ledger.closed.contains_key(&labels));
            counts.opened.iter().for_each(|mechanism| {
                self.opened.with_label_values(&[market, name(*mechanism)]).inc()
            });
            counts
                .closed
                .iter()
                .for_each(|reason| self.closed.with_label_values(&[market, name(*reason)]).inc());
            self.utility.with_label_values(&[market]).inc_by(counts.utility);
            if let Some(currency) = &labels.currency {
                self.budget.with_label_values(&[market, currency]).inc_by(counts.budget_minor);
                self.paid.with_label_values(&[market, currency]).inc_by(counts.paid_minor);
            }
            *ledger.closed.entry(labels).or_default() += counts.closed_totals;
        }
        if let Some(first) = tally
            .first_dead_letter
            .filter(|_| now_ms.abs_diff(ledger.dead_letter_logged_ms) >= DEAD_LETTER_LOG_MS as u64)
        {
            ledger.dead_letter_logged_ms = now_ms;
            tracing::warn!(
                count = tally.dead_letters.len(),
                first,
                "wrote dead letters; `bidmatch tail --dead-letters` shows them"
            );
        }
    }

    pub fn aborted(&self) {
        self.aborts.inc();
    }

    pub fn rebalanced(&self) {
        self.rebalances.inc();
    }

    pub fn offset_repaired(&self) {
        self.offset_repairs.inc();
    }

    /// `source` is `log`, or `memory` where the partition stayed through a rebalance.
    pub fn restored(&self, source: &str, took_ms: i64) {
        self.restore_seconds.with_label_values(&[source]).observe(seconds_between(0, took_ms));
    }

    pub fn halt(&self, cause: HaltCause) {
        self.halted.with_label_values(&[name(cause)]).set(1.0);
    }

    pub(super) fn max_auctions(&self) -> usize {
        self.max_auctions
    }

    /// The text that Prometheus scrapes.
    pub(super) fn render(&self, workers: &[Census], ready: bool) -> Vec<u8> {
        let mut families = self.registry.gather();
        let Ledger { cap, closed, .. } = &mut *self.ledger.lock();
        families.extend(census::gauges(workers, cap, closed, self.max_auctions, ready).gather());
        let mut text = Vec::new();
        TextEncoder::new().encode(&families, &mut text).expect("gathered families are whole");
        text
    }

    fn count_decisions(&self, market: &str, decisions: &Decisions, also_zeros: bool) {
        for (reason, count) in
            Reason::VARIANTS.iter().zip(decisions).filter(|(_, count)| also_zeros || **count > 0)
        {
            self.decisions
                .with_label_values(&[market, name(reason.outcome()), name(*reason)])
                .inc_by(*count as f64);
        }
    }
}

pub(super) fn register<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<M>,
) -> M {
    let metric = metric.expect("metric and label names are valid");
    registry.register(Box::new(metric.clone())).expect("each metric is defined once");
    metric
}

fn name(code: impl Into<&'static str>) -> &'static str {
    code.into()
}

fn seconds_between(from_ms: i64, to_ms: i64) -> f64 {
    to_ms.saturating_sub(from_ms).max(0) as f64 / 1e3
}
