//! Input past each limit is refused by a process that has far less memory than it would take.

use std::io::{BufWriter, Write};
use std::process::{Command, Stdio};

/// Of address space, of which the allocator takes over twice what is resident.
const CAP_KIB: usize = 192 << 10;

fn open(id: usize, tasks: usize) -> String {
    let tasks: Vec<_> = (0..tasks).map(|task| format!("\"{task}\"")).collect();
    format!(
        r#"{{"type":"open","auction_id":"{id}","budget_minor":9,"currency":"USD","tasks":[{}],"utility_min":1,"utility_max":1,"expected_bids":9}}"#,
        tasks.join(",")
    )
}

fn bid(bidder_id: &str, edges: usize) -> String {
    let edges = vec![r#"{"task_id":"0","utility":1}"#; edges].join(",");
    format!(
        r#"{{"type":"bid","auction_id":"0","bidder_id":"{bidder_id}","cost_minor":1,"edges":[{edges}]}}"#
    )
}

#[test]
fn each_limit_holds_under_a_memory_cap() {
    let mut child = Command::new("sh")
        .args(["-c", &format!("ulimit -d {CAP_KIB} && exec \"$0\" run -")])
        .arg(env!("CARGO_BIN_EXE_bidmatch"))
        .env("BIDMATCH__AUCTIONS__MAX_MEMORY_BYTES", (16 << 20).to_string())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = BufWriter::new(child.stdin.take().unwrap());
    let writer = std::thread::spawn(move || {
        let oversized =
            [open(0, 1), open(1, 1_500_000), bid("b", 500_000), bid(&"b".repeat(15 << 20), 1)];
        let endless = ["x".repeat(2 * CAP_KIB * 1_024)];
        let many = (2..150).map(|id| open(id, 50_000));
        oversized
            .into_iter()
            .chain(endless)
            .chain(many)
            .try_for_each(|line| writeln!(input, "{line}"))
    });
    let output = child.wait_with_output().unwrap();
    let (events, errors) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.status.code(), Some(1), "{errors}");
    writer.join().unwrap().unwrap();
    for reason in ["too_many_tasks", "too_many_edges", "invalid_bidder_id", "memory_full"] {
        assert!(events.contains(reason), "no {reason}");
    }
    assert!(errors.contains("line 5: ") && errors.contains("1 bad line"), "{errors}");
}
