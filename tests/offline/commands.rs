//! `config`, `completions` and `man`, and the Rust that the package declares.

use std::process::Command;

use serde_json::Value;

use crate::cli::{Ran, bidmatch, program};

fn with(toml: &str, variables: &[(&str, &str)], arguments: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("c.toml"), toml).unwrap();
    let mut command = program(folder.path(), &format!("--config c.toml {arguments}"));
    Ran::of(command.envs(variables.iter().copied()))
}

/// The value and source that `config print` gives for a setting.
fn printed(ran: &Ran, key: &str) -> String {
    let line = ran.out.lines().find_map(|line| line.strip_prefix(&format!("{key} = ")));
    line.expect(&ran.err).split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn print_gives_each_value_with_its_source() {
    let toml = "kafka.brokers = ['file:1']\nkafka.group_id = 'file'\nservice.workers = 3\nservice.upgrade_from = 1";
    let variables = [("BIDMATCH__KAFKA__GROUP_ID", "mine"), ("BIDMATCH__KAFKA__BROKERS", "var:1")];
    let ran = with(toml, &variables, "config print --brokers one:1,two:2");
    for (key, expected) in [
        ("kafka.brokers", "[\"one:1\",\"two:2\"] # --brokers"),
        ("kafka.group_id", "\"mine\" # BIDMATCH__KAFKA__GROUP_ID"),
        ("service.workers", "3 # c.toml"),
        ("service.upgrade_from", "1 # c.toml"),
        ("service.partitions_per_loop", "6 # default"),
        ("topics.state", "\"bidmatch.state\" # default"),
    ] {
        assert_eq!(printed(&ran, key), expected);
    }
    let values = |ran: Ran| {
        ran.out.lines().map(|line| line.split(" # ").next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let again = with(&ran.out, &[], "config print").succeeded();
    assert_eq!(values(again), values(ran), "what it prints is a file of settings");
}

#[test]
fn print_lists_every_documented_setting() {
    let out = with("", &[], "config print").succeeded().out;
    let page = include_str!("../../docs/configuration.md");
    let keys = page.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let (listed, missing): (Vec<_>, Vec<_>) = keys.partition(|key| out.contains(key));
    assert!(listed.len() > 30 && missing.is_empty(), "{missing:?}");
}

#[test]
fn print_masks_every_secret() {
    let toml = "
        kafka.sasl.password = 'hunter2'
        kafka.properties.'sasl.oauthbearer.client.secret' = 'hunter2'
        kafka.producer_properties.'ssl.key.pem' = 'hunter2'
        kafka.properties.'linger.ms' = 7
        registry.url = 'https://me:hunter2@one.invalid,https://me:hunter2@two.invalid'
        registry.headers.x-key = 'hunter2'";
    let ran =
        with(toml, &[("BIDMATCH__REGISTRY__PASSWORD", "hunter2")], "config print").succeeded();
    assert!(!ran.out.contains("hunter2") && !ran.err.contains("hunter2"), "{}", ran.out);
    assert_eq!(printed(&ran, "registry.password"), "\"<secret>\" # BIDMATCH__REGISTRY__PASSWORD");
    assert_eq!(printed(&ran, "kafka.properties.linger.ms"), "\"7\" # c.toml");
}

#[test]
fn check_finds_what_a_start_would() {
    assert_eq!(with("", &[], "config check").says("no brokers").out, "The settings are valid.\n");
    for (toml, cause) in [
        ("service.workers = 0", "service.workers"),
        ("log.level = 'loud'", "log.level"),
        ("kafka.properties.'lingr.ms' = 1", "lingr.ms"),
        ("kafka.tls = { enabled = true, ca_file = 'gone.pem' }", "gone.pem"),
        ("gateway.token_file = 'gone.txt'", "gone.txt"),
        ("http.api_token_file = 'gone.txt'", "gone.txt"),
    ] {
        with(toml, &[], "config check").refused(cause);
    }
}

#[test]
fn a_choice_is_read_in_any_case_and_a_wrong_one_lists_the_others() {
    let toml = "auctions.default_mechanism = 'ON_Published'\noutput.format = 'JSON'";
    let ran = with(toml, &[("BIDMATCH__LOG__FORMAT", "Text")], "config print");
    assert_eq!(printed(&ran, "auctions.default_mechanism"), "\"on-published\" # c.toml");
    assert_eq!(printed(&ran, "output.format"), "\"json\" # c.toml");
    assert_eq!(printed(&ran, "log.format"), "\"text\" # BIDMATCH__LOG__FORMAT");
    let wrong = with("auctions.default_mechanism = 'best'", &[], "config check");
    wrong.refused("auctions.default_mechanism is \"best\"; use one of on, ");
    wrong.refused("adaptive");
}

#[test]
fn a_variable_with_the_wrong_underscores_gets_a_hint() {
    for (given, meant) in [
        ("BIDMATCH_KAFKA_BROKERS", "BIDMATCH__KAFKA__BROKERS"),
        ("BIDMATCH_KAFKA__GROUP_ID", "BIDMATCH__KAFKA__GROUP_ID"),
        ("BIDMATCH__KAFKA_GROUP_ID", "BIDMATCH__KAFKA__GROUP_ID"),
        ("BIDMATCH_KAFKA_PROPERTIES_CLIENT_ID", "BIDMATCH__KAFKA__PROPERTIES__CLIENT_ID"),
    ] {
        let err = with("", &[(given, "x")], "config check").err;
        assert!(err.contains(&format!("{given} is no setting; write {meant},")), "{err}");
    }
    let right = [
        ("BIDMATCH__KAFKA__GROUP_ID", "x"),
        ("BIDMATCH__KAFKA__PROPERTIES__CLIENT_ID", "x"),
        ("BIDMATCH_SERVICE_HOST", "x"),
    ];
    assert_eq!(with("", &right, "config print").err, "");
}

#[test]
fn the_manual_and_the_completions_cover_every_command() {
    let help = bidmatch("--help", &[]).out;
    let list = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let names = list.lines().filter_map(|line| line[2..].split(' ').next());
    let names: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
    assert!(names.contains(&"status"), "{names:?}");

    let page = bidmatch("man", &[]).succeeded().out;
    assert!(page.contains(".TH bidmatch 1") && page.contains("shift\\-times"));
    for name in &names {
        assert!(page.contains(&format!(".SH \"BIDMATCH {}", name.to_uppercase())), "{name}");
    }
    for shell in ["zsh", "fish"] {
        let script = bidmatch(&format!("completions {shell}"), &[]).succeeded().out;
        assert!(names.iter().all(|name| script.contains(name)), "{shell}");
    }
    let press_tab = "COMP_WORDS=(bidmatch send --shi); COMP_CWORD=2; _bidmatch bidmatch --shi send; echo $COMPREPLY";
    let script = bidmatch("completions bash", &[]).out + press_tab;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script).unwrap();
    assert_eq!(Ran::of(Command::new("bash").arg(file.path())).out, "--shift-times\n");
}

#[test]
fn no_locked_dependency_needs_a_later_rust_than_the_package_declares() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--locked", "--format-version=1", "--filter-platform=host-tuple"]);
    let metadata: Value = serde_json::from_str(&Ran::of(&mut cargo).succeeded().out).unwrap();
    let version = |text: &str| -> Vec<u32> {
        text.split('.').chain(["0"]).take(3).map(|part| part.parse().unwrap()).collect()
    };
    let packages = metadata["packages"].as_array().unwrap();
    let needs: Vec<_> = (packages.iter())
        .filter_map(|package| {
            Some((package["name"].as_str()?, version(package["rust_version"].as_str()?)))
        })
        .collect();
    let declared = version(env!("CARGO_PKG_RUST_VERSION"));
    let later: Vec<_> = needs.iter().filter(|(_, needed)| *needed > declared).collect();
    assert!(needs.len() > 100 && later.is_empty(), "raise rust-version for {later:?}");
}
