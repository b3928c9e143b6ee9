//! The settings, which the signatures of `bidmatch::wire` name.

use std::path::Path;

use bidmatch::settings::{
    Format, Http, Kafka, Log, LogFormat, Metrics, Output, Properties, Registry, Sasl, Secret,
    Service, Settings, SettingsError, Tls, Topics,
};
use bidmatch::wire::{Codec, RegistryError};

/// The defaults, written out.
fn whole() -> Settings {
    Settings {
        kafka: Kafka {
            brokers: Vec::new(),
            group_id: "bidmatch".into(),
            instance_id: None,
            session_timeout_ms: 10_000,
            transaction_timeout_ms: 10_000,
            tls: Tls {
                enabled: false,
                ca_file: None,
                certificate_file: None,
                key_file: None,
                key_password_file: None,
            },
            sasl: Sasl {
                mechanism: None,
                username: None,
                password: None,
                password_file: None,
                token_file: None,
                extensions: Vec::new(),
            },
            properties: Properties::default(),
            consumer_properties: Properties::default(),
            producer_properties: Properties::default(),
        },
        topics: Topics {
            input: vec!["bidmatch.bids".into()],
            output: "bidmatch.events".into(),
            payments: None,
            state: "bidmatch.state".into(),
            dead_letter: "bidmatch.dead-letter".into(),
            pinned_partitions: None,
        },
        output: Output { format: Format::Avro },
        registry: Registry {
            url: None,
            username: None,
            password: None,
            password_file: None,
            token_file: None,
            ca_file: None,
            auto_register: true,
            replica_lag_ms: 5_000,
        },
        auctions: super::auction::policy(),
        service: Service {
            workers: 1,
            commit_interval_ms: 250,
            close_grace_ms: 1_000,
            halt_linger_ms: 15_000,
            shutdown_timeout_ms: 15_000,
        },
        http: Http { listen: ([127, 0, 0, 1], 9464).into(), api_token_file: None },
        metrics: Metrics { max_auctions: 20, max_markets: 50 },
        log: Log { level: "info".into(), format: LogFormat::Auto },
    }
}

#[test]
fn the_defaults_are_the_same() {
    for defaults in [Settings::default(), Settings::layer("", []).unwrap()] {
        assert_eq!(format!("{defaults:#?}"), format!("{:#?}", whole()));
    }
}

#[test]
fn settings_are_read_as_before() {
    let toml = "output.format = 'json'\nlog.format = 'text'\nregistry.password = 'word'";
    let variables = [("BIDMATCH__TOPICS__PAYMENTS".into(), "paid".into())];
    let Settings { output, log, registry, topics, .. } = Settings::layer(toml, variables).unwrap();
    let output = match output.format {
        Format::Avro => "avro",
        Format::Json => "json",
    };
    let log = match log.format {
        LogFormat::Auto => "auto",
        LogFormat::Json => "json",
        LogFormat::Text => "text",
    };
    assert_eq!((output, log), ("json", "text"));
    assert_eq!(registry.password.as_ref().map(Secret::expose), Some("word"));
    assert!(topics.events().eq(["bidmatch.events", "paid"]) && topics.all().count() == 5);
    let missing: SettingsError = Settings::load(Some(Path::new("absent.toml"))).unwrap_err();
    assert!(missing.to_string().contains("absent.toml"));
}

#[test]
fn a_codec_with_no_registry_has_nothing_to_register() {
    let settings = whole();
    let mut codec = Codec::from_settings(&settings).unwrap().patient();
    for registered in [codec.register_commands("bids"), codec.register_events(&settings.topics)] {
        match registered {
            Ok(()) => {}
            Err(RegistryError::Unavailable(cause) | RegistryError::Refused(cause)) => {
                panic!("{cause}")
            }
        }
    }
}
