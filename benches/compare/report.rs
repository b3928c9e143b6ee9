//! Gathers figures, and prints their medians and ratios.

use std::collections::BTreeMap;

use bidmatch::mechanism::Mechanism;

use crate::Measure;
use crate::contender::Contender;
use crate::workload::Workload;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub enum Figure {
    #[strum(to_string = "bids/s")]
    Throughput,
    #[strum(to_string = "CPU µs/bid")]
    Cpu,
    #[strum(to_string = "broker CPU µs/bid")]
    BrokerCpu,
    #[strum(to_string = "peak RSS MiB")]
    Memory,
    #[strum(to_string = "records out/bid")]
    Records,
    #[strum(to_string = "bytes out/bid")]
    Bytes,
    #[strum(to_string = "p50 ms")]
    P50,
    #[strum(to_string = "p99 ms")]
    P99,
    #[strum(to_string = "cores")]
    Cores,
    #[strum(to_string = "broker cores")]
    BrokerCores,
    #[strum(to_string = "state offsets/bid")]
    Offsets,
    #[strum(to_string = "restore s")]
    Restore,
    #[strum(to_string = "restore from exec s")]
    RestoreFromExec,
}

#[derive(Default)]
pub struct Report(BTreeMap<(Workload, Measure, Figure), Rows>);

/// Each contender's sorted values, in the order that the contenders first ran.
type Rows = Vec<(Contender, Vec<f64>)>;

impl Report {
    /// Also shows the figures at once, on standard error.
    pub fn add(
        &mut self,
        workload: Workload,
        measure: Measure,
        contender: &Contender,
        figures: Vec<(Figure, f64)>,
    ) {
        let shown: Vec<_> =
            figures.iter().map(|(figure, value)| format!("{figure} {}", short(*value))).collect();
        eprintln!("{workload}, {measure}, {contender}, output checked: {}", shown.join(", "));
        for (figure, value) in figures {
            let rows = self.0.entry((workload, measure, figure)).or_default();
            match rows.iter_mut().find(|(known, _)| known == contender) {
                Some((_, values)) => values.insert(values.partition_point(|v| *v < value), value),
                None => rows.push((contender.clone(), vec![value])),
            }
        }
    }

    pub fn print(&self) {
        println!(
            "\n{:<10}{:<17}{:<21}{:>10}{:>10}{:>10}  contender",
            "workload", "measure", "figure", "median", "least", "greatest"
        );
        for ((workload, measure, figure), rows) in &self.0 {
            let mut heading = format!("{workload:<10}{measure:<17}{figure:<21}");
            for (contender, values) in rows {
                let [median, least, greatest] =
                    [median(values), values[0], values[values.len() - 1]].map(short);
                println!(
                    "{:<48}{median:>10}{least:>10}{greatest:>10}  {contender}",
                    std::mem::take(&mut heading)
                );
            }
        }
        println!();
    }

    /// The ratios of medians on the workload `many`, for which both sides were measured.
    pub fn ratios(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let on = |contender: &Contender| *contender == Contender::Bidmatch(Mechanism::On);
        let adaptive =
            |contender: &Contender| matches!(contender, Contender::Bidmatch(_)) && !on(contender);
        let streams = |contender: &Contender| matches!(contender, Contender::Streams(_));
        let copy = |contender: &Contender| *contender == Contender::Copy;
        type Among<'a> = &'a dyn Fn(&Contender) -> bool;
        let ratio = |measure, figure, above: Among<'_>, below: Among<'_>| {
            Some(self.best(measure, figure, above)? / self.best(measure, figure, below)?)
        };
        let vs_streams = |measure, figure| ratio(measure, figure, &on, &streams);
        let backlog = Measure::Throughput;
        let ratios = [
            ("throughput_vs_streams", vs_streams(backlog, Figure::Throughput)),
            ("bids_per_cpu_second_vs_streams", ratio(backlog, Figure::Cpu, &streams, &on)),
            ("throughput_vs_copy", ratio(backlog, Figure::Throughput, &on, &copy)),
            ("memory_vs_streams", vs_streams(backlog, Figure::Memory)),
            ("p99_vs_streams", vs_streams(Measure::Latency, Figure::P99)),
            ("replicated_p99_vs_streams", vs_streams(Measure::Replicated, Figure::P99)),
            ("wide_p99_vs_streams", vs_streams(Measure::Wide, Figure::P99)),
            ("restore_time_vs_streams", vs_streams(Measure::Restore, Figure::Restore)),
            ("trickle_restore_vs_streams", vs_streams(Measure::TrickleRestore, Figure::Restore)),
            ("adaptive_cpu_vs_on", ratio(backlog, Figure::Cpu, &adaptive, &on)),
        ];
        ratios.into_iter().filter_map(|(name, ratio)| Some((name, (ratio? * 1e3).round() / 1e3)))
    }

    fn best(
        &self,
        measure: Measure,
        figure: Figure,
        among: &dyn Fn(&Contender) -> bool,
    ) -> Option<f64> {
        let rows = self.0.get(&(Workload::Many, measure, figure))?.iter();
        let medians =
            rows.filter(|(contender, _)| among(contender)).map(|(_, values)| median(values));
        medians.reduce(if figure == Figure::Throughput { f64::max } else { f64::min })
    }
}

fn median(sorted: &[f64]) -> f64 {
    f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2])
}

/// At least three significant digits.
fn short(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].iter().filter(|bound| value < **bound).count();
    format!("{value:.decimals$}")
}
