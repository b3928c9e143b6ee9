//! The peer's settings that differ by measure. The rest are in its `peer.properties`.

use crate::Measure;

/// JVM options and Streams settings. A later word overrides an earlier one.
pub fn defaults(measure: Measure, bids: usize) -> String {
    let heap_mb = 192 + bids / 4_000;
    let pace = match measure {
        Measure::Throughput | Measure::Restore => "commit.interval.ms=1000 producer.linger.ms=100",
        Measure::Latency => "commit.interval.ms=5 producer.linger.ms=100 poll.ms=2",
    };
    format!("-XX:+UseParallelGC -Xms{heap_mb}m -Xmx{heap_mb}m num.stream.threads=1 {pace}")
}

/// What `--tune` tries: the defaults, and one change at a time.
pub fn variants(measure: Measure) -> &'static [&'static str] {
    match measure {
        Measure::Throughput => &[
            "",
            "commit.interval.ms=100",
            "commit.interval.ms=3000",
            "num.stream.threads=2",
            "peer.store=rocksdb",
            "-Xms1g -Xmx1g",
            "-XX:-UseParallelGC -XX:+UseG1GC",
        ],
        Measure::Latency => &[
            "",
            "commit.interval.ms=0",
            "commit.interval.ms=15",
            "commit.interval.ms=40",
            "producer.linger.ms=0",
        ],
        Measure::Restore => &["", "num.stream.threads=2", "peer.store=rocksdb"],
    }
}
