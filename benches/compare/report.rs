//! Gathers figures, and prints their medians and ratios.

use std::collections::BTreeMap;

use bidmatch::mechanism::Mechanism;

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
    #[strum(to_string = "paced CPU µs/bid")]
    PacedCpu,
    #[strum(to_string = "restore s")]
    Restore,
    #[strum(to_string = "restore from exec s")]
    RestoreFromExec,
}

#[derive(Default)]
pub struct Report(BTreeMap<(Workload, Figure), Rows>);

/// Each contender's sorted values, in the order that the contenders first ran.
type Rows = Vec<(Contender, Vec<f64>)>;

impl Report {
    /// Also shows the figures at once, on standard error.
    pub fn add(&mut self, workload: Workload, contender: &Contender, figures: Vec<(Figure, f64)>) {
        let shown: Vec<_> =
            figures.iter().map(|(figure, value)| format!("{figure} {}", short(*value))).collect();
        eprintln!("{workload}, {contender}, output checked: {}", shown.join(", "));
        for (figure, value) in figures {
            let rows = self.0.entry((workload, figure)).or_default();
            match rows.iter_mut().find(|(known, _)| known == contender) {
                Some((_, values)) => values.insert(values.partition_point(|v| *v < value), value),
                None => rows.push((contender.clone(), vec![value])),
            }
        }
    }

    pub fn print(&self) {
        println!(
            "\n{:<10}{:<21}{:>10}{:>10}{:>10}  contender",
            "workload", "figure", "median", "least", "greatest"
        );
        for ((workload, figure), rows) in &self.0 {
            let mut heading = format!("{workload:<10}{figure:<21}");
            for (contender, values) in rows {
                let [median, least, greatest] =
                    [median(values), values[0], values[values.len() - 1]].map(short);
                println!(
                    "{:<31}{median:>10}{least:>10}{greatest:>10}  {contender}",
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
        let ratio =
            |figure, above: &dyn Fn(&Contender) -> bool, below: &dyn Fn(&Contender) -> bool| {
                Some(self.best(figure, above)? / self.best(figure, below)?)
            };
        let ratios = [
            ("throughput_vs_streams", ratio(Figure::Throughput, &on, &streams)),
            ("bids_per_cpu_second_vs_streams", ratio(Figure::Cpu, &streams, &on)),
            ("throughput_vs_copy", ratio(Figure::Throughput, &on, &copy)),
            ("memory_vs_streams", ratio(Figure::Memory, &on, &streams)),
            ("p99_vs_streams", ratio(Figure::P99, &on, &streams)),
            ("restore_time_vs_streams", ratio(Figure::Restore, &on, &streams)),
            ("adaptive_cpu_vs_on", ratio(Figure::Cpu, &adaptive, &on)),
        ];
        ratios.into_iter().filter_map(|(name, ratio)| Some((name, (ratio? * 1e3).round() / 1e3)))
    }

    fn best(&self, figure: Figure, among: &dyn Fn(&Contender) -> bool) -> Option<f64> {
        let rows = self.0.get(&(Workload::Many, figure))?.iter();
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
